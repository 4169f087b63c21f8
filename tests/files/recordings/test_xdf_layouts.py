"""What XDF 1.0 allows and LabRecorder does, beyond the plain files of `write_xdf`."""

import gzip
import struct
import zlib
from datetime import datetime

import numpy as np
import pytest
import pyxdf

from rtsleep.files.recordings.opening import open_recording
from tests.files.writers import BOUNDARY

TYPES = {
    "int8": "<i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
    "float32": "<f4",
    "double64": "<f8",
}
RATE, CREATED = 100, "2024-01-10T22:00:00+0100"


def number(value, width=None):
    width = width or (1 if value < 256 else 4)
    return bytes([width]) + value.to_bytes(width, "little")


def chunk(tag, stream, content, width=None):
    content = (b"" if stream is None else struct.pack("<I", stream)) + content
    return number(len(content) + 2, width) + struct.pack("<H", tag) + content


def header(stream, form="float32", kind="EEG", rate=RATE, encoding="utf-8"):
    text = (
        f'<?xml version="1.0"?>\n<info>\n\t<name>amp {stream}</name>\n\t<type>{kind}</type>\n'
        f"\t<channel_count>1</channel_count>\n\t<channel_format>{form}</channel_format>\n"
        f"\t<nominal_srate>{rate:.13f}</nominal_srate>\n\t<desc><channels><channel>"
        "<label>Fp1 é</label><unit>µV</unit></channel></channels></desc>\n</info>\n"
    )
    return chunk(2, stream, text.encode(encoding))


def samples(stream, stamp, values, form="float32", width=None):
    """Only the first sample has a stamp, and none has if `stamp` is None."""
    stamps = [b"\0" if stamp is None else struct.pack("<Bd", 8, stamp), *[b"\0"] * len(values)]
    values = np.array(values, TYPES[form])[:, None]
    rows = b"".join(own + value.tobytes() for own, value in zip(stamps, values, strict=False))
    return chunk(3, stream, number(len(values), width) + rows, width)


def offset(stream, clock, behind=0.0):
    return chunk(4, stream, struct.pack("<dd", clock - behind, behind))


def xdf(*chunks):
    info = f"<info>\n<version>1.0</version>\n<datetime>{CREATED}</datetime>\n</info>"
    return b"".join([b"XDF:", chunk(1, None, info.encode()), *chunks])


@pytest.fixture
def opened(tmp_path):
    def write_and_open(content, name="night.xdf"):
        (tmp_path / name).write_bytes(content)
        return open_recording(tmp_path / name)

    return write_and_open


def placed(recording):
    """The seconds and the values of every sample."""
    blocks = list(recording.blocks(range(len(recording.channels))))
    positions = np.concatenate([first + np.arange(len(values)) for first, values in blocks])
    rate = recording.channels[0].sampling_frequency
    return positions / rate, np.concatenate([values for _, values in blocks])


def assert_as_pyxdf_reads_it(recording):
    (eeg, *others), _ = pyxdf.load_xdf(recording.path, dejitter_timestamps=False)
    seconds, values = placed(recording)
    np.testing.assert_array_equal(values, eeg["time_series"])
    np.testing.assert_allclose(seconds, eeg["time_stamps"] - eeg["time_stamps"][0], atol=1e-4)
    assert [(marker.onset, marker.text) for marker in recording.annotations()] == [
        (pytest.approx(stamp - eeg["time_stamps"][0], abs=1e-4), text)
        for other in others
        for stamp, (text,) in zip(other["time_stamps"], other["time_series"], strict=True)
    ]


def test_the_format_s_own_example_is_read_as_pyxdf_reads_it(shared):
    assert_as_pyxdf_reads_it(open_recording(shared / "formats/field/minimal.xdf"))


@pytest.mark.parametrize("width", [None, 8])
@pytest.mark.parametrize("form", TYPES)
def test_every_type_width_and_omission_is_read_as_pyxdf_reads_it(opened, form, width):
    values = np.arange(600) % 200 - 100
    content = xdf(
        header(0, form),
        samples(0, 50.0, values[:1], form, width),
        samples(0, None, [], form, width),
        chunk(77, None, b"of a later version", width),
        offset(0, 1055, 1000),
        samples(0, None, values, form, width),
        header(2**32 - 1, "string", "Markers", 0),
        chunk(3, 2**32 - 1, number(1) + struct.pack("<Bd", 8, 1061) + number(2, width) + b"go"),
        chunk(5, None, BOUNDARY),
        samples(0, 60.0, values, form, width),
        offset(0, 1060, 1000),
    )
    assert_as_pyxdf_reads_it(opened(content))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_header_from_windows_keeps_its_unit(opened, encoding):
    (channel,) = opened(xdf(header(1, encoding=encoding))).channels
    assert (channel.label, channel.unit) == ("Fp1 é", "µV")


def test_a_file_cut_off_at_any_byte_gives_what_came_before(opened):
    before = xdf(header(1), samples(1, 50.0, range(20)))
    rest = offset(1, 55) + chunk(5, None, BOUNDARY) + samples(1, None, [20, 21]) + header(2)[:30]
    for count in range(len(rest)):
        values = placed(opened(before + rest[:count]))[1]
        assert values[:20, 0].tolist() == list(range(20))


def gzip_in_parts(content):
    return gzip.compress(content[:999]) + gzip.compress(content[999:])


@pytest.mark.parametrize("pack", [zlib.compress, gzip.compress, gzip_in_parts])
def test_any_packing_is_read_also_when_cut_off_or_holed(opened, pack, caplog):
    values = np.random.default_rng(0).normal(size=(40, 1000)).astype("f4")
    parts = [
        samples(1, 50 + 10 * n, own) + chunk(5, None, BOUNDARY) for n, own in enumerate(values)
    ]
    packed = pack(xdf(header(1), *parts))
    np.testing.assert_array_equal(placed(opened(packed, "a.xdfz"))[1][:, 0], values.ravel())
    assert "cut off" not in caplog.text
    half = placed(opened(packed[: len(packed) // 2], "b.xdfz"))[1][:, 0]
    np.testing.assert_array_equal(half, values[:19].ravel())
    assert "cut off" in caplog.text
    parts[20] = b"\xff" * 9 + parts[20][9:]
    holed = placed(opened(pack(xdf(header(1), *parts)), "c.xdfz"))[1][:, 0]
    np.testing.assert_array_equal(holed, np.delete(values, 20, axis=0).ravel())


@pytest.mark.parametrize(("stamp", "start"), [(402.0, "22:05:02"), (7000.0, "22:00:00")])
def test_it_starts_with_its_first_sample_if_that_stamp_can_be_true(opened, stamp, start):
    waiting = [offset(1, clock, 900) for clock in range(1005, 1301, 5)]
    recording = opened(xdf(header(1), *waiting, samples(1, stamp, range(20))))
    assert f"{recording.start:%H:%M:%S}" == start


def test_a_clock_measurement_that_timed_out_does_not_move_the_start(opened):
    headers = header(1), header(2, "string", "Markers", 0)
    content = xdf(*headers, samples(1, 9000.0, range(20)), offset(1, 9005), offset(2, 0))
    assert opened(content).start == datetime.fromisoformat(CREATED)


BEGAN, SECONDS, EVENTS = 50_000, 400, (20.25, 140.5, 290.75, 380.25)


def lsl(time):
    """The clock of a sender that had been up for 100 s."""
    return 100 + time


def rebooting(time):
    return lsl(time) if time < 200 else time - 260


def unix(time):
    return 1.8e9 + time


def recorded(eeg, keys=None, clock=lsl, outage=range(0), failed=()):
    """A file in the order that LabRecorder writes. The clocks are functions of the true seconds.

    `eeg` and `keys` stamp the samples and the markers, and `clock` is the sender's that is
    measured. The EEG's values are the true seconds.
    """
    chunks = [header(1, "double64"), header(2, "string", "Markers", 0)]
    for time in np.arange(0, SECONDS, 0.5).tolist():
        if int(time) in outage:
            continue
        if time % 5 == 0 and time:
            behind = BEGAN + time - clock(time)
            chunks += [offset(n, BEGAN + time, behind) for n in (1, 2)]
            chunks += [offset(1, 0), offset(2, 0)] * (time in failed)
        chunks.append(samples(1, eeg(time), time + np.arange(RATE // 2) / RATE, "double64"))
        for event in (event for event in EVENTS if time <= event < time + 0.5):
            stamp = struct.pack("<Bd", 8, (keys or clock)(event))
            chunks.append(chunk(3, 2, number(1) + stamp + number(2) + b"go"))
    return xdf(*chunks)


def set_by(seconds):
    return lambda time: lsl(time) + seconds * (time >= 200)


REBOOT = {"clock": rebooting, "outage": range(200, 270)}
SENDERS = {
    "a reboot": (REBOOT | {"eeg": rebooting}, 0.001),
    "a reboot of one that stamps in Unix time": (REBOOT | {"eeg": unix}, 0.1),
    "a restart from zero": ({"eeg": lambda time: 1 + time % 270, "outage": range(200, 270)}, 0.1),
    "an outage": ({"eeg": lsl, "outage": range(200, 270)}, 0.001),
    "measurements that failed": ({"eeg": lsl, "failed": (5, 140, 395)}, 0.001),
    "a clock set forward by a minute": ({"eeg": set_by(60)}, 0.1),
    "a clock set forward by days": ({"eeg": set_by(200_000)}, 0.1),
    "a clock set back": ({"eeg": set_by(-60)}, 0.1),
    "a clock set for both": ({"eeg": set_by(200_000), "keys": set_by(200_000)}, 0.001),
    "EEG in Unix time": ({"eeg": unix}, 0.1),
    "EEG in milliseconds": ({"eeg": lambda time: 1000 * unix(time)}, 0.1),
    "markers in Unix time": ({"eeg": lsl, "keys": unix}, 0.5),
    "both in Unix time": ({"eeg": unix, "keys": unix}, 0.001),
}


@pytest.mark.parametrize("sender", SENDERS)
def test_samples_and_markers_keep_their_true_times_whatever_the_clocks(opened, sender, caplog):
    story, within = SENDERS[sender]
    recording = opened(recorded(**story))
    seconds, true_seconds = placed(recording)
    np.testing.assert_allclose(seconds, true_seconds[:, 0], atol=0.011)
    assert [marker.onset for marker in recording.annotations()] == pytest.approx(EVENTS, abs=within)
    assert ("unknown clock" in caplog.text) == (sender == "markers in Unix time")

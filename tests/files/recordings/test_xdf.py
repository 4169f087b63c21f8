import contextlib
import gzip
import tracemalloc
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsleep import RtsleepError
from rtsleep.files.recordings import base, xdf
from rtsleep.files.recordings.opening import open_recording
from tests.files.writers import markers, stream, write_xdf

COUNT = 6000
RAMP, GRID = np.arange(COUNT, dtype=float), 1000 + np.arange(COUNT) / 100
AFTER_20_S = RAMP >= 2000


def opened(tmp_path, *streams, choice="", **options):
    return open_recording(write_xdf(tmp_path / "nuit d'été.xdf", *streams, **options), choice)


def layout(recording):
    """(position, first value, length) of each run of samples."""
    return [(position, values[0, 0], len(values)) for position, values in recording.blocks([0])]


def in_bursts(stamps, size):
    """Every sample of a burst has the stamp of its arrival."""
    return stamps[np.minimum(np.arange(len(stamps)) // size * size + size - 1, len(stamps) - 1)]


def with_stray(index, stamp):
    return np.where(index == RAMP, stamp, GRID)


@pytest.mark.parametrize("per_chunk", [1, 37, 2000])
@pytest.mark.parametrize("seconds", [0.2, 3, 4000])
def test_a_gap_keeps_its_true_length(tmp_path, seconds, per_chunk):
    amp = stream("amp", RAMP, GRID + seconds * AFTER_20_S)
    recording = opened(tmp_path, amp, per_chunk=per_chunk)
    assert layout(recording) == [(0, 0, 2000), (2000 + 100 * seconds, 2000, 4000)]
    assert recording.duration == pytest.approx(60 + seconds)


def test_gaps_close_together_and_gaps_among_bursts_are_each_counted_once(tmp_path):
    stamps = GRID + 2 * AFTER_20_S + 3 * (RAMP >= 2100)
    expected = [(0, 0, 2000), (2200, 2000, 100), (2600, 2100, 3900)]
    assert layout(opened(tmp_path, stream("amp", RAMP, stamps))) == expected
    assert layout(opened(tmp_path, stream("amp", RAMP, in_bursts(stamps, 50)))) == expected


@pytest.mark.parametrize(
    "stamps",
    [
        pytest.param(GRID + np.random.default_rng(0).normal(0, 0.1, COUNT), id="jitter"),
        pytest.param(in_bursts(GRID, 80), id="bursts"),
        pytest.param(np.where(AFTER_20_S, np.maximum(GRID, 1040), GRID), id="a stall's backlog"),
        pytest.param(GRID - 200_000 * AFTER_20_S, id="the clock is set back"),
        pytest.param(with_stray(2000, 0), id="a stray zero"),
        pytest.param(with_stray(2000, 1e9), id="a stray future"),
        pytest.param(with_stray(2000, np.nan), id="no number"),
        pytest.param(GRID * 1.001, id="a slow crystal"),
        pytest.param(GRID + 1.7e9, id="Unix time"),
        pytest.param(GRID * 1000, id="milliseconds"),
        pytest.param(GRID * 0, id="no stamps"),
        pytest.param(GRID * 0 + 5, id="one stamp for ever"),
        pytest.param(GRID + 200_000 * AFTER_20_S, id="the clock is set forward by days"),
    ],
)
def test_uneven_stamps_are_no_gap(tmp_path, stamps):
    assert layout(opened(tmp_path, stream("amp", RAMP, stamps))) == [(0, 0, COUNT)]


@pytest.mark.parametrize("stray", [(9e5, -7e5), (0, 7e5)])
def test_a_stray_sample_and_clock_offset_at_the_close_are_dropped(tmp_path, stray):
    offsets = [(time, 0.5) for time in range(1000, 1060, 5)] + [stray]
    amp = stream("amp", RAMP, with_stray(COUNT - 1, 9e5), offsets=offsets)
    recording = opened(tmp_path, amp, markers("keys", [(1050.5, "a")]))
    assert layout(recording) == [(0, 0, COUNT - 1)]
    assert recording.markers("keys")[0].onset == pytest.approx(50, abs=0.002)


def test_a_sender_that_restarts_with_another_clock_leaves_its_true_gap(tmp_path):
    stamps = np.where(AFTER_20_S, GRID - 1000, GRID)  # 100 s pass while it restarts
    offsets = [(time, 0) for time in range(1000, 1021, 5)]
    offsets += [(time, 1100) for time in range(20, 61, 5)]
    recording = opened(tmp_path, stream("amp", RAMP, stamps, offsets=offsets))
    assert layout(recording) == [(0, 0, 2000), (12_000, 2000, 4000)]


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (GRID * 2, "show 50"),
        (GRID / 2, "show 200 Hz"),
        (GRID * 1.1, "show 9[01]"),
        (GRID + RAMP // 25 / 4, "show 5[0-2]"),
    ],
)
def test_stamps_that_belie_the_declared_rate_are_named(tmp_path, stamps, words):
    with pytest.raises(RtsleepError, match=words):
        layout(opened(tmp_path, stream("amp", RAMP, stamps)))


def test_markers_fall_on_their_samples_across_clocks_gaps_and_drift(tmp_path):
    stamps = 1000 + (GRID - 1000) * 1.01 + 7 * AFTER_20_S
    events = [(stamps[1234] - 300, "tone é"), (stamps[4321] - 300, "shock")]
    recording = opened(
        tmp_path,
        stream("amp", RAMP, stamps),
        markers("stimuli", events, offsets=[(700, 300), (760, 300)]),
        stream("codes", [17], [stamps[1000]], 0, kind="Markers", form="int32"),
        stream("mouse", [[3, 4]], [stamps[0]], 0, kind="Position"),
    )
    assert recording.marker_streams() == ["stimuli", "codes"]
    assert [(marker.onset, marker.text) for marker in recording.markers("stimuli")] == [
        (pytest.approx(12.34, abs=0.02), "tone é"),
        (pytest.approx(recording.duration - 60 + 43.21, abs=0.02), "shock"),
    ]
    assert [(round(marker.onset, 2), marker.text) for marker in recording.markers("#2")] == [
        (10, "17")
    ]
    with pytest.raises(RtsleepError, match=r"no marker stream 'tones'.*#1 'stimuli', #2 'codes'"):
        recording.markers("tones")


def test_among_several_eeg_streams_the_user_must_choose(tmp_path):
    streams = [
        stream("motion", RAMP, GRID, kind="Accelerometer"),
        stream("bed 1", RAMP + 1, GRID),
        stream("twin", RAMP + 2, GRID),
        stream("twin", RAMP + 3, GRID),
    ]
    for choice, words in (
        ("", "several EEG streams.*#2 'bed 1'.*#4 'twin'.*--stream"),
        ("twin", "several signal streams named 'twin'"),
        ("bed 2", "no signal stream 'bed 2'"),
    ):
        with pytest.raises(RtsleepError, match=words):
            opened(tmp_path, *streams, choice=choice)
    for choice, first in (("Bed 1", 1), ("#4", 3), ("motion", 0)):
        assert layout(opened(tmp_path, *streams, choice=choice))[0][1] == first


def test_the_one_eeg_stream_needs_no_choice_and_another_kind_is_never_taken_for_it(tmp_path):
    motion = stream("motion", RAMP, GRID, kind="Accelerometer")
    others = [motion, stream("silent", [], []), markers("keys", [(1001, "a")])]
    assert layout(opened(tmp_path, *others, stream("amp", RAMP + 1, GRID)))[0][1] == 1
    with pytest.raises(RtsleepError, match="no stream that says it is EEG"):
        opened(tmp_path, motion)
    with pytest.raises(RtsleepError, match=r"no stream with a fixed sampling rate.*'keys'"):
        opened(tmp_path, others[2])
    with pytest.raises(RtsleepError, match="no samples"):
        layout(opened(tmp_path, others[1]))


def test_eeg_that_declares_no_rate_is_refused_for_that(tmp_path):
    for choice in ("", "amp"):
        with pytest.raises(RtsleepError, match=r"'amp' .* declares no sampling rate"):
            opened(tmp_path, stream("amp", RAMP, GRID, 0), choice=choice)


def test_it_starts_with_the_recorder_or_when_the_stream_joined(tmp_path):
    created, amp = "2024-01-10T22:00:00+0100", stream("amp", RAMP, GRID, offsets=[(1005, 0)])
    early = markers("keys", [(1, "a")], offsets=[(105, 600)])
    assert opened(tmp_path, amp, created=created).start == datetime.fromisoformat(created)
    assert f"{opened(tmp_path, amp, early, created=created).start:%H:%M:%S}" == "22:05:00"
    assert opened(tmp_path, amp).start is None


def test_a_packed_a_cut_off_and_a_holed_file_give_what_is_whole(tmp_path, caplog):
    content = write_xdf(tmp_path / "whole.xdf", stream("amp", RAMP, GRID)).read_bytes()
    middle = len(content) // 2

    def read(name, content):
        (tmp_path / name).write_bytes(content)
        runs = layout(open_recording(tmp_path / name))
        assert all(position == first for position, first, _ in runs)
        return [length for _, _, length in runs]

    assert read("packed.xdfz", gzip.compress(content)) == [COUNT]
    assert "cut off" not in caplog.text
    assert read("cut.xdf", content[:middle]) == [2950]
    assert "cut off" in caplog.text
    assert len(read("holed.xdf", content[:middle] + b"\xff" * 900 + content[middle + 900 :])) == 2


def test_memory_does_not_grow_with_the_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_VALUES", 2**15)
    monkeypatch.setattr(base, "_SPOOLED_IN_MEMORY_BYTES", 2**16)
    layout(opened(tmp_path, stream("amp", RAMP, GRID)))  # imports what it needs
    path = write_xdf(tmp_path / "wide.xdf", stream("amp", np.ones((COUNT, 400)), GRID))
    tracemalloc.start()
    total = sum(len(values) for _, values in open_recording(path).blocks([0, 399]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == COUNT
    assert peak < path.stat().st_size / 8


def test_the_limits_on_stamps_and_markers_are_enforced(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "MAX_ANNOTATIONS", 1)
    keys = markers("keys", [(1001, "a"), (1002, "b")])
    with pytest.raises(RtsleepError, match="over 1 markers"):
        opened(tmp_path, stream("amp", RAMP, GRID), keys).markers("keys")
    monkeypatch.setattr(xdf, "MAX_XDF_STAMPS", 100)
    with pytest.raises(RtsleepError, match="limit of 100 stamps"):
        layout(opened(tmp_path, stream("amp", RAMP, GRID)))


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 1500), st.binary(min_size=1, max_size=4)), max_size=3))
def test_damage_gives_samples_or_our_own_error(tmp_path, edits):
    amp = stream("amp", RAMP[:30], GRID[:30], offsets=[(1000, 0)])
    path = write_xdf(tmp_path / "night.xdf", amp, markers("keys", [(1000, "a")]), per_chunk=10)
    content = bytearray(path.read_bytes())
    for at, inserted in edits:
        content[at : at + len(inserted)] = inserted
    path.write_bytes(content)
    xdf._read_once.cache_clear()
    with contextlib.suppress(RtsleepError):
        recording = open_recording(path)
        assert sum(length for _, _, length in layout(recording)) <= len(content)
        assert all(np.isfinite(marker.onset) for marker in recording.annotations())

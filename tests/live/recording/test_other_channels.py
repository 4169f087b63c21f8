import shutil
import threading
import time
from datetime import datetime

import mne
import numpy as np
import pytest

from rtsleep import score_file
from rtsleep.files.recordings.edf import Recording
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.amplifier.other_channels import OtherChannels
from rtsleep.live.recording.folder import Place
from rtsleep.live.recording.others import OthersWriter
from rtsleep.records.session import Session, eeg_files
from rtsleep.records.session_channels import StoredChannel, other_channels, other_files
from rtsleep.records.session_eeg import RunEeg
from rtsleep.signal.channels import Channel, choose_montage
from rtsleep.system.disk import DiskQueue
from tests.faults import eeg
from tools.simulation.rig import wait_for


def stored(path, channels):
    return np.fromfile(path, "<f4").reshape(-1, channels)


def await_stored(folder, count):
    """Until every channel of the first run has so many samples on the disk."""

    def is_stored():
        eeg = [RunEeg(folder, run) for run in Session(folder).runs]
        return eeg and np.isfinite(eeg[0].read_channels(count - 1, count)).all()

    wait_for(is_stored)


def test_the_rest_of_the_stream_is_kept_and_nothing_in_it_harms_the_eeg(bed, amplifier, tmp_path):
    good, count = eeg("W", 60, 128), 60 * 128
    rest = {
        "ECG": ("mV", np.sin(np.arange(count) / 9)),
        "VEOG": ("microvolts", eeg("REM", 60, 128)),
        "Status": ("microvolts", np.arange(count) // 500 % 2 * (2**24 - 1)),
        "Counter": ("", np.arange(count) * 100),
        "Acc, x": ("g", 1e-4 * np.cos(np.arange(count))),
        "O1": ("microvolts", np.resize([np.nan, np.inf, 1e300, -1e30], count)),
    }
    units = ["microvolts", *(unit for unit, _ in rest.values())]
    source = amplifier(labels=["C3", *rest], unit=units, form="double64")
    scorer = bed(folder=tmp_path, channel="C3")
    source.await_listener()
    source.send(np.column_stack([good, *(values for _, values in rest.values())]))
    published = [score["stage"] for score in scorer.scores(2)]
    await_stored(tmp_path, count)
    scorer.close()

    (path,) = eeg_files(tmp_path).values()
    assert [channel.label for channel in Recording(path).channels] == ["C3"]
    np.testing.assert_allclose(Recording(path).excerpt([0], 0, count)[:, 0], good, atol=0.032)
    assert [score.stage for score in score_file(tmp_path)] == published == ["W", "W"]
    (run,) = Session(tmp_path).runs
    assert run["left_out"] == []
    assert other_channels(run) == [
        ("ECG", "µV", "ECG"),
        ("VEOG", "µV", "EOG"),
        ("Status", "n/a", "TRIG"),
        ("Counter", "n/a", "MISC"),
        ("Acc, x", "g", "MISC"),
        ("O1", "µV", "EEG"),
    ]
    (header,) = tmp_path.glob("*.vhdr")
    raw = mne.io.read_raw_brainvision(header, verbose="error")
    assert raw.ch_names == list(rest)
    for label, scale in [("ECG", 1e-3), ("VEOG", 1e-6), ("Acc, x", 1)]:
        np.testing.assert_allclose(raw.get_data(label)[0], scale * rest[label][1], rtol=1e-6)
    for label in ("Status", "Counter"):
        np.testing.assert_array_equal(raw.get_data(label)[0], rest[label][1])


def test_a_lead_that_clips_leaves_the_good_ones_their_range(bed, amplifier, tmp_path):
    sent = np.column_stack([eeg("W", 60, 128, seed=seed) for seed in range(3)])
    sent[1000:, 1] = 180_000 * np.sign(np.sin(np.arange(len(sent) - 1000) / 40))
    source, scorer = amplifier(labels=["C3", "C4", "Cz"]), bed(folder=tmp_path, channel="C3,C4,Cz")
    source.await_listener()
    source.send(sent)
    await_stored(tmp_path, len(sent))
    scorer.close()
    session = Session(tmp_path)
    blocks = session.blocks(session.runs[0], ["C3", "Cz"], pool=True)
    kept = np.concatenate([values for _, values in blocks])
    np.testing.assert_allclose(kept, sent[:, [0, 2]], atol=0.032)


def test_over_the_limit_the_heart_comes_first_and_the_rest_are_named(bed, amplifier, tmp_path):
    source = amplifier(labels=["Battery", "O1", "C3", "O2", "EKG"])
    scorer = bed(folder=tmp_path, channel="C3", other_channels_gb_per_day=0.1)  # two at 128 Hz
    source.await_listener()
    source.send(eeg("W", 30, 128)[:, None].repeat(5, axis=1))
    await_stored(tmp_path, 30 * 128)
    scorer.close()
    (run,) = Session(tmp_path).runs
    assert [channel.label for channel in other_channels(run)] == ["O1", "EKG"]
    assert run["left_out"] == ["Battery", "O2"]
    words = "leaves out 2 of the stream's 5 channels (Battery, O2)"
    wait_for(lambda: words in (tmp_path / "log.txt").read_text())


def test_an_electrode_takes_the_unit_that_the_scored_ones_proved_to_have():
    channels = tuple(Channel(label, "", 128) for label in ("C3", "ECG", "Trigger"))
    stream = StreamDescription("", ("", ""), 128, channels, False)
    others = OtherChannels(stream, choose_montage(channels, "", ["C3"]), 4)
    assert others.convert(np.array([[0.001, 5]]), np.array([1e6])).tolist() == [[1000, 5]]


@pytest.fixture
def writing(tmp_path):
    """A writer of one channel at 4 Hz, and what waits for it and gives its files."""
    (tmp_path / "manifest.json").touch()
    queue, channels = DiskQueue("others", 2**21), [StoredChannel("ECG", "µV", "ECG")]
    writer = OthersWriter(Place(tmp_path, {}), 1, channels, 4, datetime(2026, 1, 2), queue)

    def files():
        queue.submit((done := threading.Event()).set)
        assert done.wait(60)
        return {n: stored(path, 1)[:, 0] for n, path in other_files(tmp_path, {"number": 1})}

    yield writer, queue, files
    queue.close(time.monotonic() + 60)


def ones(count):
    return np.ones((count, 1), "<f4")


def test_a_short_gap_is_filled_and_a_long_one_or_a_day_starts_a_file(writing, tmp_path):
    writer, _, files = writing
    for position, count in [(0, 2), (11, 1), (4000, 4 * 86_400), (349_600, 3)]:
        writer.push(position, ones(count), 0.5)
    first, *_ = (found := files()).values()
    np.testing.assert_array_equal(first, [1, 1, *[np.nan] * 9, 1])
    assert {n: len(values) for n, values in found.items()} == {0: 12, 4000: 345_600, 349_600: 3}
    raw = mne.io.read_raw_brainvision(tmp_path / "other_run1_sample4000.vhdr", verbose="error")
    assert raw.info["meas_date"].replace(tzinfo=None) == datetime(2026, 1, 2, 0, 16, 40, 500_000)


def test_they_leave_the_last_of_the_disk_to_the_eeg(writing, monkeypatch, caplog):
    writer, _, files = writing
    usage = shutil.disk_usage(".")
    for position, free in enumerate([2e9, 9e8, 9e8, 2e9]):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: usage._replace(free=free))
        writer.push(position, ones(1), 0)
        found = files()
    np.testing.assert_array_equal(found[0], [1, np.nan, np.nan, 1])
    assert caplog.text.count("not being kept. The disk has under 1 GB free") == 1


def test_a_disk_that_hangs_costs_them_samples_and_nobody_waits(writing, caplog):
    writer, queue, files = writing
    queue.submit((back := threading.Event()).wait)
    for position in range(0, 1_000_000, 200_000):
        writer.push(position, ones(200_000), 0)
    back.set()
    assert len(files()[0]) == 400_000
    assert caplog.text.count("the disk is slow") == 1

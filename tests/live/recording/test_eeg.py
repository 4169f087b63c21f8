import time
from datetime import datetime

import numpy as np
import pytest

from rtsleep.files.recordings.edf import Recording
from rtsleep.live.recording.eeg import EegWriter
from rtsleep.live.recording.folder import Place
from rtsleep.records.session import eeg_files
from rtsleep.system import disk
from tests.faults import eeg
from tests.live.recording.readers import by_every_reader


def write_eeg(folder, samples, rate, between=lambda writer: None, parts=23):
    queue = disk.DiskQueue("eeg", 2**28)
    (folder / "manifest.json").touch()
    samples = samples.reshape(len(samples), -1)
    labels = ["Électrode très longue"] * samples.shape[1]
    writer = EegWriter(Place(folder, {}), 1, labels, rate, datetime(2026, 1, 2, 3, 4, 5), queue)
    for part in np.array_split(samples, parts):
        writer.push(part)
        between(writer)
    writer.finish()
    assert queue.close(time.monotonic() + 60)
    return list(eeg_files(folder).values())


@pytest.mark.parametrize("rate", [100, 125, 251, 256, 487.5, 499.5, 16_384])
def test_eeg_is_stored_unfiltered_at_its_own_rate_with_its_offset(tmp_path, rate):
    samples = eeg("W", 12, rate) - 176_000
    (path,) = write_eeg(tmp_path, samples, rate)
    np.testing.assert_allclose(by_every_reader(path)[: len(samples)], samples, atol=0.032)
    assert Recording(path).channels[0].sampling_frequency == pytest.approx(rate, rel=1e-7)
    assert Recording(path).start == datetime(2026, 1, 2, 3, 4, 5)


def test_a_signal_that_leaves_its_range_starts_a_file_and_is_never_clipped(tmp_path):
    samples = eeg("W", 120, 100)
    samples[2025:] += 90_000
    samples[6000:7000] *= np.random.default_rng(0).uniform(-1, 1, 1000)
    samples[9000] = np.nan
    paths = write_eeg(tmp_path, samples, 100)
    stored = np.concatenate(
        [block[:, 0] for path in paths for _, block in Recording(path).blocks([0])]
    )
    np.testing.assert_allclose(stored, samples, atol=30)
    np.testing.assert_allclose(stored[8000:], samples[8000:], atol=0.032)
    assert len(paths) <= 7


def test_each_lead_has_its_own_range_whatever_the_others_do(tmp_path):
    samples = np.column_stack([eeg("W", 120, 100, seed=seed) for seed in range(3)])
    rails = 180_000 * np.sign(np.sin(np.arange(len(samples)) * np.pi / 100 + 0.01))
    samples[1000:, 0] = rails[1000:]  # to the end
    samples[3000:5000, 1] = rails[3050:5050]  # for 20 s
    paths = write_eeg(tmp_path, samples, 100)
    stored = np.concatenate([b for path in paths for _, b in Recording(path).blocks([0, 1, 2])])
    np.testing.assert_allclose(stored, samples, atol=70)
    np.testing.assert_allclose(stored[6000:, 1], samples[6000:, 1], atol=0.032)
    np.testing.assert_allclose(stored[:, 2], samples[:, 2], atol=0.032)
    assert len(paths) <= 15


@pytest.mark.parametrize("uncounted", [37, 100, 1000])
def test_a_kill_between_a_record_and_its_count_leaves_a_file_that_opens(tmp_path, uncounted):
    (path,) = write_eeg(tmp_path, eeg("W", 12, 100), 100)
    path.write_bytes(path.read_bytes() + bytes(uncounted))
    with pytest.warns(UserWarning, match="record"):
        assert len(by_every_reader(path)) == 1200


def test_a_day_starts_a_new_file(tmp_path):
    first, second = map(Recording, write_eeg(tmp_path, np.zeros(86_410 * 4), 4))
    assert (first.duration, second.duration, second.start.day) == (86_400, 10, 3)


def test_files_start_at_true_times_and_stay_within_seconds_of_them(tmp_path):
    def drift(writer):
        writer.drift += 0.6

    files = list(map(Recording, write_eeg(tmp_path, np.zeros(10_800 * 4), 4, drift, parts=18)))
    starts = [(file.start - files[0].start).total_seconds() for file in files]
    assert starts == pytest.approx([0, 3603.6, 7207.2], abs=1)


@pytest.mark.parametrize("gap", [1, 25])
def test_a_link_that_keeps_losing_samples_leaves_few_files_and_every_sample(tmp_path, gap):
    samples = np.ones(3000 * 4)
    paths = write_eeg(tmp_path, samples, 4, lambda writer: writer.skip(4 * gap), parts=600)
    stored = [block for path in paths for _, block in Recording(path).blocks([0])]
    assert np.isfinite(np.concatenate(stored)).sum() == len(samples)
    assert len(paths) <= 16

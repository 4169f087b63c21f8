"""A replay that is scored in its own process, while that process stalls."""

import threading
import time

import edfio
import pytest

from rtsleep import RtsleepError
from rtsleep.config import Config
from rtsleep.live.events import Samples
from rtsleep.live.running import job
from rtsleep.scorer import EpochScore
from tests.faults import eeg


def end_of(samples):
    return samples.position + len(samples.values)


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Plays four epochs, and calls `stall(stop)` in the scorer's thread at the first."""
    # liblsl reads a config only once, and later tests need the suite's, which is loopback too.
    monkeypatch.setattr(job.liblsl, "keep_to_this_machine", lambda: None)
    signal = edfio.EdfSignal(eeg("W", 120, 100), 100, label="C3", physical_dimension="uV")
    edfio.Edf([signal]).write(tmp_path / "a.edf")

    def run(stall):
        stop, epochs = threading.Event(), []

        def show(event):
            if isinstance(event, EpochScore):
                epochs.append(event.epoch)
            elif isinstance(event, Samples) and event.position < 3000 <= end_of(event):
                stall(stop)

        job.run_job(job.Job(Config(), None, 600, tmp_path / "a.edf"), show, stop)
        return epochs

    return run


def test_a_stall_that_passes_loses_nothing(play):
    assert play(lambda stop: time.sleep(2)) == [0, 1, 2, 3]


def test_a_stall_that_cuts_it_short_is_an_error(play, monkeypatch):
    monkeypatch.setattr(job, "_MOST_IDLE_LOOKS", 10)
    with pytest.raises(RtsleepError, match=r"stalled, and (8[5-9]|90) s .* were not scored"):
        play(lambda stop: stop.wait())


def test_being_stopped_is_no_error(play):
    assert play(lambda stop: stop.set()) == [0]

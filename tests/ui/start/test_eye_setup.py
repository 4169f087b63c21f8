import threading

import numpy as np
import pytest
from typer.main import get_command

from rtsleep.cli import app
from rtsleep.config import Config
from rtsleep.records.patients import open_patient
from rtsleep.report.sources import gather
from rtsleep.signal.synthetic import synthetic_eyes
from rtsleep.ui.parts.tools import input_flags
from rtsleep.ui.start.picker import Picker
from tests.faults import eeg
from tests.recordings import write_edf
from tests.ui.story import Nurse

RATE = 128


@pytest.fixture
def nurse(qtbot, tidy):
    return Nurse(qtbot, tidy)


@pytest.fixture
def blinking(amplifier):
    """An amplifier on a patient who blinks. Its first eye electrode has come off."""
    source, done = amplifier(labels=["C4", "Fp1", "Fp2"]), threading.Event()
    forehead = synthetic_eyes([("W", 2)], RATE)
    minute = np.column_stack([eeg("W", 60, RATE), 0 * forehead, forehead])

    def send():
        while not done.is_set():
            for second in np.split(minute, 60):
                done.is_set() or source.send(second, pace=3)

    sender = threading.Thread(target=send)
    sender.start()
    yield source
    done.set()
    sender.join()


def chooses_stream(nurse, picker, name):
    def listed():
        return [picker.streams.item(n).text() for n in range(picker.streams.count())]

    nurse.waits(lambda: name in listed())
    picker.streams.setCurrentRow(listed().index(name))
    nurse.waits(picker.start.isEnabled)


def test_eyes_are_offered_shown_blink_by_blink_and_kept(nurse, blinking, amplifier, name):
    patient = open_patient("P1", create=True)
    picker = nurse.opens(Picker(Config(), patient), (1000, 640))
    eyes = picker.eyes
    chooses_stream(nurse, picker, name)
    assert eyes.electrodes.offered == ["Fp1, Fp2", "Fp1", "Fp2"]
    assert (eyes.electrodes.chosen(), eyes.isVisible(), eyes.tracker.isVisible()) == ("", 0, 0)
    nurse.looks(picker, "set-up")
    eyes.electrodes.choose("Oz")
    nurse.waits(lambda: "no channel 'Oz'" in picker.verdict.text())
    assert not picker.start.isEnabled()
    eyes.electrodes.setCurrentIndex(1)
    nurse.waits(lambda: eyes.isVisible() and int(eyes.count.text().split()[-1]) >= 3)
    nurse.waits(lambda: eyes.verdict.text().startswith("Showing Fp2. Fp1: the signal is flat"))
    nurse.waits(lambda: len(eyes.trace.marks.getData()[0]))
    for time in eyes.trace.marks.getData()[0]:
        assert eyes.trace.samples[round(100 * time)] > 60
    amplifier(name=f"{name}-lids", rate=30, labels=["EyelidApertureLeft"], unit="mm", kind="Gaze")
    nurse.waits(lambda: f"{name}-lids" in eyes.tracker.offered)
    assert (eyes.tracker.isVisible(), eyes.tracker.chosen()) == (True, "")
    eyes.tracker.choose(f"{name}-lids")
    nurse.looks(picker, "set-up-eyes")
    picker.tools.check(Config().with_values(stream=name, eyes="Oz", eyes_stream=f"{name}-lids"))
    nurse.waits(lambda: not picker.tools.checking.is_running)
    assert "no channel 'Oz'" in picker.tools.checking.text.toPlainText()
    nurse.clicks(picker.start)
    again = nurse.opens(Picker(Config(), patient))
    assert picker.job.config.input.eyes == again.eyes.electrodes.chosen() == "Fp1, Fp2"
    assert picker.job.config.input.eyes_stream == again.eyes.tracker.chosen() == f"{name}-lids"


def test_a_replays_report_takes_the_choice_of_eyes():
    config = Config().with_values(eyes="Fp1", eyes_stream="lids")
    flags = (
        get_command(app).commands["report"].make_context("report", ["a.xdf", *input_flags(config)])
    )
    assert (flags.params["eyes"], flags.params["eyes_stream"]) == ("Fp1", "lids")


def test_a_replay_watches_the_eyes_that_were_chosen(nurse, tmp_path):
    signals = {"C4": eeg("W", 240, RATE), "Fp1": synthetic_eyes([("W", 8)], RATE)}
    path = write_edf(tmp_path / "night.edf", signals, RATE)
    picker = nurse.opens(Picker(Config().with_values(eyes_stream="another bed's")))
    picker.eyes.electrodes.choose("Fp2")
    picker.start_replay(path)
    assert "no channel 'Fp2'" in picker.problem.text()
    picker.eyes.electrodes.choose("Fp1")
    picker.start_replay(path)
    window = nurse.starts(picker.job).window
    nurse.waits(lambda: len(window.history.scores) >= 3)
    assert all(score.blinks >= 4 for score in window.history.scores)
    assert window.flag.face.eye is not None
    resampled = np.interp(np.arange(6000) * RATE / 100, np.arange(240 * RATE), signals["Fp1"])
    view = window.past.epoch_view
    view.show_at(window.history.live.zero + 45)
    nurse.looks(view, "epoch")
    assert list(view.traces) == ["C4", "Fp1", "Eyes: Fp1"]
    assert np.corrcoef(view.traces["Eyes: Fp1"][12:], resampled[3000:5988])[0, 1] > 0.7
    assert "left out" not in view.scale.text()
    assert gather(window.history.live.folder, Config()).facts["Eyes"] == "Fp1"

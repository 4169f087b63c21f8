"""A stay from admission to report, through the real windows, scorer and streams."""

import csv

import numpy as np
import psutil
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QDesktopServices

from rtsleep.config import Config
from rtsleep.records.holds import is_held
from rtsleep.records.patients import open_patient
from rtsleep.records.session import Session
from rtsleep.trust.agreement import Verdict
from rtsleep.ui.looking_back.review import ReviewWindow
from rtsleep.ui.parts import theme
from rtsleep.ui.start.first_screen import FirstScreen
from rtsleep.ui.start.picker import Picker
from tests.sleeper import ELECTRODES, RATE, Sleeper
from tests.ui.story import Nurse
from tools.simulation.rig import Markers

SITE = Config().with_values(stall_seconds=30)  # the test's own process may be held up


def set_up(nurse, qtbot, study_id, stream):
    """A new patient, as far as the picker with the stream on show."""
    first = nurse.opens(FirstScreen(SITE))
    qtbot.keyClicks(first.new_id, study_id)
    nurse.looks(first, "which-patient")
    nurse.clicks(first.new)
    picker = nurse.opens(Picker(SITE, first.patient))
    nurse.waits(lambda: picker.streams.findItems(stream, Qt.MatchFlag.MatchExactly))
    assert picker.streams.currentRow() < 0
    picker.streams.setCurrentItem(picker.streams.findItems(stream, Qt.MatchFlag.MatchExactly)[0])
    nurse.waits(picker.start.isEnabled)
    return picker


def pass_epochs(nurse, window, sleeper, state, epochs):
    wanted = len(window.history.scores) + epochs
    sleeper.state, sleeper.hurry = state, 30 * epochs
    nurse.waits(lambda: len(window.history.scores) >= wanted and not sleeper.hurry)
    window.refresh()


def signs(window):
    return window.flag.face.word, window.gate.face.word


@pytest.mark.timeout(600)
def test_a_whole_stay(qtbot, tidy, amplifier, name, sounds, monkeypatch):
    nurse, sleeper = Nurse(qtbot, tidy), tidy(Sleeper(amplifier(RATE, ELECTRODES)))

    # A new patient.
    picker = set_up(nurse, qtbot, "P017", name)
    picker.bed.setText(name)
    nurse.clicks(picker.settings)
    picker.dialog.fields["max_stimuli_per_day"].setText("12")
    picker.dialog.tabs.setCurrentIndex(1)
    nurse.looks(picker.dialog, "protocol")
    nurse.clicks(picker.dialog.save)
    nurse.looks(picker, "stream")
    nurse.clicks(picker.start)
    station = nurse.starts(picker.job)
    window, patient = station.window, open_patient("P017")
    nurse.looks(window, "starting")
    nurse.waits(lambda: window.history.began)
    pass_epochs(nurse, window, sleeper, "W", 4)
    nurse.waits(lambda: signs(window) == ("AWAKE", "GATE OPEN"))
    assert station.trust.headline.text().startswith("Not yet checked for this patient")
    nurse.looks(window, "awake")

    # Too early to calibrate, which is said and is no dead end.
    station.actions["Calibrate to this patient"].trigger()
    nurse.waits(station.calibration.problem.text)
    nurse.looks(station.calibration, "too-few-marks")
    nurse.clicks(station.calibration.leave)

    # Marks. One is a slip, and is taken back; another is corrected later.
    nurse.clicks(window.marking.buttons["eyes closed"])
    nurse.waits(window.marking.undo.isVisible)
    nurse.clicks(window.marking.undo)
    for check in range(10):
        state, mark = [("W", "eyes open"), ("N2", "eyes closed")][check % 2]
        pass_epochs(nurse, window, sleeper, state, 3)
        nurse.clicks(window.marking.buttons["eyes open" if check == 9 else mark])
        nurse.waits(lambda made=check + 2: len(window.history.live.versions) == made)
        pass_epochs(nurse, window, sleeper, state, 5)
    marks = window.past.marks_dialog
    marks.open()
    marks.list.setCurrentRow(0)
    marks.kind.setCurrentText("eyes closed")
    nurse.clicks(marks.save)
    nurse.looks(marks, "marks")
    marks.hide()
    nurse.waits(lambda: station.trust.agreement.verdict is Verdict.AGREES)
    assert (signs(window), window.gate.face.colour) == (("ASLEEP", "GATE CLOSED"), theme.CALM)
    nurse.looks(window, "asleep")
    (folder,) = patient.sessions()
    assert [mark.kind for mark in Session(folder).marks()] == ["eyes open", "eyes closed"] * 5
    assert [len(own) for own in Session(folder).mark_versions()] == [2, *[1] * 9, 2]

    # Looking back at an epoch of sleep.
    live = window.history.live
    nurse.clicks_at(window.past.night, live.zero + live.scores[17].onset + 15)
    assert "Asleep" in window.past.epoch_view.details.text()
    assert [np.isfinite(t).sum() for t in window.past.epoch_view.traces.values()] == [3000] * 2
    nurse.looks(window.past.epoch_view, "an-epoch")
    window.past.epoch_view.hide()

    # One electrode fails, which is no alarm; then the other, which is.
    pass_epochs(nurse, window, sleeper, "W", 4)  # one that fails in sleep leaves its doubt behind
    sleeper.dead = ["C4"]
    pass_epochs(nurse, window, sleeper, "W", 4)
    nurse.waits(lambda: signs(window) == ("AWAKE", "GATE OPEN"))
    assert (window.alarm.isVisible(), sounds) == (False, [])
    nurse.looks(window, "one-electrode")
    sleeper.dead = ELECTRODES
    nurse.waits(window.alarm.isVisible)
    assert window.alarm.label.text().startswith("No electrode gives a good signal")
    assert (signs(window), sounds) == (("NO RESULT", "GATE CLOSED"), ["chime"])
    nurse.looks(window, "no-electrode")
    nurse.clicks(window.alarm.silence)
    sleeper.dead = []

    # A hold, and a kill.
    qtbot.keyClick(window.marking.note, Qt.Key.Key_Escape)
    nurse.waits(lambda: is_held(patient.owner) and window.history.status.is_held)
    psutil.Process(station.scoring.process.pid).kill()
    nurse.waits(station.again.isVisible)
    nurse.looks(window, "killed")
    scored = len(window.history.scores)
    station.close()

    # The test hurries, so its EEG was rightly stored as a replay, which no calibration would use.
    manifest = folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"replay": true', '"replay": false'))

    # After the reboot one click continues, still held.
    first = nurse.opens(FirstScreen(SITE))
    nurse.looks(first, "continue")
    nurse.clicks(first.continue_buttons["P017"])
    assert (first.job.folder, first.job.config) == (folder, picker.job.config)
    assert first.job.config.stimulation.max_stimuli_per_day == 12
    station = nurse.starts(first.job)
    window, gate = station.window, tidy(Markers(f"rtsleep-gate-{name}"))
    assert window.hold.isChecked()
    nurse.waits(lambda: window.history.began)
    pass_epochs(nurse, window, sleeper, "W", 4)
    nurse.waits(lambda: gate.last == "CLOSED:operator hold")
    assert "OPEN" not in gate.texts
    earlier = window.history.record.parts[0]
    nurse.waits(lambda: len(earlier.spectra) == len(earlier.scores) >= scored)
    nurse.waits(lambda: station.trust.agreement.verdict is Verdict.AGREES)
    nurse.looks(window, "held")

    # Calibration changes nothing until it is accepted, and the hold outlasts it.
    station.actions["Calibrate to this patient"].trigger()
    nurse.waits(lambda: not station.calibration.is_running)
    assert (station.calibration.problem.text(), patient.settings()["model"]) == ("", "default")
    nurse.looks(station.calibration, "calibration")
    nurse.clicks(station.calibration.accept_model)
    (model,) = patient.models()
    assert patient.settings()["model"] == str(model)
    nurse.waits(lambda: window.history.began)
    pass_epochs(nurse, window, sleeper, "W", 4)
    nurse.waits(lambda: window.gate.face.detail == "operator hold\n0 of 12 stimuli")
    assert window.history.began.model == model.stem
    nurse.clicks(window.holding.release)
    pass_epochs(nurse, window, sleeper, "W", 4)
    nurse.waits(lambda: signs(window) == ("AWAKE", "GATE OPEN") and not is_held(patient.owner))
    nurse.looks(window, "calibrated")

    # The report.
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    station.actions["Report"].trigger()
    nurse.waits(lambda: not station.tools.reporting.is_running)
    nurse.looks(station.tools.reporting, "report")
    assert "P017" in station.tools.page.read_text("utf-8")
    assert [url.fileName() for url in opened] == [station.tools.page.name]
    station.actions["Earlier sessions…"].trigger()
    nurse.looks(window.findChild(ReviewWindow), "looking-back")
    nurse.clicks(window.hold)
    station.close()
    with (folder / "scores.csv").open() as file:
        assert all(row["time"] for row in csv.DictReader(file))

    # The next patient, on the same amplifier, gets nothing of this one's.
    picker = set_up(nurse, qtbot, "P018", name)
    offered = [picker.model.box.itemData(n) for n in range(picker.model.box.count())]
    assert (picker.model.chosen(), picker.bed.text()) == ("default", "")
    assert str(model) not in offered
    picker.model.choose(str(model))
    nurse.clicks(picker.start)
    assert "P017" in picker.problem.text()
    picker.model.choose("default")
    picker.bed.setText(name)
    nurse.clicks(picker.start)
    assert (is_held(patient.owner), picker.job.starts_held()) == (True, False)
    assert picker.job.config.stimulation == SITE.stimulation

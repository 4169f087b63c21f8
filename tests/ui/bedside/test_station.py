"""What the bedside window does besides the story: replays, settings, errors and the menu."""

import shutil
import threading
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path

import edfio
import numpy as np
import pytest
from PyQt6.QtCore import QRect, Qt, QTimer
from PyQt6.QtWidgets import QAbstractSlider, QApplication, QMessageBox, QWidget

from rtsleep import load_model
from rtsleep.config import TABLE_OF, Config
from rtsleep.live.running.job import Job, patient_job
from rtsleep.models.file import save_model
from rtsleep.records.holds import is_held, order_without_scorer
from rtsleep.records.patients import open_patient
from rtsleep.signal.synthetic import synthetic_eeg
from rtsleep.ui.flow import choose_and_score
from rtsleep.ui.looking_back.record import Record
from rtsleep.ui.looking_back.review import ReviewWindow
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.settings import PAGES, SettingsDialog
from rtsleep.ui.start.first_screen import FirstScreen
from rtsleep.ui.start.picker import Picker
from tests.faults import eeg
from tests.recordings import write_edf
from tests.ui.story import Nurse

RELEASED = Path(__file__).parents[2] / "stored/session-1"


@pytest.fixture
def nurse(qtbot, tidy):
    return Nurse(qtbot, tidy)


def stages(station):
    return [score.stage for part in station.window.history.record.parts for score in part.scores]


def test_a_replay_has_its_files_clock_and_name_and_can_pause_and_seek(nurse, qtbot, tmp_path):
    samples = synthetic_eeg([("W", 120), ("N3", 120)], 100)
    start = {"starttime": time(22, 30), "recording": edfio.Recording(startdate=date(2024, 3, 1))}
    path = write_edf(tmp_path / "night.edf", samples, **start)
    config = Config().with_values(model="jain2021", bed="demo")
    station = nurse.starts(Job(config, None, 60, path))
    window, bar, zero = station.window, station.replay_bar, datetime(2024, 3, 1, 22, 30).timestamp()
    assert "Use default to gate" in station.trust.caution.text()
    nurse.waits(lambda: len(stages(station)) >= 4)
    nurse.clicks(bar.button)
    qtbot.wait(1200)
    paused = len(stages(station))
    assert "night.edf: C3" in window.heading.text()
    assert window.past.night.stages.viewRange()[0][0] == pytest.approx(zero, abs=10)
    assert (window.gate.face.word, window.alarm.isVisible()) == ("GATE CLOSED", False)
    assert (bar.button.text(), bar.slider.value()) == ("Play", paused)
    nurse.clicks(bar.button)
    nurse.waits(lambda: len(window.history.scores) >= 2)
    assert window.history.live.zero + window.history.scores[0].onset == zero + 30 * paused

    def seek(epoch):
        before = window.history.live
        bar.slider.setSliderPosition(epoch)
        bar.slider.triggerAction(QAbstractSlider.SliderAction.SliderMove)
        nurse.waits(lambda: window.history.live is not before and len(window.history.scores) >= 2)

    seek(180)
    nurse.looks(window, "replay")
    nurse.clicks_at(window.past.night, zero + 30 * 181 + 15)
    window.past.epoch_view.show_at(zero + 30 * 181 + 15)
    assert window.past.epoch_view.title.text().endswith("00:00:30")
    shown = window.past.epoch_view.traces["C3"]
    delayed = (np.corrcoef(shown, samples[3000 * 181 - n :][:3000])[0, 1] for n in range(20))
    assert max(delayed) > 0.9
    seek(2)
    assert len(stages(station)) == 2 + len(window.history.scores)


def test_a_start_that_fails_is_mended_in_the_window(nurse, amplifier, name):
    source, patient = amplifier(), open_patient("P1", create=True)
    config = Config().with_values(stream=name, bed=name, channel="Fz", stall_seconds=30)
    station = nurse.starts(patient_job(patient, config))
    window = station.window
    nurse.waits(station.again.isVisible)
    assert "Fz" in window.alarm.label.text()
    nurse.looks(window, "failed")
    nurse.clicks(window.hold)
    assert is_held(patient.owner)
    station.actions["Settings…"].trigger()
    station.settings.fields["channel"].setText("C3")
    nurse.clicks(station.settings.save)
    nurse.waits(source.outlet.have_consumers)
    source.send(eeg("W", 65, 128))
    nurse.waits(lambda: window.history.scores and window.history.status.is_held)
    assert (window.alarm.isVisible(), patient.settings()["channel"]) == (False, "C3")

    station.actions["Check the set-up"].trigger()
    nurse.waits(lambda: "ok    model" in station.tools.checking.text.toPlainText())
    nurse.looks(station.tools.checking, "checks")


def test_the_settings_cover_every_key_and_refuse_in_their_own_words(nurse):
    assert {key for page in PAGES.values() for key in page} == set(TABLE_OF) - {"stream", "session"}
    saved = []
    dialog = nurse.opens(SettingsDialog(None, Config(), None, saved.append, ""))
    for key, text, words in (
        ("open_threshold", "93", "Probability of that to open"),
        ("min_interval_seconds", "1,800", "thousands"),
        ("hours", "after lunch", "24-hour clock"),
    ):
        before = dialog.fields[key].text()
        dialog.fields[key].setText(text)
        nurse.clicks(dialog.save)
        assert words in dialog.problem.text()
        dialog.fields[key].setText(before)
    dialog.fields["hours"].setText("08:00-12:00, 14-18")
    dialog.fields["open_threshold"].setText("0,95")
    nurse.clicks(dialog.save)
    assert saved == [Config().with_values(hours=("08:00-12:00", "14-18"), open_threshold=0.95)]


def test_a_released_session_opens_whole_and_can_be_added_to_a_patient(nurse):
    alone = nurse.opens(ReviewWindow(None, RELEASED))
    (part,) = alone.record.parts
    nurse.waits(lambda: len(part.spectra) == len(part.scores) == 3)
    alone.past.epoch_view.show_at(part.zero + 70)
    assert np.isfinite(alone.past.epoch_view.traces["Synthetic EEG"]).all()
    patient = open_patient("P1", create=True)
    window = nurse.opens(ReviewWindow(None, patient))
    assert window.problem.text() == "Nothing is scored yet."
    window.add_session(RELEASED)
    nurse.waits(lambda: "awake 1.5 min" in window.past.totals.text())
    window.add_session(RELEASED)
    nurse.waits(lambda: "already in the record" in window.problem.text())


def test_a_damaged_session_hides_no_other(tmp_path):
    damaged = Path(shutil.copytree(RELEASED, tmp_path / "damaged"))
    (damaged / "manifest.json").write_text("{")
    record = Record()
    record.read([RELEASED, damaged])
    assert [len(part.scores) for part in record.parts] == [3]
    assert "damaged" in record.problems[0]


def test_no_one_click_continues_on_an_amplifier_that_another_has_used_since(nurse, tmp_path):
    for study_id, day in (("P1", "01"), ("P2", "02")):
        folder = Path(shutil.copytree(RELEASED, tmp_path / study_id, copy_function=shutil.copy))
        manifest = folder / "manifest.json"
        manifest.write_text(manifest.read_text().replace("2026-12-20", f"2026-12-{day}"))
        patient = open_patient(study_id, create=True)
        patient.add_session(folder)
        patient.remember(Config().with_values(stream="replay-9673"))
    assert list(nurse.opens(FirstScreen(Config())).continue_buttons) == ["P2"]
    patient.remember(Config().with_values(stream="another"))  # the first is still not P1's
    assert not nurse.opens(FirstScreen(Config())).continue_buttons


def test_without_a_record_a_calibrated_model_is_not_offered_again(nurse, tmp_path):
    path = tmp_path / "patient.rtsleep"
    save_model(replace(load_model("ganesan2020"), method="calibrate"), path)
    picker = nurse.opens(Picker(Config()))
    picker.model.choose(str(path))
    picker._start_live()
    assert (picker.job.config.input.model, picker.job.patient) == (str(path), None)
    assert nurse.opens(Picker(Config())).model.chosen() == "default"


def test_the_windows_lead_to_each_other_and_back(qtbot):
    def act():
        window = next(w for w in QApplication.topLevelWidgets() if w.isVisible())
        seen.append(window.windowTitle())
        steps.pop(0)(window)
        if steps:
            QTimer.singleShot(500, act)

    seen = []
    steps = [
        lambda first: first.no_record.click(),
        lambda picker: picker.back.click(),
        lambda first: first.no_record.click(),
        lambda picker: picker.demo.click(),
        lambda window: window.close_now(),
    ]
    theme.application()
    QTimer.singleShot(0, act)
    assert choose_and_score(Config(), None, threading.Event()) == ""
    assert [title.split(": ")[1][:6] for title in seen] == ["which ", "set up"] * 2 + ["REPLAY"]


@pytest.mark.qt_no_exception_capture
def test_an_error_in_a_button_is_shown_and_the_window_stays(qtbot):
    def fail():
        QTimer.singleShot(
            0, lambda: (shown.append(window.findChild(QMessageBox).text()), stop.set())
        )
        raise OSError(28, "No space left on device")

    shown, stop = [], threading.Event()
    qtbot.addWidget(window := QWidget())
    QTimer.singleShot(0, fail)
    theme.run_until_closed(window, stop)
    assert shown[0].startswith("No space left on device")


def test_a_hold_that_was_released_does_not_come_back_with_the_next_start(nurse, name):
    patient = open_patient("P1", create=True)
    order_without_scorer([patient.owner], held=True)
    station = nurse.starts(patient_job(patient, Config().with_values(stream=name, bed=name)))
    window = station.window
    nurse.waits(lambda: window.history.status and window.history.status.is_held)
    nurse.clicks(window.holding.release)
    nurse.waits(lambda: not is_held(patient.owner))
    nurse.waits(lambda: not window.history.status.is_held)
    station.actions["Settings…"].trigger()
    nurse.clicks(station.settings.save)
    assert not (window.hold.isChecked() or station.scoring.job.starts_held())


def test_the_open_menu_leaves_hold_in_reach_of_one_click(nurse, qtbot, name):
    window = nurse.starts(Job(Config().with_values(stream=name, bed=name), None)).window
    button = window.top_row.itemAt(0).widget()
    menu = button.menu()
    menu.popup(button.mapToGlobal(button.rect().bottomLeft()))
    hold = QRect(window.hold.mapToGlobal(window.hold.rect().topLeft()), window.hold.size())
    assert not menu.geometry().intersects(hold)
    qtbot.mousePress(menu, Qt.MouseButton.LeftButton, pos=menu.mapFromGlobal(hold.center()))
    assert window.hold.isChecked()


def test_the_window_warns_for_as_long_as_a_laptop_is_on_battery(nurse, name, monkeypatch):
    station = nurse.starts(Job(Config().with_values(stream=name, bed=name), None))
    for is_on_battery in (True, False):
        monkeypatch.setattr(
            "rtsleep.ui.bedside.station.may_sleep_on_battery", is_on_battery.__bool__
        )
        station.window.refresh()
        assert ("plug it in" in station.trust.caution.text()) == is_on_battery

"""The real window and scorer, with marks that close the gate or stand in for wake."""

from datetime import UTC, datetime

import pytest
from PyQt6.QtCore import Qt

from rtsleep import load_model
from rtsleep.config import Config
from rtsleep.files.stimuli import Stimulus
from rtsleep.gate import GateState
from rtsleep.live.events import Ended, Stimulated
from rtsleep.live.running.job import patient_job
from rtsleep.models.file import fingerprint
from rtsleep.records.patients import open_patient
from rtsleep.records.session import Session
from rtsleep.ui.bedside.history import History
from rtsleep.ui.bedside.rows import TrustRow
from rtsleep.ui.looking_back.review import ReviewWindow
from tests.faults import eeg
from tests.ui.bedside.test_window import BEGAN, score, status
from tests.ui.story import Nurse
from tools.simulation.made_up import Run, write_session


@pytest.fixture
def nurse(qtbot, tidy):
    return Nurse(qtbot, tidy)


@pytest.fixture
def bedside(nurse, amplifier, name, tmp_path):
    """Scores four epochs of a `stage`. An earlier hour of wake had its eyes marked so."""

    def start(stage, earlier=(), **settings):
        patient, source = open_patient("P1", create=True), amplifier()
        run = Run(datetime(2026, 3, 2, tzinfo=UTC), ["W"] * 120, model=fingerprint(load_model()))
        marks = [(300 * n, kind, "") for n, kind in enumerate(earlier)]
        patient.add_session(write_session(tmp_path / "earlier", [run], marks))
        config = Config().with_values(stream=name, bed=name, stall_seconds=30, **settings)
        station = nurse.starts(patient_job(patient, config))
        source.await_listener()
        source.send(eeg(stage, 125, 128))
        nurse.waits(lambda: len(station.window.history.scores) == 4)
        return station

    return start


def stored_marks(station):
    return [mark[1:] for mark in Session(station.window.history.live.folder).marks()]


def test_a_distrusted_model_closes_the_gate_until_a_reason_is_typed(nurse, qtbot, bedside):
    station = bedside("W", ["eyes closed"] * 5 + ["eyes open"] * 2)
    window, dialog = station.window, station.accepting
    nurse.waits(station.offer_acceptance.isVisible)
    assert window.gate.face.word == "GATE CLOSED"
    assert station.trust.headline.text().startswith("The gate is closed: the model often says")
    assert station.offer_calibration.isVisible()
    nurse.looks(window, "distrusted")
    nurse.clicks(station.offer_acceptance)
    qtbot.keyClicks(dialog.initials, "AB")
    qtbot.keyClicks(dialog.reason, "  ")
    qtbot.keyClick(dialog.reason, Qt.Key.Key_Return)
    assert (dialog.isVisible(), dialog.agree.isEnabled()) == (True, False)
    qtbot.keyClicks(dialog.reason, "<b>ptosis")
    nurse.looks(dialog, "accepting")
    nurse.clicks(dialog.agree)
    nurse.waits(lambda: window.gate.face.word == "GATE OPEN")
    nurse.waits(lambda: stored_marks(station) == [("accept", "<b>ptosis")])
    assert not station.offer_acceptance.isVisible()
    assert station.trust.headline.text() == "Often says awake when the eyes are closed."


def test_a_protocol_that_requires_checks_says_how_many_are_needed(nurse, bedside):
    station = bedside("W", ["eyes open"] * 4, require_check=True)
    needed = "The gate needs more checks: 1 with open eyes, 5 with closed eyes."
    nurse.waits(lambda: station.trust.headline.text() == needed)
    nurse.waits(lambda: "not yet checked" in station.window.gate.face.detail)
    nurse.looks(station.window, "unchecked")


def test_a_mark_of_open_eyes_opens_the_gate_until_it_is_changed_in_any_window(nurse, bedside):
    station = bedside("N3", ["eyes open"], attended_minutes=5)
    window = station.window

    def attends():
        nurse.clicks(window.marking.buttons["eyes open"])
        nurse.waits(lambda: window.gate.face.word == "GATE OPEN")
        assert window.gate.face.detail.startswith(("attended: 4 min", "attended: 5 min 0 s left"))

    def withdraws(dialog, row):
        dialog.open()
        dialog.list.setCurrentRow(row % dialog.list.count())
        nurse.clicks(dialog.withdraw)

    def has_ended():
        return window.gate.face[:2] == ("GATE CLOSED", "asleep")

    attends()
    assert window.flag.face.word == "ASLEEP"
    nurse.looks(window, "attended")
    nurse.clicks(window.marking.undo)
    nurse.waits(has_ended)
    assert window.marking.receipt.text() == "Taken back: eyes open"
    attends()
    withdraws(window.past.marks_dialog, 0)
    nurse.waits(has_ended)
    attends()
    withdraws(window.past.marks_dialog, -1)  # months old, so it ends nothing
    nurse.clicks(window.marking.buttons["care"])
    nurse.waits(lambda: ("care", "") in stored_marks(station))
    assert stored_marks(station).count(("unattended", "")) == 2
    station.actions["Earlier sessions…"].trigger()
    dialog = window.findChild(ReviewWindow).past.marks_dialog
    withdraws(dialog, 1)
    nurse.waits(has_ended)


def test_an_attended_stimulus_is_told_apart_in_the_history(showing, qtbot):
    given = [
        Stimulated(Stimulus(n, 4, "tone", False), GateState(True, "awake"), attended=n == 20)
        for n in (10, 20)
    ]
    window = showing(BEGAN, score(0), *given, status(attended_seconds=61.5))
    assert window.gate.face.detail == "attended: 1 min 2 s left\nStay at the bed"
    stalled = showing(status("the stream has stalled", attended_seconds=9)).gate.face
    assert stalled[:2] == ("GATE CLOSED", "the stream has stalled (attended: 9 s left)")
    qtbot.waitUntil(lambda: window.past.legend.text().endswith("★ 1 attended"))
    assert window.past.night.attended.getData()[0].tolist() == [BEGAN.start.timestamp() + 20]
    assert "attended" not in showing(Ended()).gate.face.detail


@pytest.mark.parametrize(("stages", "is_blamed"), [(("W",), True), (("N2", "N3"), False)])
def test_a_gate_for_sleep_is_not_blamed_for_opening_with_closed_eyes(
    nurse, tmp_path, stages, is_blamed
):
    run = Run(datetime(2026, 3, 2, tzinfo=UTC), ["W"] * 120, model=fingerprint(load_model()))
    marks = [(300 * n, "eyes closed", "") for n in (1, 2, 3)]
    folder, history = write_session(tmp_path / "session", [run], marks), History()
    history.start_run(config=Config().with_values(stages=stages))
    row = nurse.opens(TrustRow(history, lambda: [folder]))
    row.set_model(run.model, requires_check=False)
    nurse.waits(lambda: row.refresh() or row.agreement.eyes_closed.checks == 3)
    assert ("gate was open" in row.details.text()) == is_blamed

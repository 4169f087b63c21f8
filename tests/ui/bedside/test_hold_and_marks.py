import re
from dataclasses import replace
from datetime import datetime
from operator import attrgetter

import numpy as np
import pytest
from PyQt6.QtCore import Qt

from rtsleep.config import Config
from rtsleep.live.events import Marked
from rtsleep.live.running.job import Job
from rtsleep.live.running.process import JobProcess
from rtsleep.records.marks import Mark
from rtsleep.records.session import Session
from rtsleep.ui.bedside.window import BedsideWindow
from tests.faults import eeg
from tests.ui.bedside.test_window import BEGAN, status
from tests.ui.story import opened
from tools.simulation.rig import Markers


@pytest.mark.parametrize("typed", ["coughing, suction done", "he coughed", "o"])
def test_typing_makes_a_note_and_no_other_mark(qtbot, typed):
    sent = []
    window = opened(qtbot, BedsideWindow(list, sent.append))
    qtbot.mouseClick(window.past.night.viewport(), Qt.MouseButton.LeftButton)
    qtbot.keyClicks(window.focusWidget(), f"{typed}\r")
    assert sent == [Mark("note", typed)]


def test_a_pause_after_an_h_loses_nothing_of_the_note(qtbot):
    sent = []
    window = opened(qtbot, BedsideWindow(list, sent.append))
    qtbot.keyClicks(window.focusWidget(), "H")
    qtbot.wait(1700)
    qtbot.keyClicks(window.focusWidget(), "aloperidol given\r")
    assert sent == [Mark("note", "Haloperidol given")]


def test_stopping_and_releasing_are_never_the_same_gesture(qtbot):
    sent = []
    window = opened(qtbot, BedsideWindow(list, sent.append))
    before = window.hold.geometry()
    qtbot.keyClick(window.marking.note, Qt.Key.Key_Escape)
    qtbot.wait(2500)
    qtbot.mouseClick(window.hold, Qt.MouseButton.LeftButton)
    assert (sent, window.hold.isChecked()) == ([Mark("hold")], True)
    release = window.holding.release
    assert not before.contains(release.mapTo(window, release.rect().bottomRight()))
    qtbot.mouseClick(release, Qt.MouseButton.LeftButton)
    assert (sent[1:], window.hold.isChecked()) == ([Mark("release")], False)
    assert not release.isVisible()


def test_a_double_click_holds_and_escape_holds_while_a_note_is_typed(qtbot):
    for press in (
        lambda window: [qtbot.mouseClick(window.hold, Qt.MouseButton.LeftButton) for _ in "12"],
        lambda window: qtbot.keyClick(window.marking.note, Qt.Key.Key_Escape),
    ):
        sent = []
        press(window := opened(qtbot, BedsideWindow(list, sent.append)))
        assert ([mark.mark for mark in sent], window.hold.isChecked()) == (["hold"], True)


@pytest.mark.parametrize("name", ["question", "alarm.dialog", "past.marks_dialog.text"])
def test_the_key_that_the_button_names_holds_in_any_dialog(showing, qtbot, name):
    window = showing(BEGAN, status())
    assert "Esc" in window.hold.text()
    attrgetter(name)(window).window().show()
    qtbot.keyClick(attrgetter(name)(window), Qt.Key.Key_Escape)
    assert window.hold.isChecked()


def test_a_session_that_starts_held_shows_it(showing):
    assert showing(Marked(Mark("hold"), None)).hold.isChecked()


def test_hold_and_marks_reach_a_real_scorer_and_its_session(qtbot, amplifier, name, tidy, tmp_path):
    source = amplifier()
    process = JobProcess(
        Job(Config().with_values(stream=name, bed=name, stall_seconds=30), tmp_path / "session")
    )
    try:
        gate = tidy(Markers(f"rtsleep-gate-{name}"))
        window = opened(qtbot, BedsideWindow(process.events, process.send))
        source.await_listener()
        source.send(eeg("W", 125, 128))
        qtbot.waitUntil(
            lambda: (window.flag.face.word, window.gate.face.word) == ("AWAKE", "GATE OPEN"),
            timeout=30_000,
        )
        qtbot.waitUntil(lambda: len(window.history.scores) == 4)
        assert np.isfinite(window.trace.samples).all()
        qtbot.mouseClick(window.hold, Qt.MouseButton.LeftButton)
        qtbot.waitUntil(
            lambda: gate.last == "CLOSED:operator hold" and window.gate.face.word == "GATE CLOSED"
        )
        for key in (Qt.Key.Key_Escape, Qt.Key.Key_F2, Qt.Key.Key_F3, Qt.Key.Key_F4):
            qtbot.keyClick(window.focusWidget(), key)
        qtbot.keyClicks(window.focusWidget(), "cough\r")
        assert window.hold.isChecked()
        qtbot.mouseClick(window.holding.release, Qt.MouseButton.LeftButton)
        qtbot.waitUntil(lambda: len(window.history.live.marks) == 6)
        qtbot.waitUntil(lambda: gate.last == "OPEN")
    finally:
        process.stop()
    marks = Session(tmp_path / "session").marks()
    assert [mark.kind for mark in marks] == [
        "hold",
        "eyes open",
        "eyes closed",
        "care",
        "note",
        "release",
    ]
    assert marks[4].text == "cough"
    assert marks[0].onset >= 120


def test_a_hold_shows_who_when_and_why_until_it_is_released(showing, qtbot):
    window = showing(replace(BEGAN, start=datetime.now().astimezone()), status())
    bar, note = window.holding, "<i>the line came out " * 20
    qtbot.keyClick(window.marking.note, Qt.Key.Key_Escape)
    since = bar.words.text().removesuffix(". No reason is given.")
    assert re.fullmatch(r"Held since .*\d\d:\d\d", since)
    assert not bar.signing.isVisible()
    showing(Marked(Mark("note", note), 600))
    assert bar.words.text() == f"{since}. Noted then: {note}"
    bar.who.click()
    qtbot.keyClicks(bar.signing.initials, "AB")
    qtbot.keyClicks(bar.signing.reason, "seizure?")
    bar.signing.agree.click()
    showing(Marked(Mark("hold"), 700))  # as a restart gives it
    assert (bar.isVisible(), bar.words.text()) == (True, f"{since} by AB: seizure?")
    assert not showing(Marked(Mark("release"), 800)).holding.isVisible()

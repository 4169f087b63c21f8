import time
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel, QMessageBox

from rtsleep.config import Config
from rtsleep.files.stimuli import Stimulus
from rtsleep.gate import GateState
from rtsleep.gate.protocol import DayProgress
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.alarms import Alarm, Question, Topic
from rtsleep.live.events import Began, Ended, Marked, Samples, Status, Stimulated
from rtsleep.records.marks import Mark
from rtsleep.scorer import EpochScore
from rtsleep.ui.bedside.window import BedsideWindow
from rtsleep.ui.looking_back.night import hypnogram_line
from rtsleep.ui.parts import theme
from tests.faults import eeg
from tests.ui.story import opened

BEGAN = Began(
    "<b>amp</b>",
    ("C3",),
    100,
    False,
    "default",
    5,
    datetime(2026, 1, 1, 22).astimezone(),
    0,
    0,
    None,
)


def score(epoch, stage="W", quality="ok"):
    good = quality == "ok"
    return EpochScore(
        epoch,
        30.0 * epoch,
        stage,
        0.97 if good else None,
        quality,
        "closed",
        "",
        {"W": 0.97} if good else {},
    )


def status(trouble="", onset=40, **options):
    return Status(GateState(not trouble, trouble or "awake"), trouble, onset, 20, **options)


def test_a_current_result_shows_in_word_shape_and_colour(showing):
    window = showing(BEGAN, score(0), status())
    awake, open_gate = window.flag.face, window.gate.face
    assert (awake.word, open_gate.word, window.countdown.text()) == (
        "AWAKE",
        "GATE OPEN",
        "Next score in 20 s",
    )
    asleep = showing(score(1, "N2"), status(onset=70)).flag.face
    showing(status("the stream has stalled"))
    for faces in ((awake, asleep, window.flag.face), (open_gate, window.gate.face)):
        assert all(
            len({getattr(face, key) for face in faces}) == len(faces)
            for key in ("word", "shape", "colour")
        )


@pytest.mark.parametrize(
    ("events", "why"),
    [
        (lambda: [status("gross movement")], "gross movement"),
        (lambda: [status(sent_at=time.monotonic() - 2)], "the scorer does not answer"),
        (lambda: [status(onset=200)], "waiting for a score"),
        (lambda: [score(1, "?", "flat"), status()], "flat"),
        (lambda: [score(1, "?", "model"), status()], "model"),
        (lambda: [score(1, "?"), status()], "neither wake nor natural sleep"),
        (lambda: [Ended("It broke.")], "scoring has stopped"),
    ],
)
def test_stale_or_bad_signal_never_looks_like_a_result(showing, events, why):
    showing(BEGAN, score(0), status())
    window = showing(*events())
    assert (window.flag.face.word, window.bars.values) == ("NO RESULT", {})
    assert why in window.flag.face.detail


def test_it_fits_a_small_screen_shows_an_alarm_and_keeps_text_as_text(showing):
    window = showing(BEGAN, status(alarms=[Alarm(Topic.DISK, "the disk is full " * 9, 4000)]))
    assert window.alarm.isVisible()
    assert "(1 h 6 min). The disk is full" in window.alarm.label.text()
    formats = {label.textFormat() for label in window.findChildren(QLabel) if label.text()}
    assert formats == {Qt.TextFormat.PlainText}
    assert window.minimumSizeHint().width() <= 1024
    assert window.minimumSizeHint().height() <= 600


@pytest.mark.parametrize("answer", ["Yes", "No"])
def test_the_operator_confirms_the_very_stream_that_was_asked_about(qtbot, answer):
    def asking(key):
        alarms = [Alarm(Topic.PATIENT, "another source", 3)]
        return [status("another source", alarms=alarms, question=Question(key, "it is theirs"))]

    events, sent = asking("first"), []
    window = opened(qtbot, BedsideWindow(lambda: events, sent.append))
    qtbot.mouseClick(window.alarm.confirm, Qt.MouseButton.LeftButton)
    events[:] = asking("second")
    window.refresh()
    window.alarm.dialog.button(getattr(QMessageBox.StandardButton, answer)).click()
    assert sent == [Mark("confirm", "first")] * (answer == "Yes")


def test_it_keeps_eight_days_and_zooms_through_them(showing, qtbot):
    samples = Samples(3000 * 23_999, eeg("N2", 30, 100)[:, None])
    window = showing(BEGAN, status())
    for event in (*(score(n, "N2" if n % 3 else "W") for n in range(24_000)), samples):
        window.history.take(event)
    qtbot.waitUntil(
        lambda: (
            "awake 8 h, asleep 16 h"
            in window.past.totals.text().replace(" 00 min", "").replace(" 0 min", "")
        ),
        timeout=20_000,
    )
    assert 8 * 2880 <= len(window.history.scores) <= 8 * 2880 + 121
    assert list(window.history.live.spectra) == [23_999]
    window.past.night.follow(86_400)
    assert np.ptp(window.past.night.stages.viewRange()[0]) == pytest.approx(86_400, rel=0.02)
    assert not window.grab().isNull()


def test_the_flag_says_how_long_and_the_trace_shows_a_gap(showing):
    awake = eeg("W", 5, 100)[:, None]
    showing(BEGAN, Samples(0, awake), Samples(800, awake))
    window = showing(score(0, "N2"), *map(score, range(1, 7)), status(onset=215))
    assert window.flag.face.detail == "for 3 min"
    assert np.isnan(window.trace.samples[-800:-500]).all()
    assert np.isfinite(window.trace.samples[-1300:-800]).all()


def test_sleep_is_calm_and_an_alarm_sounds_until_it_is_silenced(showing, sounds):
    asleep = Status(GateState(False, "asleep"), "", 40, 20)
    window = showing(BEGAN, score(0, "N2"), asleep)
    assert (window.gate.face.colour, window.alarm.isVisible(), sounds) == (theme.CALM, False, [])
    lost, full = Alarm(Topic.STREAM, "lost", 70), Alarm(Topic.DISK, "full", 1)
    showing(status("lost", alarms=[lost]))
    assert (window.gate.face.colour, window.gate.face.shape) == (theme.WARNING, "warning")
    assert Topic.STREAM.advice in window.alarm.label.text()
    assert sounds == ["chime"]
    window.alarm.silence.click()
    assert showing(status("lost", alarms=[lost])).alarm.silence.text() == "Silenced"
    assert showing(status("lost", alarms=[lost, full])).alarm.silence.text() == "Silence"


def test_a_stimulus_shows_on_both_signs_and_on_the_chart(showing, qtbot):
    allowed, refused = GateState(True, "awake"), GateState(False, "asleep")
    blind = Status(GateState(False, Reason(Cause.GRANTED)), Reason(Cause.STIMULATING), 40, 20)
    given = [
        Stimulated(Stimulus(n, 4, "tDCS", True), met)
        for n, met in enumerate([allowed] * 2 + [refused])
    ]
    window = showing(BEGAN, score(0), *given, blind)
    assert (window.flag.face.word, window.gate.face.word) == ("CANNOT SEE", "STIMULATING")
    qtbot.waitUntil(lambda: window.past.totals.text().endswith("stimuli: 3"))
    drawn = {gate: len(bars.opts["x0"]) for gate, bars in window.past.night.stimuli.items()}
    assert drawn == {"open": 2, "closed": 1}


def test_a_scorer_that_dies_or_hangs_is_an_alarm(showing):
    hung = showing(BEGAN, status(sent_at=time.monotonic() - 9)).alarm.label.text()
    assert hung.startswith("The scorer is stopped or silent (9 s)")
    assert "It broke." in showing(Ended("It broke.")).alarm.label.text()


def test_a_slow_start_says_what_it_is_doing(showing, monkeypatch):
    clock, window = SimpleNamespace(monotonic=lambda: 0.0), showing()
    monkeypatch.setattr("rtsleep.ui.bedside.history.time", clock)
    window.history.start_run()
    clock.monotonic = lambda: 12.0
    window.refresh()
    assert "preparing the model (12 s)" in window.flag.face.detail
    assert not window.alarm.isVisible()


@pytest.mark.parametrize("answer", ["Yes", "No"])
def test_closing_asks_first(showing, answer):
    window = showing(BEGAN, status())
    assert not window.close()
    assert window.question.isVisible()
    window.question.button(QMessageBox.StandardButton[answer]).click()
    assert window.isVisible() == (answer == "No")


def test_each_kind_of_mark_has_its_own_shape_and_wake_has_a_scale(showing, qtbot):
    kinds = ("eyes open", "eyes closed", "care", "note", "hold", "release")
    marks = [Marked(Mark(kind), 3.0 * n) for n, kind in enumerate(kinds)]
    past = showing(BEGAN, score(0), *marks, status()).past
    qtbot.waitUntil(lambda: all(kind.split()[-1] in past.legend.text() for kind in kinds))
    drawn = [past.night.marks[kind] for kind in kinds]
    assert [len(points.data) for points in drawn] == [1] * 6
    assert len({points.opts["symbol"] for points in drawn}) == 6
    assert past.night.getItem(1, 0).getAxis("right")._tickLevels == [[(0, "0%"), (1, "100%")]]


def test_the_hypnogram_breaks_where_there_is_no_stage():
    scores = [score(0), score(1), score(2, "?"), score(3, "N2"), score(100, "N2")]
    x, y = hypnogram_line(scores, ["W", "SLEEP"])
    assert x[np.isfinite(y)].tolist() == [0, 60, 90, 120, 3000, 3030]
    assert y[np.isfinite(y)].tolist() == [0, 0, 1, 1, 1, 1]


def test_the_flag_follows_wake_against_all_sleep(showing):
    unsure = replace(
        score(0), p_wake=0.31, probabilities={"W": 0.31, "N1": 0.3, "N2": 0.3, "N3": 0.09}
    )
    assert showing(BEGAN, unsure, status()).flag.face[:2] == ("ASLEEP", "for 30 s")
    assert showing(score(1), status(onset=70)).flag.face[:2] == ("AWAKE", "for 30 s")


def test_the_flag_says_warming_up_for_as_long_as_that_is_true(showing):
    assert showing(BEGAN, score(0), status(is_warming_up=True)).flag.face.detail.endswith(
        "warming up"
    )
    assert "warming" not in showing(status()).flag.face.detail


def test_a_block_and_the_interval_count_down_beside_the_days_doses(showing):
    def detail(reason, **day):
        return showing(
            Status(GateState(False, reason), "", 40, 20, day=DayProgress(**day))
        ).gate.face.detail

    showing(BEGAN, score(0))
    assert detail("asleep", stimuli=3) == "asleep"
    running = detail(Reason(Cause.GRANTED), stimuli=3, stimuli_goal=4, block_seconds_left=722.2)
    assert running == "12 min 3 s left\n3 of 4 stimuli"
    waiting = detail("asleep", minutes=20, minutes_goal=40, interval_seconds_left=4000)
    assert waiting == "asleep\n20 of 40 min; interval: 1 h 6 min left"
    assert "interval" not in detail("asleep", stimuli=4, stimuli_goal=4, interval_seconds_left=9)


def test_it_warns_while_the_day_is_running_out(showing):
    day = DayProgress(stimuli=1, stimuli_goal=4, is_running_out=True)
    warning = showing(BEGAN, status(day=day)).running_out
    assert (warning.isVisible(), warning.text().endswith("target: 1 of 4 stimuli.")) == (True, True)
    assert not showing(status()).running_out.isVisible()


def test_a_gate_for_sleep_does_not_pass_for_one_for_wake(showing):
    window = showing()
    window.history.start_run(config=Config().with_values(stages=("N2", "N3")))
    assert showing().gate.face[:2] == ("SLEEP GATE CLOSED", "opens in N2 or N3: starting")
    assert showing(BEGAN, score(0, "N2"), status()).gate.face.word == "SLEEP GATE OPEN"


def test_a_block_over_a_restart_counts_once_and_ends_early_in_both_runs(showing):
    block, met = Stimulus(40, 1200, "tDCS", True), GateState(True, "awake")
    window = showing(BEGAN, score(0), Stimulated(block, met))
    window.history.start_run()
    again = block._replace(onset=40.3)
    showing(
        replace(BEGAN, onset=90), Stimulated(again, met), Stimulated(again.ended_at(100.3), None)
    )
    record = window.history.record
    assert [one.delivered for part in record.parts for one in part.stimuli] == pytest.approx(
        [60, 60]
    )
    assert len(record.stimuli_since(0)) == 1


def test_a_panel_that_disagrees_shows_on_the_flag_and_when_looking_back(showing):
    window = showing(BEGAN, replace(score(0), disagreement="default W; gssc N1"), status())
    window.past.epoch_view.show_at(BEGAN.start.timestamp() + 1)
    for shown in (window.flag.face.detail, window.past.epoch_view.details.text()):
        assert "The models disagree: default W; gssc N1" in shown
    assert "disagree" not in showing(score(1), status(onset=70)).flag.face.detail

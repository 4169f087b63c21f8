"""What is drawn for an active and for a sham block, which differ in artefact and label alone."""

import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from PyQt6.QtWidgets import QApplication, QLabel
from pyqtgraph import PlotWidget

from rtsleep.config import Config
from rtsleep.files.stimuli import Stimulus
from rtsleep.gate import GateState
from rtsleep.live.events import Samples, Stimulated
from rtsleep.ui.bedside.window import BedsideWindow
from rtsleep.ui.looking_back.review import ReviewWindow
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.settings import SettingsDialog
from tests.faults import eeg
from tests.ui.bedside.test_window import BEGAN, score, status
from tests.ui.story import Nurse, opened
from tools.simulation.made_up import Run, write_session

RATE, ARMS, SETTLE_SECONDS = 100, ("active", "sham"), 3.0
ONSET, SECONDS = 70, 25


def signal(arm, onset=ONSET):
    """The artefact outlasts the block by most of the settling time."""
    samples = eeg("W", 180, RATE)
    times = np.arange(len(samples)) / RATE
    under = (times >= onset) & (times < onset + SECONDS + SETTLE_SECONDS - 1)
    return samples + (arm == "active") * under * (900 + 900 * np.sin(2 * np.pi * 10 * times))


def pixels(widget):
    image = widget.grab().toImage()
    return image.constBits().asstring(image.sizeInBytes())


def texts(window):
    return [(label.text(), label.toolTip()) for label in window.findChildren(QLabel)]


class Bedside:
    """A window that is sent one arm's EEG, a second at a time."""

    def __init__(self, qtbot, arm, blinded=True, onset=ONSET):
        self._arm, self._onset, self._signal = arm, onset, signal(arm, onset)
        self._events, self._second = [], 0
        theme.application()  # it sets the colours of the charts that are made after it
        self.window = opened(qtbot, BedsideWindow(self._take, [].append))
        config = Config().with_values(blinded=blinded, settle_seconds=SETTLE_SECONDS)
        self.window.history.start_run(config=config)
        self._events.append(BEGAN)

    def _take(self):
        events, self._events = self._events, []
        return events

    def announce(self):
        stimulus = Stimulus(self._onset, SECONDS, self._arm, self._arm == "active")
        self._events.append(Stimulated(stimulus, GateState(True, "awake")))

    def run_to(self, second):
        """An epoch with an artefact that nobody has announced is scored as bad."""
        for now in range(self._second, second):
            self._events.append(Samples(now * RATE, self._signal[now * RATE :][:RATE, None]))
            if now % 30 == 29:
                is_bad = self._signal[(now - 29) * RATE : (now + 1) * RATE].max() > 1000
                is_known = self.window.history.live.stimuli
                self._events.append(
                    score(now // 30, "?", "flat") if is_bad and not is_known else score(now // 30)
                )
        self._second = second

    def drawn(self):
        self.window.refresh()
        self._events.append(
            status(onset=self._second, sent_at=time.monotonic() + 600)
        )  # ever fresh
        self.window.past._next_drawing = 0
        self.window.refresh()
        window = self.window
        QApplication.processEvents()  # which lays it out
        return [
            *map(pixels, (window.trace, window.past.night, window.flag, window.bars)),
            texts(window),
        ]


def alike(pair, second, announce=False):
    for bedside in pair:
        bedside.run_to(second)
        if announce:
            bedside.announce()
    active, sham = (bedside.drawn() for bedside in pair)
    return [one == other for one, other in zip(active, sham, strict=True)]


@pytest.mark.parametrize("lateness", [0, 1])
def test_active_and_sham_are_drawn_alike_at_every_moment(qtbot, lateness):
    pair = [Bedside(qtbot, arm) for arm in ARMS]
    assert all(alike(pair, ONSET + lateness))
    assert all(alike(pair, ONSET + lateness, announce=True))
    for second in (ONSET + 5, 91, 97, 100, 104, 125, 180):
        assert all(alike(pair, second)), second
    history = pair[0].window.history
    assert sorted(history.live.spectra) == [0, 1, 4]
    assert np.isfinite(history.eeg.trace[:-RATE]).all()


@pytest.mark.parametrize("lateness", [8, 24, 40, 55])
def test_a_late_marker_takes_back_all_that_showed_the_arm(qtbot, lateness):
    pair = [Bedside(qtbot, arm) for arm in ARMS]
    assert all(alike(pair, ONSET))
    assert not all(alike(pair, ONSET + lateness))
    assert all(alike(pair, ONSET + lateness, announce=True))
    for second in (ONSET + lateness + 3, 155, 180):
        assert all(alike(pair, second)), second


def test_a_run_that_starts_inside_a_block_is_masked_from_its_first_sample(qtbot):
    pair = [Bedside(qtbot, arm, onset=-10) for arm in ARMS]
    assert all(alike(pair, 0, announce=True))
    assert all(alike(pair, 12))
    assert "Masked" in pair[0].window.trace.name.toPlainText()
    assert all(alike(pair, 25) + alike(pair, 65))


def test_without_blinding_the_artefact_shows(qtbot):
    pair = [Bedside(qtbot, arm, blinded=False) for arm in ARMS]
    alike(pair, ONSET, announce=True)
    assert alike(pair, 100)[:2] == [False, False]


@pytest.mark.parametrize("blinded", [True, False])
def test_looking_back_shows_the_arm_only_without_blinding(qtbot, tidy, tmp_path, blinded):
    nurse, drawn = Nurse(qtbot, tidy), []
    for arm in ARMS:
        run = Run(datetime(2026, 3, 2, tzinfo=UTC), ["W"] * 6, {"C3": signal(arm)})
        run = replace(run, stimulation={"blinded": blinded, "settle_seconds": SETTLE_SECONDS})
        given = [(ONSET, SECONDS, arm, arm == "active", "open")]
        folder = write_session(tmp_path / arm / "session", [run], stimuli=given)
        window = nurse.opens(ReviewWindow(None, folder))
        nurse.waits(lambda own=window: not own.record.is_reading)
        window.past._next_drawing = 0
        window.past.refresh()
        drawn.append([pixels(window.past.night)])
        for epoch in range(6):
            window.past.epoch_view.show_at(run.start.timestamp() + 30 * epoch + 1)
            drawn[-1].append((texts(window), pixels(window.past.epoch_view.findChild(PlotWidget))))
    same = [active == sham for active, sham in zip(*drawn, strict=True)]
    assert all(same) if blinded else not (same[0] or same[3])


def test_the_settings_of_a_blinded_study_leave_out_what_names_the_arm(qtbot):
    saved, config = [], Config().with_values(blinded=True, stimulus_label="sham", open_code=2)
    qtbot.addWidget(dialog := SettingsDialog(None, config, None, saved.append, ""))
    assert not {"stimulus_label", "stimulus_electrical", "open_code"} & set(dialog.fields)
    dialog.save.click()
    assert saved == [config]

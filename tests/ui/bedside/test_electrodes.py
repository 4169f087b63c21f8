from dataclasses import replace

import numpy as np

from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.events import Samples
from rtsleep.signal.electrodes import IN_USE, LEFT_OUT, RETURNING, ElectrodeState
from tests.faults import eeg
from tests.ui.bedside.test_window import BEGAN, status

STATES = (
    ElectrodeState("EEG C4", LEFT_OUT, "flat"),
    ElectrodeState("<b>C3", RETURNING, "ok"),
    ElectrodeState("Fz", IN_USE, "ok"),
)


def texts(window):
    return [label.text() for label in window.electrodes.labels if label.isVisible()]


def test_each_electrodes_state_shows_and_the_trace_follows_one_in_use(showing):
    samples = np.column_stack([np.zeros(1500), np.zeros(1500), eeg("W", 15, 100)])
    began = replace(BEGAN, signals=tuple(state.name for state in STATES))
    showing(began, status(electrodes=STATES), Samples(0, samples))
    window = showing(status(electrodes=STATES))  # the filters may have taken long to compile
    assert texts(window) == [
        "✕ C4: left out (flat)",
        "◐ <b>C3: returning",
        "● Fz: in use, shown below",
    ]
    assert np.nanstd(window.trace.samples) > 5
    assert len(texts(showing(status(Reason(Cause.BAD_SIGNAL), electrodes=STATES)))) == 3
    stalled = status(Reason(Cause.STALLED), electrodes=STATES)
    assert texts(showing(stalled)) == ["EEG electrodes: not being checked"]


def test_one_electrode_gets_no_row_and_many_get_a_count(showing):
    assert texts(showing(BEGAN, status(electrodes=STATES[2:]))) == []
    assert texts(showing(status(electrodes=STATES[2:] * 18 + STATES[:1]))) == [
        "18 of 19 electrodes in use",
        "✕ C4: left out (flat)",
    ]

"""Where the threshold lies in slow wake, when the only sleep that was marked is deep."""

import numpy as np
import pytest
from scipy.special import expit

from rtsleep.config import GateSettings
from rtsleep.models.personal import Evidence, probabilities
from rtsleep.training.personal.checks import Checks
from rtsleep.training.personal.electrode import USUAL_WEIGHTS, Electrode, Learner

SLOW = -10


def seen(spectrum, general):
    """Both run from 0 in deep sleep to 1 in usual wake."""
    descriptors = SLOW + np.outer(spectrum, USUAL_WEIGHTS)
    rows = np.column_stack([descriptors, 8 * (np.array(general) - 1), np.full(len(general), -9)])
    return Evidence(rows, rows)


@pytest.fixture(scope="module")
def fit():
    wakefulness = np.concatenate([np.zeros(40), np.tile([0.85, 0.95, 1.05, 1.15], 10)])
    evidence = seen(wakefulness, wakefulness)
    p_wake = expit(evidence.newest[:, -2])
    electrode = Electrode("", np.ones(80, bool), evidence, np.column_stack([p_wake, 1 - p_wake]))
    awake, number = wakefulness > 0, np.arange(80) // 4
    return Learner(electrode, Checks(awake, ~awake, number, number)).fit()


@pytest.mark.parametrize(
    ("spectrum", "general", "is_sure"),
    [(1, 1, True), (0.85, 0.85, True), (0.75, 0.85, False), (0.85, 0.75, False)],
)
def test_what_either_opinion_puts_under_the_marked_wake_cannot_open_the_gate(
    fit, spectrum, general, is_sure
):
    p_wake, _, withheld = probabilities(fit, seen([spectrum], [general]))[0]
    assert not withheld
    assert (p_wake >= GateSettings().open_threshold) == is_sure

"""Where the threshold lies in slow wake."""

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


def learner(wakefulness, epochs_asleep, **eyes):
    evidence, rows = seen(wakefulness, wakefulness), np.arange(len(wakefulness))
    p_wake = expit(evidence.newest[:, -2])
    electrode = Electrode("", rows >= 0, evidence, np.column_stack([p_wake, 1 - p_wake]))
    awake = rows >= epochs_asleep
    return Learner(electrode, Checks(awake, ~awake, rows // 4, rows // 4), **eyes)


@pytest.fixture(scope="module")
def fit():
    return learner(np.concatenate([np.zeros(40), np.tile([0.85, 0.95, 1.05, 1.15], 10)]), 40).fit()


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


def sure_share(asleep, awake, among):
    """Of the epochs `among`, by the fit to checks of four epochs that have these scores."""
    wakefulness = np.concatenate([np.repeat(asleep, 4), np.repeat(awake, 4)])
    fit = learner(wakefulness, 4 * len(asleep)).fit()
    return np.mean(probabilities(fit, seen(among, among))[:, 0] >= GateSettings().open_threshold)


WAKE = [0.9, 0.95, 1, 1.05, 1.1] * 2


def test_sleep_that_gets_very_deep_does_not_lift_the_threshold_over_wake():
    asleep = [-2, 0, 0.2, -2, 0.1, 0, -2, 0.3, -1.5, 0.1]
    assert sure_share(asleep, WAKE, WAKE) == 1
    assert sure_share(asleep, WAKE, asleep) == 0


def test_sleep_that_reaches_into_wake_keeps_the_gate_closed():
    assert sure_share([0, 0, 0, 0, 0.95] * 2, WAKE, WAKE) == 0


def test_few_checks_of_either_kind_need_a_wider_margin():
    asleep, awake = [0, 0, 0.6], [0.9, 1, 1.1]
    assert sure_share(4 * asleep, 4 * awake, [0.9]) == 1
    assert sure_share(asleep, 4 * awake, [0.9]) == 0
    assert sure_share(4 * asleep, awake, [0.9]) == 0


def test_sleep_in_which_the_eyes_mislead_is_not_called_wake():
    wakefulness = np.repeat([*[0] * 8, 0.6, 0.6, *WAKE], 4)
    looks = seen(*2 * [np.linspace(0, 1.1, 111)])
    alone, misled = (
        probabilities(learner(wakefulness, 40, eyes_agree=agree).fit(), looks)[:, 0]
        for agree in (False, wakefulness > 0)
    )
    assert misled[61] < 0.5 < alone[61]
    sure = GateSettings().open_threshold
    assert ((misled >= sure) == (alone >= sure)).all() and misled[-1] >= sure


@pytest.mark.parametrize("sees_blinks", [False, True])
def test_an_electrode_that_sees_blinks_calls_nothing_wake_well_under_its_threshold(sees_blinks):
    fit = learner(np.repeat([*[0] * 10, *WAKE], 4), 40, sees_blinks=sees_blinks).fit()
    drowsy, awake = probabilities(fit, seen([0.7, 0.9], [0.9, 0.9]))[:, 0]
    assert (drowsy < 0.5) == sees_blinks
    assert awake >= GateSettings().open_threshold

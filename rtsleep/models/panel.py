"""One opinion from those of several models.

A geometric mean of all five stages would count a quarrel between N2 and REM as evidence of wake.
Other weights, or a limit on how far one member may lead, gained little in development.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.base import Band
from rtsleep.features.sets import SIGNAL
from rtsleep.models.model import NEWEST_SETTING, PANEL, Memory, Model, Predictor, require
from rtsleep.signal.conditioning import Filter, butterworth
from rtsleep.stages import OTHER, STATES, collapse

JOIN = "+"
_LEAST_PROBABILITY = 1e-9


def panel_of(members: Sequence[Model]) -> Model:
    """It tells apart as many states as its coarsest member."""
    names = [member.name for member in members]
    for member in members:
        if names.count(member.name) > 1:
            raise RtsleepError(f"The panel has '{member.name}' twice; name each model once.")
        if member.is_personal:
            raise RtsleepError(
                f"'{member.name}' is one patient's model, and cannot join a panel; build it on "
                "the panel instead, as in: rtsleep calibrate --model default+gssc"
            )
        if member.features.kinds != SIGNAL.kinds:
            raise RtsleepError(
                f"'{member.name}' needs other signals than one of EEG; leave it out of the panel."
            )
    has_other = any(OTHER in member.classes for member in members)
    newest = _mean_in_log_odds(np.array([member.newest_threshold for member in members]))
    return Model(
        name=JOIN.join(names),
        method=PANEL,
        feature_set=SIGNAL.name,
        classes=STATES[min(member.states for member in members)] + (OTHER,) * has_other,
        kind=PANEL,
        arrays={},
        settings={NEWEST_SETTING: round(newest, 3)},
        channels=tuple(dict.fromkeys(label for each in members for label in each.channels)),
        subjects=tuple(sorted({subject for each in members for subject in each.subjects})),
        members=tuple(members),
    )


def build(model: Model) -> Predictor:
    """Rows are windows at 100 Hz, from which each member takes its own features.

    The memory is the members' probabilities for the last epoch, and then each one's own memory.
    """
    require(model.members and model.feature_set == SIGNAL.name, "a panel needs members")
    members = [_on_windows(member, model.states) for member in model.members]

    def predict(windows: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        probabilities = np.empty((len(windows), len(model.classes)))
        for row, window in zip(probabilities, windows, strict=True):
            before = memory[1:] if memory else [None] * len(members)
            answers = [member(window, own) for member, own in zip(members, before, strict=True)]
            opinions = np.array([opinion for opinion, _ in answers])
            row[:] = combine(opinions)[: len(row)]
            memory = (opinions, *(own for _, own in answers))
        return probabilities, memory

    return predict


def opinions_in(model: Model, memory: Memory) -> dict[str, dict[str, float]]:
    """By name, what each member of a panel made of the last epoch. A calibration may hold one."""
    if model.kind != PANEL:
        return opinions_in(model.members[0], memory[1]) if model.members else {}
    classes = (*STATES[model.states], OTHER)
    return {
        member.name: dict(zip(classes, opinion.tolist(), strict=True))
        for member, opinion in zip(model.members, memory[0], strict=True)
    }


def combine(opinions: np.ndarray) -> np.ndarray:
    """From a row for each member, with wake first and `OTHER` last.

    Wake has the mean of their log odds. The stages of sleep share the rest by their geometric
    means. `OTHER` keeps the most that any member gives it, since the others may not know of it.
    """
    natural = np.maximum(opinions[:, :-1], _LEAST_PROBABILITY)
    wake = _mean_in_log_odds(natural[:, 0] / natural.sum(axis=1))
    sleep = np.exp(np.log(natural[:, 1:]).mean(axis=0))
    other = opinions[:, -1].max()
    return np.array([wake * (1 - other), *sleep / sleep.sum() * (1 - wake) * (1 - other), other])


def _mean_in_log_odds(probabilities: np.ndarray) -> float:
    return float(1 / (1 + np.exp(np.log(1 / probabilities - 1).mean())))


def _on_windows(
    member: Model, states: int
) -> Callable[[np.ndarray, Memory], tuple[np.ndarray, Memory]]:
    """A member's opinion of one window, in so many states and then `OTHER`."""
    features, band = member.features, member.features.band
    meanings = [name if name == OTHER else collapse(name, states) for name in member.classes]
    merging = np.equal.outer(meanings, [*STATES[states], OTHER])

    def predict(window: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        signals = window[None] if band == SIGNAL.band else _filtered(window[None], band)
        probabilities, memory = member.predict(features.compute(signals)[None], memory)
        return probabilities[0] @ merging, memory

    return predict


def _filtered(signals: np.ndarray, band: Band) -> np.ndarray:
    """A paper's own band, on top of the one that all members share."""
    signals = Filter(butterworth(band.order, band.low, highpass=True)).push(signals)
    if band.high is None:
        return signals
    return Filter(butterworth(band.order, band.high, highpass=False)).push(signals)

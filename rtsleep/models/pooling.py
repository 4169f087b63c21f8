"""One opinion from those of several electrodes. Wake needs them all; sleep needs only one.

Muscle and a poor contact make sleep look like wake far more often than the reverse, so a plain
vote or mean calls more sleep wake than one electrode does.
tools/validation/pooling.py compares rules.
A gate on other stages pools their probability as it would that of wake: it needs every electrode.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

#: An electrode under this wake probability sees no wake, and the others cannot outvote it.
SEES_WAKE = 0.5
#: No electrode counts as surer of wake than the least sure one by more than this, in log odds.
#: With more, an electrode that always looks awake made wake certain in more of real sleep.
LONGEST_LEAD = 1.0
#: For how many epochs (5 min) the last opinion of an electrode that has failed still counts.
OPINION_LASTS = 10
#: After this many epochs in a row of seeing no wake where another did, it does not lapse.
LASTING_DISSENT = 2
_ALMOST_SURE = 1 - 1e-12


def pool_wake(p_wakes: Sequence[float]) -> float:
    """The mean log odds of wake, if every electrode sees wake. Otherwise the lowest probability."""
    if any(map(math.isnan, p_wakes)):
        return math.nan
    lowest = min(p_wakes)
    if lowest < SEES_WAKE or lowest == max(p_wakes):
        return lowest
    ceiling = _log_odds(lowest) + LONGEST_LEAD
    mean = sum(min(_log_odds(p_wake), ceiling) for p_wake in p_wakes) / len(p_wakes)
    return 1 / (1 + math.exp(-mean))


def _log_odds(probability: float) -> float:
    probability = min(probability, _ALMOST_SURE)
    return math.log(probability / (1 - probability))


def pool(probabilities: Sequence[np.ndarray]) -> np.ndarray:
    """Pool each electrode's class probabilities, wake first.

    What wake leaves is shared in proportion to the sums, so an electrode that looks awake has
    little say in which stage of sleep it is.
    """
    if len(probabilities) == 1:
        return probabilities[0]
    pooled = np.sum(probabilities, axis=0)
    pooled[0] = pool_wake([float(own[0]) for own in probabilities])
    pooled[1:] *= (1 - pooled[0]) / (pooled[1:].sum() or 1.0)
    return pooled


class _Opinion(NamedTuple):
    p_wake: float
    epoch: int
    epochs_of_dissent: int


class LastOpinions:
    """Keeps an electrode's doubt alive after it fails, so that its failure cannot open the gate.

    Its last opinion stands until it is heard again, or the others see sleep themselves: their next
    wake is then news. It also lapses with time, unless it had gone on contradicting another
    electrode, which may be one that always looks awake.
    """

    def __init__(self) -> None:
        self._last: dict[int, _Opinion] = {}

    def note(self, epoch: int, p_wakes: Mapping[int, float]) -> None:
        """Take the wake probabilities of the electrodes that were heard in `epoch`."""
        if not p_wakes:
            return
        one_sees_wake = max(p_wakes.values()) >= SEES_WAKE
        for electrode, last in list(self._last.items()):
            is_lasting = last.epochs_of_dissent >= LASTING_DISSENT
            has_lapsed = epoch - last.epoch > OPINION_LASTS and not is_lasting
            if has_lapsed or not one_sees_wake:
                del self._last[electrode]
        for electrode, p_wake in p_wakes.items():
            before = self._last[electrode].epochs_of_dissent if electrode in self._last else 0
            dissents = one_sees_wake and p_wake < SEES_WAKE
            self._last[electrode] = _Opinion(p_wake, epoch, before + 1 if dissents else 0)

    def of_absent(self, heard: Mapping[int, float]) -> dict[int, float]:
        """The wake probabilities that still stand for the electrodes not among those `heard`."""
        return {n: last.p_wake for n, last in self._last.items() if n not in heard}

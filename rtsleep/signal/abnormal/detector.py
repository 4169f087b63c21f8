"""Follows one EEG signal, and says at each 5 s mark whether it looks abnormal.

A pattern is a number: its place in `PATTERNS`, where 0 is ordinary EEG.
"""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from rtsleep.signal.abnormal.description import (
    LEVEL,
    SHARPNESS,
    WINDOW_SAMPLES,
    describe,
    slope_kurtosis,
)
from rtsleep.signal.abnormal.network import LEAST_EVIDENCE, PATTERNS, load_network, weigh
from rtsleep.signal.faults import ABNORMAL, ANAESTHESIA, DISCHARGES, OK, SUPPRESSION
from rtsleep.signal.frames import FRAME_SAMPLES, FRAMES_PER_EPOCH, FRAMES_PER_STEP
from rtsleep.signal.quality.checks import Quality
from rtsleep.signal.quality.judge import WORDS


class Rule(NamedTuple):
    """A pattern is seen if its mean evidence in the newest `windows` is over `threshold`."""

    word: str
    windows: int  # they overlap by half: 1 spans 10 s, 2 span 15 s, 5 span 30 s, 11 span 60 s
    threshold: float


#: A plain case is seen soon, and a faint one when it has lasted.
RULES = (
    Rule(DISCHARGES, windows=1, threshold=5.0),
    Rule(DISCHARGES, windows=2, threshold=3.0),
    Rule(DISCHARGES, windows=5, threshold=1.0),
    Rule(DISCHARGES, windows=11, threshold=-0.5),
    Rule(SUPPRESSION, windows=2, threshold=3.0),
    Rule(SUPPRESSION, windows=5, threshold=1.0),
    Rule(ANAESTHESIA, windows=5, threshold=1.5),
    Rule(ANAESTHESIA, windows=11, threshold=0.25),
)
#: Too little to withhold a stage, but enough to keep the gate closed. It outlasts a pattern.
SUSPICION = Rule(DISCHARGES, windows=11, threshold=-2.0)
#: With less evidence than this in the newest window, a pattern is over.
_STILL_THERE = -1.5
#: A window with more failed checks (2.5 s) shows the electrode, and says nothing of the patient.
_MOST_FAILED_FRAMES = 5
#: But a seizure can fail these by its size alone, so such a window is weighed all the same.
_OF_SIZE = (Quality.MOVEMENT, Quality.CLIPPED)
#: It then counts only as discharges, and with more evidence than movement gives.
_MORE_THAN_MOVEMENT = 2.0
#: Rocking is rhythmic too, but smoother than this.
_LEAST_SHARPNESS = float(np.log(0.125))
#: At a rail, the lowest or highest two fifths of the samples span less than this of their range.
_AT_A_RAIL = 0.17
#: The network has met no EEG so large, and is told that it has this log of µV RMS at most.
_LARGEST_LEVEL = float(np.log(60))
#: A loud line brings the kurtosis of the slope under this: a sine has 1.5, and noise has 3.
_UNDER_A_LINE = 2.8

_FRAMES_PER_WINDOW = WINDOW_SAMPLES // FRAME_SAMPLES
_FAILURES = {verdict for verdict, word in WORDS.items() if word not in (OK, *ABNORMAL)}

#: One window's log odds of each pattern, against ordinary EEG.
Evidence = dict[str, float]
_ORDINARY: Evidence = dict.fromkeys(PATTERNS[1:], LEAST_EVIDENCE)


class Sightings(NamedTuple):
    """For each check: the pattern at the latest mark, and the latest one within its epoch.

    A check is `suspect` if it is a mark that meets `SUSPICION`.
    """

    now: np.ndarray
    in_epoch: np.ndarray
    suspect: np.ndarray

    @classmethod
    def none(cls, checks: int) -> Self:
        return cls(np.zeros(checks, np.int64), np.zeros(checks, np.int64), np.zeros(checks, bool))


class Detector:
    """Takes a signal that only stimuli break. After a gap, make a new one."""

    def __init__(self) -> None:
        load_network()  # damaged weights are refused at once
        self._plain = self._notched = np.empty(0)
        self._verdicts = [Quality.OK.value] * _FRAMES_PER_WINDOW
        remembered = max(rule.windows for rule in RULES)
        self._evidence = deque([_ORDINARY] * remembered, remembered)  # the newest first
        self._now = self._in_epoch = 0
        self._is_broken = False

    def hide(self, first: int, sightings: Sightings) -> None:
        """Pass over the checks of `sightings`, which a stimulus hides, within one epoch.

        The signal after them is joined to the signal before, so that evidence still adds up.
        """
        self._is_broken = True
        if first % FRAMES_PER_EPOCH == 1:
            self._in_epoch = 0
        np.maximum(sightings.in_epoch, self._in_epoch, out=sightings.in_epoch)

    def judge(
        self,
        plain: np.ndarray,
        notched: np.ndarray,
        first: int,
        back: np.ndarray,
        verdicts: np.ndarray,
        sightings: Sightings,
    ) -> None:
        """Take the next µV at 100 Hz, and the `verdicts` of the checks that they complete.

        They are `plain` as conditioned, and `notched` without their strong lines.
        The checks are numbered from `first`, and each ends `back` samples before the newest.
        What is seen is added to `sightings`, which other signals may share.
        """
        if self._is_broken and len(self._plain):
            self._plain = self._plain - self._plain[-1] + plain[0]
            self._notched = self._notched - self._notched[-1] + notched[0]
        self._is_broken = False
        # One more is kept than is needed, for the sample that a fractional rate yields early.
        self._plain = np.concatenate([self._plain[-WINDOW_SAMPLES - 1 :], plain])
        self._notched = np.concatenate([self._notched[-WINDOW_SAMPLES - 1 :], notched])
        self._verdicts = self._verdicts[-_FRAMES_PER_WINDOW:] + verdicts.tolist()
        now, in_epoch = np.full(len(back), self._now), np.full(len(back), self._in_epoch)
        for at in range(-first % FRAMES_PER_STEP, len(back), FRAMES_PER_STEP):
            own = self._verdicts[at + 1 : at + 1 + _FRAMES_PER_WINDOW]
            self._look(first + at, len(self._plain) - back[at], own)
            now[at : at + FRAMES_PER_STEP] = self._now
            in_epoch[at : at + FRAMES_PER_STEP] = self._in_epoch
            if _mean_evidence(self._evidence, SUSPICION) > SUSPICION.threshold:
                sightings.suspect[at] = True
        np.copyto(sightings.now, now, where=sightings.now == 0)
        np.copyto(sightings.in_epoch, in_epoch, where=sightings.in_epoch == 0)

    def _look(self, check: int, end: int, verdicts: Sequence[int]) -> None:
        """Weigh the window that ends with this check, at sample `end` of what is kept."""
        # Most EEG is plainly ordinary. Then the windows that do not overlap are enough.
        is_spared = check % _FRAMES_PER_WINDOW != 0 and self._evidence[0] == _ORDINARY
        if is_spared or end < WINDOW_SAMPLES:
            self._evidence.appendleft(_ORDINARY)
        else:
            window = slice(end - WINDOW_SAMPLES, end)
            self._evidence.appendleft(_weigh(self._plain[window], self._notched[window], verdicts))
        self._now = PATTERNS.index(_pattern_seen(self._evidence))
        if check % FRAMES_PER_EPOCH == FRAMES_PER_STEP:  # half of it lies in the epoch before
            self._in_epoch = 0
        elif self._now:
            self._in_epoch = self._now


def _weigh(plain: np.ndarray, notched: np.ndarray, verdicts: Sequence[int]) -> Evidence:
    """One window's evidence, as far as its `verdicts` let it speak of the patient."""
    failures = [verdict for verdict in verdicts if verdict in _FAILURES]
    if sum(verdict not in _OF_SIZE for verdict in failures) > _MOST_FAILED_FRAMES:
        return _ORDINARY
    # Notched only under a loud line, which would hide everything. A machine's pulses, less a few
    # of their harmonics, would look like discharges.
    window = notched if slope_kurtosis(plain) < _UNDER_A_LINE else plain
    description = describe(window)
    if len(failures) <= _MOST_FAILED_FRAMES:
        return _evidence_in(description)
    if description[SHARPNESS] < _LEAST_SHARPNESS or _rests_on_a_rail(window):
        return _ORDINARY
    description[LEVEL] = min(description[LEVEL], _LARGEST_LEVEL)
    odds = _evidence_in(description)[DISCHARGES]
    return _ORDINARY | {DISCHARGES: odds} if odds >= _MORE_THAN_MOVEMENT else _ORDINARY


def _evidence_in(description: np.ndarray) -> Evidence:
    odds = np.empty(len(PATTERNS))
    weigh(load_network(), description, odds)
    return dict(zip(PATTERNS[1:], odds[1:].tolist(), strict=True))


def _rests_on_a_rail(window: np.ndarray) -> bool:
    """An offset can push half of any EEG into a rail, and what is left looks like discharges."""
    ordered, step = np.sort(window), len(window) // 20
    lowest, low = ordered[step], ordered[8 * step]
    high, highest = ordered[12 * step], ordered[-step]
    return min(low - lowest, highest - high) < _AT_A_RAIL * (highest - lowest)


def _mean_evidence(windows: Sequence[Evidence], rule: Rule) -> float:
    return sum([window[rule.word] for window in islice(windows, rule.windows)]) / rule.windows


def _pattern_seen(windows: Sequence[Evidence]) -> str:
    """Of the patterns whose rules are met, the one with the most evidence."""
    seen, most = OK, -np.inf
    for rule in RULES:
        if windows[0][rule.word] > _STILL_THERE:
            mean = _mean_evidence(windows, rule)
            if mean > max(rule.threshold, most):
                seen, most = rule.word, mean
    return seen

"""Follows one EEG signal, and says at each step of 5 s whether it looks abnormal."""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from rtsleep.signal.abnormal.description import (
    LEVEL,
    SHARPNESS,
    WINDOW_SAMPLES,
    describe,
    slope_kurtosis,
)
from rtsleep.signal.abnormal.network import LEAST_EVIDENCE, PATTERNS, load_network, weigh
from rtsleep.signal.faults import ABNORMAL, ANAESTHESIA, DISCHARGES, GAP, OK, SUPPRESSION
from rtsleep.signal.frames import FRAME_SAMPLES, FRAMES_PER_EPOCH, FRAMES_PER_STEP, Segment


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
#: A window with more failed frames (2.5 s) shows the electrode, and says nothing of the patient.
_MOST_FAILED_FRAMES = 5
#: But a seizure can fail these by its size alone, so such a window is weighed all the same.
_OF_SIZE = ("movement", "clipped")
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

#: One window's log odds of each pattern, against ordinary EEG.
Evidence = dict[str, float]
_ORDINARY: Evidence = dict.fromkeys(PATTERNS[1:], LEAST_EVIDENCE)


class AbnormalDetection:
    """The stage that notes a pattern as `fault` and `quality`, and faint signs as `suspect`.

    It keeps everything across a break, however long. The evidence ages only as EEG is seen, and the
    signal after the break is joined to the signal before, so that evidence still adds up.
    """

    def __init__(self) -> None:
        load_network()  # damaged weights are refused at once
        remembered = max(rule.windows for rule in RULES)
        self._evidence = deque([_ORDINARY] * remembered, remembered)  # the newest first
        self._pattern = OK  # at the last step
        self._in_epoch = -1, OK  # the last epoch that had a pattern, and its latest
        self._broad = self._notched = np.empty(0)
        self._faults: list[str] = []
        self._is_broken = False

    def push(self, segment: Segment) -> None:
        if self._is_broken and len(self._broad):
            self._broad = self._broad - self._broad[-1] + segment.broad[0]
            self._notched = self._notched - self._notched[-1] + segment.notched[0]
        self._is_broken = False
        broad = np.concatenate([self._broad, segment.broad])
        notched = np.concatenate([self._notched, segment.notched])
        faults = self._faults + segment.faults()
        self._broad, self._notched = broad[-WINDOW_SAMPLES:], notched[-WINDOW_SAMPLES:]
        self._faults = faults[-_FRAMES_PER_WINDOW:]

        since = segment.numbers.start
        for step in segment.ends(FRAMES_PER_STEP):
            self._note_pattern(segment, range(since, step))
            window, since = segment.up_to(step, WINDOW_SAMPLES), step
            own_faults = faults[segment.up_to(step, _FRAMES_PER_WINDOW, per_frame=1)]
            self._add_window(step, broad[window], notched[window], own_faults)
            if _mean_evidence(self._evidence, SUSPICION) > SUSPICION.threshold:
                segment[step].suspect = True
            self._end_epoch(segment, step)
        self._note_pattern(segment, range(since, segment.numbers.stop))

    def skip(self, segment: Segment) -> None:
        self._is_broken = True
        for end in segment.ends(FRAMES_PER_EPOCH):
            self._end_epoch(segment, end)

    def _add_window(
        self, step: int, broad: np.ndarray, notched: np.ndarray, faults: Sequence[str]
    ) -> None:
        # Most EEG is plainly ordinary. Then the windows that do not overlap are enough.
        is_spared = step % _FRAMES_PER_WINDOW != 0 and self._evidence[0] == _ORDINARY
        is_short = len(broad) < WINDOW_SAMPLES
        self._evidence.appendleft(
            _ORDINARY if is_spared or is_short else _weigh(broad, notched, faults)
        )
        self._pattern = _pattern_seen(self._evidence)
        epoch, into_epoch = divmod(step - 1, FRAMES_PER_EPOCH)
        if self._pattern != OK and into_epoch >= FRAMES_PER_STEP:  # the first reaches back too far
            self._in_epoch = epoch, self._pattern

    def _note_pattern(self, segment: Segment, numbers: range) -> None:
        for number in numbers if self._pattern != OK else ():
            segment[number].fault = self._pattern

    def _end_epoch(self, segment: Segment, number: int) -> None:
        epoch, pattern = self._in_epoch
        if number == (epoch + 1) * FRAMES_PER_EPOCH:
            frame = segment[number]
            frame.quality = frame.quality if frame.quality in (GAP, *ABNORMAL) else pattern


def _weigh(broad: np.ndarray, notched: np.ndarray, faults: Sequence[str]) -> Evidence:
    """One window's evidence, as far as its frames' `faults` let it speak of the patient."""
    failures = [fault for fault in faults if fault != OK and fault not in ABNORMAL]
    if sum(fault not in _OF_SIZE for fault in failures) > _MOST_FAILED_FRAMES:
        return _ORDINARY
    # Notched only under a loud line, which would hide everything. A machine's pulses, less a few
    # of their harmonics, would look like discharges.
    window = notched if slope_kurtosis(broad) < _UNDER_A_LINE else broad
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

"""Follows one EEG signal, and says at each 5 s mark whether it looks abnormal.

A pattern is a number: its place in `PATTERNS`, where 0 is ordinary EEG.
"""

from typing import NamedTuple, Self

import numpy as np

from rtsleep.signal.abnormal.description import LEVEL, SHARPNESS, WINDOW_SAMPLES, describe
from rtsleep.signal.abnormal.network import LEAST_EVIDENCE, PATTERNS, Network, load_network, weigh
from rtsleep.signal.abnormal.scales import moments, slope_of
from rtsleep.signal.faults import ABNORMAL, ANAESTHESIA, DISCHARGES, OK, SUPPRESSION
from rtsleep.signal.grid import CHECK_LENGTH, CHECKS_PER_EPOCH, CHECKS_PER_GLANCE
from rtsleep.signal.quality.checks import Verdict
from rtsleep.signal.quality.judge import WORDS
from rtsleep.system.compiled import kernel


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
_MOST_FAILED_CHECKS = 5
#: But a seizure can fail these by its size alone, so such a window is weighed all the same.
_OF_SIZE = (Verdict.MOVEMENT, Verdict.CLIPPED)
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

_CHECKS_PER_WINDOW = WINDOW_SAMPLES // CHECK_LENGTH
_IS_FAILURE = np.array([WORDS[verdict] not in (OK, *ABNORMAL) for verdict in Verdict])
_IS_OF_SIZE = np.array([verdict in _OF_SIZE for verdict in Verdict])
_DISCHARGES = PATTERNS.index(DISCHARGES)
_RULE_PATTERNS = np.array([PATTERNS.index(rule.word) for rule in RULES])
_RULE_WINDOWS = np.array([rule.windows for rule in RULES])
_RULE_THRESHOLDS = np.array([rule.threshold for rule in RULES])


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
        self._network = load_network()
        self._plain = self._notched = np.empty(0)
        self._verdicts = np.zeros(_CHECKS_PER_WINDOW, np.int64)
        self._evidence = np.full((_RULE_WINDOWS.max(), len(PATTERNS)), LEAST_EVIDENCE)
        self._latest = np.zeros(2, np.int64)  # `now` and `in_epoch`
        self._is_broken = False

    def hide(self, first: int, sightings: Sightings) -> None:
        """Pass over the checks of `sightings`, which a stimulus hides, within one epoch.

        The signal after them is joined to the signal before, so that evidence still adds up.
        """
        self._is_broken = True
        if first % CHECKS_PER_EPOCH == 1:
            self._latest[1] = 0
        np.maximum(sightings.in_epoch, self._latest[1], out=sightings.in_epoch)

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
        self._verdicts = np.concatenate([self._verdicts[-_CHECKS_PER_WINDOW:], verdicts])
        past = (self._plain, self._notched, self._verdicts, self._evidence, self._latest)
        _follow(self._network, *past, first, back, *sightings)


@kernel
def _follow(
    network: Network,
    plain: np.ndarray,
    notched: np.ndarray,
    verdicts: np.ndarray,
    evidence: np.ndarray,
    latest: np.ndarray,
    first: int,
    back: np.ndarray,
    seen_now: np.ndarray,
    seen_in_epoch: np.ndarray,
    suspect: np.ndarray,
) -> None:
    """`evidence` has a row for each recent window, the newest first.

    `latest` carries this signal's own sightings from one call to the next.
    """
    now, in_epoch = latest
    for check in range(len(back)):
        into_epoch = (first + check - 1) % CHECKS_PER_EPOCH + 1
        if into_epoch % CHECKS_PER_GLANCE == 0:
            _age(evidence)
            # Most EEG is plainly ordinary. Then the windows that do not overlap are enough.
            overlaps = into_epoch % _CHECKS_PER_WINDOW != 0
            spared = overlaps and _is_plainly_ordinary(evidence[1])
            end = len(plain) - back[check]
            if not spared and end >= WINDOW_SAMPLES:
                own = verdicts[check + 1 : check + 1 + _CHECKS_PER_WINDOW]
                _weigh_window(network, _window_before(plain, notched, end), own, evidence[0])
            now = _pattern_seen(evidence)
            if _recent_mean(evidence, _DISCHARGES, SUSPICION.windows) > SUSPICION.threshold:
                suspect[check] = True
            if into_epoch < _CHECKS_PER_WINDOW:  # half of this window lies in the epoch before
                in_epoch = 0
            elif now:
                in_epoch = now
        seen_now[check] = seen_now[check] or now
        seen_in_epoch[check] = seen_in_epoch[check] or in_epoch
    latest[0] = now
    latest[1] = in_epoch


@kernel
def _weigh_window(
    network: Network, window: np.ndarray, verdicts: np.ndarray, evidence: np.ndarray
) -> None:
    """Fill `evidence`, as far as the window's `verdicts` let it speak of the patient."""
    failures, of_size = 0, 0
    for verdict in verdicts:
        failures += _IS_FAILURE[verdict]
        of_size += _IS_OF_SIZE[verdict]
    if failures - of_size > _MOST_FAILED_CHECKS:
        return
    may_be_movement = failures > _MOST_FAILED_CHECKS
    description = describe(window)
    if may_be_movement:
        if description[SHARPNESS] < _LEAST_SHARPNESS or _rests_on_a_rail(window):
            return
        description[LEVEL] = min(description[LEVEL], _LARGEST_LEVEL)
    weigh(network, description, evidence)
    if may_be_movement:
        for pattern in range(len(evidence)):
            if pattern != _DISCHARGES or evidence[pattern] < _MORE_THAN_MOVEMENT:
                evidence[pattern] = LEAST_EVIDENCE


@kernel
def _rests_on_a_rail(window: np.ndarray) -> bool:
    """An offset can push half of any EEG into a rail, and what is left looks like discharges."""
    ordered, step = np.sort(window), len(window) // 20
    lowest, low = ordered[step], ordered[8 * step]
    high, highest = ordered[12 * step], ordered[-step]
    return min(low - lowest, highest - high) < _AT_A_RAIL * (highest - lowest)


@kernel
def _window_before(plain: np.ndarray, notched: np.ndarray, end: int) -> np.ndarray:
    """Notched only under a loud line, which would hide everything.

    A machine's pulses, less a few of their harmonics, would look like discharges.
    """
    _, _, _, kurtosis = moments(slope_of(plain[end - WINDOW_SAMPLES : end]))
    return (notched if kurtosis < _UNDER_A_LINE else plain)[end - WINDOW_SAMPLES : end]


@kernel
def _age(evidence: np.ndarray) -> None:
    """Make room for a new window, of which nothing is known yet."""
    for pattern in range(evidence.shape[1]):
        for age in range(len(evidence) - 1, 0, -1):
            evidence[age, pattern] = evidence[age - 1, pattern]
        evidence[0, pattern] = LEAST_EVIDENCE


@kernel
def _is_plainly_ordinary(evidence: np.ndarray) -> bool:
    most = LEAST_EVIDENCE
    for pattern in range(1, len(evidence)):
        most = max(most, evidence[pattern])
    return most == LEAST_EVIDENCE


@kernel
def _recent_mean(evidence: np.ndarray, pattern: int, windows: int) -> float:
    mean = 0.0
    for age in range(windows):
        mean += evidence[age, pattern] / windows
    return mean


@kernel
def _pattern_seen(evidence: np.ndarray) -> int:
    """Of the patterns whose rules are met, the one with the most evidence."""
    seen, most = 0, -np.inf
    for rule in range(len(_RULE_PATTERNS)):
        pattern = _RULE_PATTERNS[rule]
        mean = _recent_mean(evidence, pattern, _RULE_WINDOWS[rule])
        if mean > max(_RULE_THRESHOLDS[rule], most) and evidence[0, pattern] > _STILL_THERE:
            seen, most = pattern, mean
    return seen

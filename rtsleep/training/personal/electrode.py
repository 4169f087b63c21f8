"""Fitting one electrode from a few checks. docs/models.md gives the outline.

Each state's checks are split into five periods, and each is scored by a fit that saw neither it
nor the minute on either side. The threshold counts only scores that lasted two epochs.
Where the general model already fits, the result stays close to it, since it knows light sleep and
REM better than twenty checks do. Otherwise the threshold rises to exclude the drowsiest fifth of
the marked wake, because light sleep lies just below.

The constants were chosen on the development nights of tools/validation/calibration.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from rtsleep.config import GateSettings
from rtsleep.gate.eyes import THRESHOLD_WITH_EYES
from rtsleep.models import personal
from rtsleep.models.model import Model
from rtsleep.models.personal import COLUMNS, GENERAL_OTHER, GENERAL_WAKE, Evidence, Fit
from rtsleep.models.recurrent import DESCRIPTORS
from rtsleep.stager import FORGET_AFTER
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.training.personal.checks import Checks
from rtsleep.training.personal.marked import Marked

#: How wake usually differs from the same person's sleep, for each standardised descriptor.
#: From `tools/validation/calibration.py DATA usual`.
USUAL_WEIGHTS = np.array([
    -0.01, -0.24, -0.11, 0.0, 0.18, 0.68, 0.01, 0.1, 0.01, 0.27, 0.93,
    -0.23, -0.02, 0.23, 0.45, 0.06, -0.59, 0.2, 0.24, -0.16, 0.86,
])  # fmt: skip
#: The penalty on leaving those weights.
_PULL = 0.3
#: Added to each column's standard deviation, so that one that barely moves is not magnified.
LEAST_SPREAD = 0.05
#: Earlier knowledge is used only if it puts marked wake over marked sleep in this share of pairs.
_IN_ORDER = 0.65
#: The general model's share in the score, if it recognises this patient. Otherwise it has none.
_SHARE_IF_RECOGNISED = 0.6
#: It recognises a patient if it is right in this share of each state, and is sure in enough wake.
_RECOGNISED, _SURE_IN_WAKE = 0.6, 0.3
#: It never does in slow wake, where it is right only by luck. That has less 30-45 Hz activity,
#: as a log ratio to 4-13 Hz, than the wake of the healthy development nights.
_FAST_ACTIVITY, _SLOW_UNDER = 10, -4.0
#: How far the log odds may rise over those of a general model that recognises the patient.
_LEEWAY_ABOVE, _NO_LIMIT = 1.0, 1000.0
#: It serves in wake if it is sure of this share, and in sleep if it is sure of no more than that.
_SERVES_IN_WAKE, _SERVES_IN_SLEEP = 0.6, 0.15
#: The threshold lies at least this far from usual sleep to usual wake.
_TOWARDS_WAKE = 0.65
#: It also clears this share of the held-out sleep, by a margin of so many of the score's
#: deviations over the root of the number of checks, in the state that has fewer.
_SLEEP_CLEARED, _MARGIN = 0.98, 1.6
#: A few checks of sleep may all miss light sleep, which lies just under wake. So unless the general
#: model recognises the patient, this share of the marked wake, the least wakeful, is given up.
_WAKE_GIVEN_UP = 0.2
#: Wake that barely varies has no drowsy part, so all that is this far from sleep to wake is kept.
_PLAINLY_AWAKE = 0.8
#: The least distance between the two states, and between wake's boundary and the threshold.
_LEAST_GAP, _LEAST_DOUBT = 0.1, 0.25
#: That distance where blinks must earn the EEG no allowance. A probability needs some slope.
_NO_ALLOWANCE = 0.05
#: How far from a marked state is still like it, in deviations. A general model that recognises
#: the patient knows what is neither wake nor sleep, so distance need do less.
_FARTHEST, _FARTHEST_IF_RECOGNISED = 1.8, 3.0
#: Sleep has stages that a few checks may miss, and the gate is closed in it either way.
_FARTHEST_FROM_SLEEP = 3.0
_RIDGE = 0.02
#: The log odds of `OTHER` may pass nine tenths of a state's by this much.
_OTHER_MARGIN = 2.0
#: They may always reach these, in wake and in sleep.
_OTHER_ALLOWED = (-2.0, 0.0)
_USUAL_GATE = GateSettings()


@dataclass(frozen=True)
class Electrode:
    """One electrode through all the recordings. Rows that are not `good` hold zeros."""

    label: str
    good: np.ndarray
    seen: Evidence
    general: np.ndarray

    @classmethod
    def of(cls, label: str, recordings: Sequence[Marked], general: Model) -> "Electrode":
        """Follow it with the general model, which forgets across gaps as it does live."""
        total = sum(len(each.onsets) for each in recordings)
        good, opinions = np.zeros(total, bool), np.zeros((total, len(general.classes)))
        seen, start = Evidence(np.zeros((total, COLUMNS)), np.zeros((total, COLUMNS))), 0
        for each in recordings:
            if label in each.electrodes:
                features = each.electrodes[label].features[: len(each.onsets)]
                usable = np.flatnonzero(np.isfinite(features).all(axis=1))
                forgets = np.diff(each.onsets[usable]) > (FORGET_AFTER + 0.5) * EPOCH_SECONDS
                for rows in filter(len, np.split(usable, np.flatnonzero(forgets) + 1)):
                    at = start + rows
                    good[at], opinions[at] = True, general.predict(features[rows])[0]
                    own = personal.evidence(general, features[rows], opinions[at], None)
                    seen.newest[at], seen.trailing[at] = own
            start += len(each.onsets)
        return cls(label, good, seen, opinions)

    @cached_property
    def spread(self) -> np.ndarray:
        return self.seen.newest[self.good].std(axis=0) + LEAST_SPREAD

    @cached_property
    def standard(self) -> np.ndarray:
        """The columns in deviations from this patient's mean, marked or not."""
        return (self.seen.newest - self.mean) / self.spread

    @cached_property
    def mean(self) -> np.ndarray:
        return self.seen.newest[self.good].mean(axis=0)

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.cov(self.standard[self.good].T)


class Learner:
    """Fits an electrode to the checks, and judges each block by a fit that did not see it.

    `eyes_agree` marks the epochs in which the eyes would lower what the gate asks of the EEG. They
    can only make the fit stricter, and it never takes them as an input. An electrode that
    `sees_blinks` learns them all the same, so it is no second witness beside them.
    """

    def __init__(
        self,
        electrode: Electrode,
        checks: Checks,
        eyes_agree: np.ndarray | bool = False,
        sees_blinks: bool = False,
    ) -> None:
        self._eyes_agree, self._sees_blinks = eyes_agree, sees_blinks
        self.electrode, self._checks = electrode, checks.only(electrode.good)
        self._blocks = checks.blocks()
        self._learnt = [self._checks.apart_from(block) for block in self._blocks]
        self._weights = [self._weigh(learnt) for learnt in self._learnt]
        self._scores = np.zeros(len(electrode.good))
        for block, weights in zip(self._blocks, self._weights, strict=True):
            self._scores[block] = (
                electrode.seen.rows(block).score(weights) - electrode.mean @ weights
            )
        self._sleep = float(np.median(self._scores[self._checks.asleep]))
        wake = float(np.median(self._scores[self._checks.awake]))
        self._gap = max(wake - self._sleep, _LEAST_GAP)
        self._margin = _MARGIN / min(self._checks.only(own).count for own in checks.states) ** 0.5

    @property
    def towards_wake(self) -> np.ndarray:
        """Each marked epoch's held-out score, from 0 at usual sleep to 1 at usual wake, or NaN."""
        return np.where(self._checks.marked, (self._scores - self._sleep) / self._gap, np.nan)

    def fit(self) -> Fit:
        """The fit to every check."""
        return self._complete(self._weigh(self._checks), self._checks)

    def held_out(self) -> list[np.ndarray]:
        """For each block, every epoch's probabilities by the fit that did not see the block."""
        fits = map(self._complete, self._weights, self._learnt)
        return [personal.probabilities(fit, self.electrode.seen) for fit in fits]

    def _weigh(self, checks: Checks) -> np.ndarray:
        """Weights for the columns of the evidence. The score's deviation is about 1."""
        electrode = self.electrode
        spectrum = electrode.standard[:, :DESCRIPTORS]
        usual = USUAL_WEIGHTS * _is_in_order(spectrum @ USUAL_WEIGHTS, checks)
        own = logistic_weights(spectrum[checks.awake], spectrum[checks.asleep], usual, _PULL)
        share = _SHARE_IF_RECOGNISED if self._is_recognised(checks) else 0.0
        weights = np.zeros(COLUMNS)
        weights[:DESCRIPTORS] = (1 - share) * own / ((spectrum[electrode.good] @ own).std() or 1.0)
        weights[GENERAL_WAKE] = share
        return weights / electrode.spread

    def _is_recognised(self, checks: Checks) -> bool:
        p_wake = self.electrode.general[:, 0]
        is_slow = self.electrode.seen.newest[:, _FAST_ACTIVITY] < _SLOW_UNDER
        return (
            _share(p_wake > 0.5, checks.awake) >= _RECOGNISED
            and _share(p_wake < 0.5, checks.asleep) >= _RECOGNISED
            and _share(p_wake >= _USUAL_GATE.close_threshold, checks.awake) > _SURE_IN_WAKE
            and _share(is_slow, checks.awake) < 0.5
        )

    def _complete(self, weights: np.ndarray, checks: Checks) -> Fit:
        """Scale the score so that the held-out threshold is the gate's usual probability."""
        threshold = self._threshold(checks)
        boundary = self._boundary(threshold)
        slope = logit(_USUAL_GATE.open_threshold) / (threshold - boundary)
        states = [state if state.any() else self._checks.marked for state in checks.states]
        newest = self.electrode.seen.newest
        other = [np.quantile(newest[state, GENERAL_OTHER], 0.9) for state in states]
        farthest = _FARTHEST_IF_RECOGNISED if self._is_recognised(checks) else _FARTHEST
        return Fit(
            weights=slope * weights,
            bias=np.array([-slope * (boundary + self.electrode.mean @ weights)]),
            leeway=self._leeway(checks),
            centre=np.array([newest[state].mean(axis=0) for state in states]),
            whitening=np.array([self._whitening(state) for state in states]),
            farthest=np.array([farthest, _FARTHEST_FROM_SLEEP]),
            most_other=np.maximum(np.array(other) + _OTHER_MARGIN, _OTHER_ALLOWED),
        )

    def _threshold(self, checks: Checks) -> float:
        """The score at which the EEG is sure by itself. The eyes have no say in it."""
        over_sleep = max(
            self._sleep + _TOWARDS_WAKE * self._gap, self._top(self._checks.asleep) + self._margin
        )
        if self._is_recognised(checks):
            return over_sleep
        return max(over_sleep, _least_wake_kept(self._scores, self._checks))

    def _boundary(self, threshold: float) -> float:
        """The score of even odds. It is all that the gate needs while the eyes agree, so it clears
        the sleep in which they did."""
        if self._sees_blinks:
            return threshold - _NO_ALLOWANCE * self._gap
        usual = min(self._sleep + self._gap / 2, threshold - _LEAST_DOUBT * self._gap)
        asleep = self._checks.asleep
        misleading = min(self._top(asleep & self._eyes_agree), self._top(asleep))
        return max(usual, misleading + self._margin / 2)

    def _top(self, among: np.ndarray) -> float:
        """How high the held-out scores of these epochs of sleep get, however deep others are.

        One epoch cannot open the gate, so each counts for no more than the one before it.
        """
        asleep, scores = self._checks.asleep, self._scores
        follows_sleep = asleep[1:] & asleep[:-1]
        lasting = np.minimum(scores[1:], scores[:-1])[follows_sleep & among[1:]]
        heights = lasting if follows_sleep.any() else scores[among]
        return float(np.quantile(heights, _SLEEP_CLEARED)) if len(heights) else -np.inf

    def _veto(self, checks: Checks) -> float:
        """The leeway above that shuts the gate on what the general model ranks under most wake."""
        log_odds = self.electrode.seen.newest[:, GENERAL_WAKE]
        if not (all(map(np.any, checks.states)) and _is_in_order(log_odds, checks)):
            return _NO_LIMIT
        return max(logit(_USUAL_GATE.open_threshold) - _least_wake_kept(log_odds, checks), 0.0)

    def _leeway(self, checks: Checks) -> np.ndarray:
        """A few checks must not undo what the general model already does well."""
        if not self._is_recognised(checks):
            return np.array([_NO_LIMIT, self._veto(checks)])
        p_wake = self.electrode.general[:, 0]
        is_sure = p_wake >= _USUAL_GATE.open_threshold
        suffices = is_sure | (self._eyes_agree & (p_wake >= THRESHOLD_WITH_EYES))
        serves = _share(suffices, checks.asleep) <= _SERVES_IN_SLEEP and not self._sees_blinks
        below = 0.0 if serves else _NO_LIMIT
        above = 0.0 if _share(is_sure, checks.awake) >= _SERVES_IN_WAKE else _LEEWAY_ABOVE
        return np.array([below, above])

    def _whitening(self, state: np.ndarray) -> np.ndarray:
        """A few checks show too little of a state's variety, so all the EEG lends half of it."""
        electrode = self.electrode
        own = np.cov(electrode.standard[state].T, bias=True)
        covariance = (own + electrode.covariance) / 2 + _RIDGE * np.eye(COLUMNS)
        root = np.linalg.cholesky(np.linalg.inv(covariance))
        return root / electrode.spread[:, None] / np.sqrt(COLUMNS)


def logistic_weights(
    awake: np.ndarray, asleep: np.ndarray, usual: np.ndarray, pull: float
) -> np.ndarray:
    """A logistic regression that is pulled towards `usual`, where scikit-learn's pulls to zero.

    The two states weigh the same, since how often one was marked is not its odds.
    """
    if not (len(awake) and len(asleep)):
        return usual
    signed = np.block([[awake, np.ones((len(awake), 1))], [-asleep, -np.ones((len(asleep), 1))]])
    shares = np.concatenate([np.full(len(rows), 0.5 / len(rows)) for rows in (awake, asleep)])

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        margins, away = signed @ weights, np.append(weights[:-1] - usual, 0.0)
        value = shares @ np.logaddexp(0, -margins) + pull / 2 * away @ away
        return value, pull * away - (shares * expit(-margins)) @ signed

    return minimize(loss, np.append(usual, 0.0), jac=True, method="L-BFGS-B").x[:-1]


def _least_wake_kept(scores: np.ndarray, checks: Checks) -> float:
    wake, sleep = (np.median(scores[state]) for state in checks.states)
    plainly_awake = sleep + _PLAINLY_AWAKE * (wake - sleep)
    return float(min(np.quantile(scores[checks.awake], _WAKE_GIVEN_UP), plainly_awake))


def _share(is_so: np.ndarray, among: np.ndarray) -> float:
    return (is_so & among).sum() / max(among.sum(), 1)


def _is_in_order(scores: np.ndarray, checks: Checks) -> bool:
    asleep = np.sort(scores[checks.asleep])
    pairs_in_order = np.searchsorted(asleep, scores[checks.awake]).sum()
    return bool(pairs_in_order >= _IN_ORDER * len(asleep) * checks.awake.sum())

"""From each electrode's epoch to one score: the model, its memories, the pool and the gate."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rtsleep.features.vigilance import Vigilance, spectral_entropy
from rtsleep.gate import Gate
from rtsleep.models.model import Memory, Model
from rtsleep.models.pooling import LastOpinions, pool, pool_wake
from rtsleep.signal.faults import NON_FINITE, OK
from rtsleep.stages import OTHER, UNSCORED

#: After this many unscored epochs in a row (5 min), the model forgets what came before.
FORGET_AFTER = 10
_WAKE_CLASS = 0
_EVEN_ODDS = 0.5


@dataclass(frozen=True)
class EpochScore:
    """One row of the scores CSV. `p_wake` is None if there are no `probabilities`.

    `electrodes` names those that were pooled. Two scores that differ only in names are equal.
    `entropy` is the spectrum's, from 0 to 1, and `vigilance` its percentile among earlier epochs.
    `blinks` is their number, and `eyelids` the share of the time seen with the lids open. Each is
    None where the eyes were not watched in that way, or could not be.
    """

    epoch: int
    onset: float
    stage: str
    p_wake: float | None
    quality: str
    gate: str
    reason: str
    probabilities: Mapping[str, float] = field(default_factory=dict)
    electrodes: tuple[str, ...] = field(default=(), compare=False)
    entropy: float | None = None
    vigilance: float | None = None
    blinks: int | None = None
    eyelids: float | None = None


class _Track:
    """The model as it follows one electrode, with a memory of that electrode alone."""

    def __init__(self, model: Model) -> None:
        self._model, self._features = model, model.features
        self._memory: Memory = None
        self._last_scored = 0
        self._before: tuple[int, Memory] = 0, None  # the same two, an epoch ago

    def predict(self, epoch: int, features: np.ndarray) -> tuple[np.ndarray, Memory]:
        """An epoch's class probabilities, and the memory to `keep` once the epoch is done."""
        if epoch - self._last_scored > FORGET_AFTER:
            self._memory = None
        probabilities, memory = self._model.predict(features[None], self._memory)
        return probabilities[0], memory

    def keep(self, epoch: int, memory: Memory) -> None:
        self._before = self._last_scored, self._memory
        self._last_scored = epoch
        self._memory = memory

    def forget_from(self, epoch: int) -> None:
        """Remember only what came before `epoch`, or nothing if that is too far back."""
        while self._last_scored >= epoch and self._memory is not None:
            self._last_scored, self._memory = self._before
            self._before = 0, None

    def p_wake(self, window: np.ndarray) -> float:
        """Score 30 s of signal, and leave the memory as it was."""
        features = self._features.compute(window)
        probabilities, _ = self._model.predict(features[None], self._memory)
        return float(probabilities[0, _WAKE_CLASS])

    def p_wake_newest(self, window: np.ndarray) -> float:
        """Score a window's newest third alone, mirrored to full length.

        A few seconds of blinks or muscle at its start make a whole window look awake.
        """
        if not self._features.mirrorable:
            return 1.0
        newest = window[:, -window.shape[1] // 3 :]
        return self.p_wake(np.concatenate([newest, newest[:, ::-1], newest], axis=1))


class Stager:
    """Scores the electrodes that it is handed, by their place in `names`, and tells the gate."""

    def __init__(self, model: Model, gate: Gate, names: Sequence[str]) -> None:
        self._model, self._gate, self._names = model, gate, names
        self._tracks = [_Track(model.on_electrode(name, n)) for n, name in enumerate(names)]
        self._opinions = LastOpinions()
        self.vigilance = Vigilance()

    def score_step(self, windows: Mapping[int, np.ndarray], trusted: Collection[int]) -> None:
        """Let the gate hear of the sliding window, at a step between two epochs' ends."""
        p_wakes = {n: self._tracks[n].p_wake(window) for n, window in windows.items()}
        self._gate.glance(self._p_wake_for_gate(p_wakes, trusted), self._p_wake_newest(windows))

    def forget_from(self, epoch: int) -> None:
        """A stimulus has turned out to lie in this epoch, so the model must not remember it."""
        for track in self._tracks:
            track.forget_from(epoch)

    def score(
        self,
        epoch: int,
        onset: float,
        features: Mapping[int, np.ndarray],
        quality: str,
        now: float,
        windows: Mapping[int, np.ndarray] | None = None,
        trusted: Collection[int] = (0,),
        clean: float = 1.0,
    ) -> EpochScore:
        """`features` has a row for each electrode to pool. A table has no `windows`."""
        predictions = {
            number: self._tracks[number].predict(epoch, row)
            for number, row in features.items()
            if math.isfinite(sum(row.tolist()))
        }
        if not any(number in trusted for number in predictions):
            quality = NON_FINITE if quality == OK else quality
            self._gate.epoch(now, UNSCORED, None, quality)
            gate = self._gate.state(now)
            return EpochScore(epoch, onset, UNSCORED, None, quality, gate.word, gate.reason)

        own = {number: probabilities for number, (probabilities, _) in predictions.items()}
        pooled = pool(list(own.values())).tolist()
        by_class = dict(zip(self._model.classes, pooled, strict=True))
        stage = stage_of(by_class)
        p_wakes = {number: float(own[number][_WAKE_CLASS]) for number in own}
        self._opinions.note(epoch, p_wakes)
        for_gate, newest = self._p_wake_for_gate(p_wakes, trusted), 1.0
        _, closing = self._gate.thresholds
        if windows and for_gate >= closing:
            newest = self._p_wake_newest({number: windows[number] for number in own})
        for number, (_, memory) in predictions.items():
            self._tracks[number].keep(epoch, memory)
        entropy = vigilance = None
        if windows:
            entropy = round(sum([spectral_entropy(windows[n][0]) for n in own]) / len(own), 4)
            vigilance = self.vigilance.rank(entropy)
        self._gate.epoch(
            now,
            stage,
            for_gate,
            quality,
            newest,
            doubted_by=self._doubter(p_wakes),
            clean=clean,
            vigilance=vigilance,
        )
        gate = self._gate.state(now)
        names = tuple(self._names[number] for number in own if self._names[number])
        outcome = stage, pooled[_WAKE_CLASS], quality, gate.word, gate.reason
        return EpochScore(epoch, onset, *outcome, by_class, names, entropy, vigilance)

    def _p_wake_for_gate(self, p_wakes: Mapping[int, float], trusted: Collection[int]) -> float:
        """Electrodes that are returning, or have just failed, can lower it but never raise it."""
        heard = list(p_wakes.values())
        if len(trusted) == len(heard) == len(self._tracks):
            return pool_wake(heard)
        of_trusted = [p_wake for number, p_wake in p_wakes.items() if number in trusted]
        with_absent = [*heard, *self._opinions.of_absent(p_wakes).values()]
        return min(pool_wake(heard), pool_wake(of_trusted), pool_wake(with_absent))

    def _doubter(self, p_wakes: Mapping[int, float]) -> str:
        """Name a failed electrode whose doubt still stands against those that are sure of wake."""
        absent, (sure, _) = self._opinions.of_absent(p_wakes), self._gate.thresholds
        if not absent:
            return ""
        doubter = min(absent, key=absent.__getitem__)
        if absent[doubter] < sure <= pool_wake(list(p_wakes.values())):
            return f"electrode {self._names[doubter]} doubted it, then failed"
        return ""

    def _p_wake_newest(self, windows: Mapping[int, np.ndarray]) -> float:
        """Rescaled to be even odds at the model's own threshold, or the gate's if lower."""
        pooled = pool_wake([self._tracks[n].p_wake_newest(window) for n, window in windows.items()])
        threshold = min(self._model.newest_threshold, *self._gate.thresholds)
        for_wake, against = pooled * (1 - threshold), (1 - pooled) * threshold
        return for_wake / (for_wake + against)


def stage_of(probabilities: Mapping[str, float]) -> str:
    """The likeliest stage, or `?` where wake and natural sleep together are the less likely."""
    is_natural = probabilities.get(OTHER, 0.0) <= _EVEN_ODDS
    is_known = sum(probabilities.values()) > 0  # which NaN is not
    if not (is_natural and is_known):
        return UNSCORED
    return max((name for name in probabilities if name != OTHER), key=probabilities.__getitem__)

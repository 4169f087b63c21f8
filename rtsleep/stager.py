"""From each electrode's epoch to one score: the model, its memories, the pool and the gate."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.vigilance import Vigilance, spectral_entropy
from rtsleep.gate import Gate
from rtsleep.models.model import Memory, Model, ModelError
from rtsleep.models.panel import opinions_in
from rtsleep.models.pooling import LastOpinions, pool, pool_wake
from rtsleep.signal.faults import NON_FINITE, OK
from rtsleep.stages import COVERS, OTHER, UNSCORED, in_words, is_among

#: After this many unscored epochs in a row (5 min), the model forgets what came before.
FORGET_AFTER = 10
#: A model with a memory is warming up until it has so many epochs in it.
WARM_UP_EPOCHS = 16
#: The quality of an epoch whose signal was good, but on which the model failed.
MODEL_FAILED = "model"
_WAKE_CLASS = 0
_EVEN_ODDS = 0.5


@dataclass(frozen=True)
class EpochScore:
    """One row of the scores CSV. `p_wake` is None if there are no `probabilities`.

    `electrodes` names those that were pooled. Two scores that differ only in names are equal.
    `entropy` is the spectrum's, from 0 to 1, and `vigilance` its percentile among earlier epochs.
    `blinks` is their number, and `eyelids` the share of the time seen with the lids open. Each is
    None where the eyes were not watched in that way, or could not be. `disagreement` gives each
    member's stage where a panel's differ, as in `default W; gssc N1`. While `warming_up`, the model
    has too few earlier epochs to be at its best.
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
    disagreement: str = ""
    warming_up: bool = False


class ElectrodeMemory(NamedTuple):
    """A model's `memory` of one electrode: of so many `epochs`, up to the one numbered `last`."""

    memory: Memory = None
    epochs: int = 0
    last: int = 0


def target_classes(model: Model, stages: Sequence[str]) -> list[int]:
    """Which of a model's classes make up the stages in which the gate opens."""
    found = [number for number, name in enumerate(model.classes) if is_among(name, stages)]
    covered = {part for number in found for part in COVERS[model.classes[number]]}
    if any(not COVERS[stage] <= covered for stage in stages):
        raise RtsleepError(
            f"The model '{model.name}' cannot tell {in_words(stages)} from the other stages; "
            "choose a model that can, such as default, or change gate.stages."
        )
    return found


class _ElectrodeModel:
    """The model as it follows one electrode, with a memory of that electrode alone."""

    def __init__(self, model: Model, target: list[int]) -> None:
        self._model, self._features, self._target = model, model.features, target
        self.remembered = self._before = ElectrodeMemory()  # now, and an epoch ago

    def predict(self, epoch: int, features: np.ndarray) -> tuple[np.ndarray, Memory]:
        """An epoch's class probabilities, and the memory to `keep` once the epoch is done."""
        if epoch - self.remembered.last > FORGET_AFTER:
            self.remembered = ElectrodeMemory()
        return self._ask(features)

    def _ask(self, features: np.ndarray) -> tuple[np.ndarray, Memory]:
        (probabilities,), memory = self._model.predict(features[None], self.remembered.memory)
        if not math.isfinite(probabilities.sum()):
            raise ModelError(f"'{self._model.name}' gave NaN or infinity")
        return probabilities, memory

    def keep(self, epoch: int, memory: Memory) -> None:
        self._before, self.remembered = (
            self.remembered,
            ElectrodeMemory(memory, self.remembered.epochs + 1, epoch),
        )

    def forget_from(self, epoch: int) -> None:
        """Remember only what came before `epoch`, or nothing if that is too far back."""
        while self.remembered.last >= epoch and self.remembered.memory is not None:
            self.remembered, self._before = self._before, ElectrodeMemory()

    def share_of_target(self, probabilities: np.ndarray) -> float:
        return min(float(probabilities[self._target].sum()), 1.0)  # it may round to more

    def p_target(self, window: np.ndarray) -> float:
        """Score 30 s of signal, and leave the memory as it was."""
        probabilities, _ = self._ask(self._features.compute(window))
        return self.share_of_target(probabilities)

    def p_target_newest(self, window: np.ndarray) -> float:
        """Score a window's newest third alone, mirrored to full length.

        A few seconds of blinks or muscle at its start make a whole window look awake.
        """
        newest = window[:, -window.shape[1] // 3 :]
        return self.p_target(np.concatenate([newest, newest[:, ::-1], newest], axis=1))


class Stager:
    """Scores the electrodes that it is handed, by their place in `names`, and tells the gate.

    `p_target` is the probability of the gate's stages together: that of wake, unless they are set.
    """

    def __init__(self, model: Model, gate: Gate, names: Sequence[str]) -> None:
        self._model, self._gate, self._names = model, gate, names
        target = target_classes(model, gate.settings.stages)
        self._tracks = [
            _ElectrodeModel(model.on_electrode(name, n), target) for n, name in enumerate(names)
        ]
        self._opinions = LastOpinions()
        self.vigilance = Vigilance()
        self.is_warming_up = False  # when it gave its newest score

    def memories(self) -> dict[str, ElectrodeMemory]:
        """What the model remembers, by electrode."""
        return {
            name: track.remembered for name, track in zip(self._names, self._tracks, strict=True)
        }

    def resume(self, memories: Mapping[str, ElectrodeMemory]) -> None:
        """Go on from another run's `memories`, whose epochs are numbered as in this one."""
        for name, track in zip(self._names, self._tracks, strict=True):
            track.remembered = memories.get(name, track.remembered)

    def score_step(self, windows: Mapping[int, np.ndarray], trusted: Collection[int]) -> None:
        """Let the gate hear of the sliding window, at a step between two epochs' ends."""
        try:
            p_targets = {n: self._tracks[n].p_target(window) for n, window in windows.items()}
            newest = self._p_target_newest(windows)
        except ModelError as error:
            self._gate.model_failed(error.failure)
        else:
            self._gate.sliding_window(self._p_target_for_gate(p_targets, trusted), newest)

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
        rows = {n: row for n, row in features.items() if math.isfinite(sum(row.tolist()))}
        if any(number in trusted for number in rows):
            try:
                return self._staged(epoch, onset, rows, quality, now, windows, trusted, clean)
            except ModelError as error:
                self._gate.model_failed(error.failure)
                quality = MODEL_FAILED
        quality = NON_FINITE if quality == OK else quality
        self._gate.epoch(now, UNSCORED, None, quality)
        gate = self._gate.state(now)
        return EpochScore(epoch, onset, UNSCORED, None, quality, gate.word, gate.reason)

    def _staged(
        self,
        epoch: int,
        onset: float,
        features: Mapping[int, np.ndarray],
        quality: str,
        now: float,
        windows: Mapping[int, np.ndarray] | None,
        trusted: Collection[int],
        clean: float,
    ) -> EpochScore:
        predictions = {n: self._tracks[n].predict(epoch, row) for n, row in features.items()}
        own = {number: probabilities for number, (probabilities, _) in predictions.items()}
        pooled = pool(list(own.values())).tolist()
        by_class = dict(zip(self._model.classes, pooled, strict=True))
        stage = stage_of(by_class)
        p_targets = {number: self._tracks[number].share_of_target(own[number]) for number in own}
        self._opinions.note(epoch, p_targets)
        for_gate, newest = self._p_target_for_gate(p_targets, trusted), 1.0
        _, closing = self._gate.thresholds
        if windows and for_gate >= closing:
            newest = self._p_target_newest({number: windows[number] for number in own})
        self._gate.model_failed("")
        for number, (_, memory) in predictions.items():
            self._tracks[number].keep(epoch, memory)
        self.is_warming_up = all(
            kept.memory is not None and kept.epochs <= WARM_UP_EPOCHS
            for kept in (self._tracks[number].remembered for number in own)
        )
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
            doubted_by=self._doubter(p_targets) or ("warming up" if self.is_warming_up else ""),
            clean=clean,
            vigilance=vigilance,
        )
        gate = self._gate.state(now)
        names = tuple(self._names[number] for number in own if self._names[number])
        outcome = stage, pooled[_WAKE_CLASS], quality, gate.word, gate.reason
        more = by_class, names, entropy, vigilance
        return EpochScore(
            epoch,
            onset,
            *outcome,
            *more,
            disagreement=self._disagreement(own),
            warming_up=self.is_warming_up,
        )

    def _disagreement(self, heard: Collection[int]) -> str:
        """Each member's stage is pooled over the electrodes, as if it scored alone."""
        by_electrode = [opinions_in(self._model, self._tracks[n].remembered.memory) for n in heard]
        stages = {}
        for member, classes in by_electrode[0].items():
            pooled = pool([np.array([*own[member].values()]) for own in by_electrode])
            stages[member] = stage_of(dict(zip(classes, pooled, strict=True)))
        if len(set(stages.values())) < 2:
            return ""
        return "; ".join(f"{member} {stage}" for member, stage in stages.items())

    def _p_target_for_gate(self, p_targets: Mapping[int, float], trusted: Collection[int]) -> float:
        """Electrodes that are returning, or have just failed, can lower it but never raise it."""
        heard = list(p_targets.values())
        if len(trusted) == len(heard) == len(self._tracks):
            return pool_wake(heard)
        of_trusted = [p for number, p in p_targets.items() if number in trusted]
        with_absent = [*heard, *self._opinions.of_absent(p_targets).values()]
        return min(pool_wake(heard), pool_wake(of_trusted), pool_wake(with_absent))

    def _doubter(self, p_targets: Mapping[int, float]) -> str:
        """Name a failed electrode whose doubt still stands against those that are sure of wake."""
        absent, (sure, _) = self._opinions.of_absent(p_targets), self._gate.thresholds
        if not absent:
            return ""
        doubter = min(absent, key=absent.__getitem__)
        if absent[doubter] < sure <= pool_wake(list(p_targets.values())):
            return f"electrode {self._names[doubter]} doubted it, then failed"
        return ""

    def _p_target_newest(self, windows: Mapping[int, np.ndarray]) -> float:
        """Rescaled to be even odds at the model's own threshold, or the gate's if lower."""
        pooled = pool_wake(
            [self._tracks[n].p_target_newest(window) for n, window in windows.items()]
        )
        own = self._model.newest_threshold if self._gate.settings.is_for_wake else _EVEN_ODDS
        threshold = min(own, *self._gate.thresholds)
        for_wake, against = pooled * (1 - threshold), (1 - pooled) * threshold
        return for_wake / (for_wake + against)


def stage_of(probabilities: Mapping[str, float]) -> str:
    """The likeliest stage, or `?` where wake and natural sleep together are the less likely."""
    is_natural = probabilities.get(OTHER, 0.0) <= _EVEN_ODDS
    is_known = sum(probabilities.values()) > 0  # which NaN is not
    if not (is_natural and is_known):
        return UNSCORED
    return max((name for name in probabilities if name != OTHER), key=probabilities.__getitem__)

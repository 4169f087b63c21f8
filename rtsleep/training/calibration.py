"""A wake/sleep model for one patient, judged against `default` on held-out blocks of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtsleep.batch.extraction import extract
from rtsleep.config import GateSettings
from rtsleep.errors import RtsleepError
from rtsleep.features.sets import feature_set
from rtsleep.files import session
from rtsleep.files.hypnograms.alignment import Target, align
from rtsleep.files.hypnograms.read import read_hypnogram
from rtsleep.files.night import Night
from rtsleep.models.model import Model
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE, collapse
from rtsleep.training import metrics
from rtsleep.training.classic import fit_classic
from rtsleep.training.datasets import Reading, hide, load_night
from rtsleep.training.learners import logistic
from rtsleep.training.protocols import Judged, judge

FEATURES = "jain2021"
FEWEST_EPOCHS = 20
_BLOCKS = 5
_GUARD = 2  # epochs either side of a held-out block that are not learnt from
_CARE_SECONDS = 120
_WORTHWHILE_GAIN, _TOLERABLE_OPEN_IN_SLEEP = 0.02, 0.01


@dataclass(frozen=True)
class Figures:
    """How one model did on the held-out blocks."""

    wake_found: float
    sleep_found: float
    kappa: float
    open_in_sleep: float
    open_in_wake: float

    @property
    def balanced_accuracy(self) -> float:
        return (self.wake_found + self.sleep_found) / 2


@dataclass(frozen=True)
class Calibration:
    """The model fitted on every label, and the comparison."""

    model: Model
    patient: Figures
    default: Figures

    @property
    def is_better(self) -> bool:
        """Clearly more accurate, with a gate that is as safe and opens nearly as often."""
        gain = self.patient.balanced_accuracy - self.default.balanced_accuracy
        allowed = max(self.default.open_in_sleep, _TOLERABLE_OPEN_IN_SLEEP)
        useful = self.patient.open_in_wake >= 0.75 * self.default.open_in_wake
        return gain >= _WORTHWHILE_GAIN and self.patient.open_in_sleep <= allowed and useful


def stages_from_marks(
    marks: Sequence[session.Event], onsets: np.ndarray, lasting: float
) -> np.ndarray:
    """An eye mark holds until the next, for at most `lasting` seconds. Care is left out."""
    states = {session.EYES_OPEN: WAKE, session.EYES_CLOSED: "SLEEP"}
    eyes = sorted(mark for mark in marks if mark.kind in states)
    stages, ends = np.full(len(onsets), UNSCORED, "U5"), onsets + EPOCH_SECONDS
    for mark, following in zip(eyes, [*eyes[1:], None], strict=False):
        until = min(mark.onset + lasting, following.onset if following else np.inf)
        # An epoch may reach into a mark that only repeats this one.
        repeated = (
            following is not None and following.kind == mark.kind and until == following.onset
        )
        stages[(onsets >= mark.onset) & ((onsets if repeated else ends) <= until)] = states[
            mark.kind
        ]
    for mark in marks:
        if mark.kind == session.CARE:
            stages[(ends > mark.onset) & (onsets < mark.onset + _CARE_SECONDS)] = UNSCORED
    return stages


def patient_nights(path: Path, reading: Reading, lasting: float) -> list[Night]:
    """A recording with its hypnogram, or each run of a session with its marks or a hypnogram."""
    if not path.is_dir():
        return [load_night(path, reading)]
    stored, nights = session.Session(path), []
    marks, true_onsets = stored.marks(), {score.epoch: score.onset for score in stored.scores()}
    hypnogram = None
    if reading.hypnogram and true_onsets:
        target = Target(f"'{path}'", max(true_onsets.values()) + EPOCH_SECONDS, stored.start)
        hypnogram = align(read_hypnogram(reading.hypnogram, reading.hints), target, reading.hints)
    for run in stored.runs:
        blocks = stored.blocks(run, reading.channels)
        night = extract(blocks, run["sampling_frequency"], feature_set(reading.feature_set))
        nominal = enumerate(night.onsets + run["onset"], run["first_epoch"])
        onsets = np.array([true_onsets.get(epoch, onset) for epoch, onset in nominal])
        if not len(onsets) or stored.start is None:
            continue
        if hypnogram is None:
            stages = stages_from_marks(marks, onsets, lasting)
        else:
            stages = hypnogram.stages_at(onsets)
        channels = reading.channels or tuple(run["signals"][:1])
        nights.append(
            replace(night, name=path.name, subject=path.name, channels=channels, stages=stages)
        )
    return nights


def calibrate(
    paths: Sequence[Path], reading: Reading, lasting: float, name: str, default: Model
) -> Calibration:
    """Fit, and compare on the same epochs. Each state's epochs are cut into five runs of time."""

    def read(features: str, again: bool = False) -> list[Night]:
        own = replace(reading, feature_set=features, hints=replace(reading.hints, quiet=again))
        nights = [night for path in paths for night in patient_nights(path, own, lasting)]
        return [replace(night, stages=_two_states(night)) for night in nights]

    nights = read(FEATURES)
    stages = np.array([stage for night in nights for stage in night.stages], str)
    awake, asleep = (int((stages == state).sum()) for state in (WAKE, "SLEEP"))
    if min(awake, asleep) < FEWEST_EPOCHS:
        raise RtsleepError(
            f"There are too few marks: they cover {awake / 2:g} min of good signal awake and "
            f"{asleep / 2:g} min asleep, and each needs {FEWEST_EPOCHS // 2} min; mark eyes open "
            "and eyes closed for longer, or give --hypnogram."
        )
    blocks = np.full(len(stages), -1)
    for state in (WAKE, "SLEEP"):
        (own,) = np.nonzero(stages == state)
        blocks[own] = np.arange(len(own)) * _BLOCKS // len(own)
    by_night = np.split(blocks, np.cumsum([len(night.stages) for night in nights])[:-1])
    gate, judged = GateSettings(), []
    for block in range(_BLOCKS):
        pairs = [(night, own == block) for night, own in zip(nights, by_night, strict=True)]
        model = _fit([hide(night, _widened(test)) for night, test in pairs])
        judged += [judge(model, hide(night, ~test), gate) for night, test in pairs if test.any()]
    model = replace(
        _fit(nights),
        name=name,
        channels=nights[0].channels,
        data=f"one patient: {awake} epochs awake and {asleep} asleep",
        subjects=tuple(sorted({night.subject for night in nights})),
    )
    baseline = [judge(default, night, gate) for night in read(default.feature_set, again=True)]
    return Calibration(model, _figures(judged), _figures(baseline))


def _two_states(night: Night) -> np.ndarray:
    return np.where(night.quality == "ok", [collapse(stage, 2) for stage in night.stages], UNSCORED)


def _widened(test: np.ndarray) -> np.ndarray:
    return np.convolve(test, np.ones(2 * _GUARD + 1))[_GUARD:-_GUARD] > 0


def _fit(nights: Sequence[Night]) -> Model:
    """Few labels call for few parameters. How long a state was marked is not its odds."""
    return fit_classic("calibrate", nights, 2, logistic, 0, balanced=True)


def _figures(judged: Sequence[Judged]) -> Figures:
    matrix = sum(metrics.confusion(one.night.stages, one.stages, 2) for one in judged)
    wake, sleep = np.diag(matrix) / np.sum(matrix, axis=1)
    gate = {name: figure["value"] or 0.0 for name, figure in metrics.gate_figures(judged).items()}
    return Figures(
        wake,
        sleep,
        metrics.kappa(np.array(matrix)) or 0.0,
        gate["open_in_sleep"],
        gate["open_in_wake"],
    )

"""A wake/sleep model for one patient, judged against `default` on held-out blocks of time."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsleep.config import GateSettings
from rtsleep.errors import RtsleepError
from rtsleep.models import personal
from rtsleep.models.model import PATIENT, Model
from rtsleep.stages import EPOCH_SECONDS, UNSCORED
from rtsleep.training.datasets import Reading
from rtsleep.training.personal.checks import FEWEST_EPOCHS, FEWEST_LOOKS, Checks, follows_a_gap
from rtsleep.training.personal.comparison import Comparison
from rtsleep.training.personal.electrode import Electrode, Learner
from rtsleep.training.personal.marked import Marked, read_marked
from rtsleep.trust.agreement import LEARNT_UNTIL
from rtsleep.trust.proposal import Advice, Figures, advise

_log = logging.getLogger(__name__)
FEATURES = "spectral"
#: A check is doubted if it scores this far towards the other state. At most this share are.
_DOUBTED_FROM, _MOST_DOUBTED = 0.75, 0.15
#: Wake needs every electrode, so one that opens under this share of the best one's is left out.
_SHARE_OF_THE_BEST = 0.6
_USUAL_GATE = GateSettings()


class TooFewMarksError(RtsleepError):
    """More marks, or marks that hold for longer, would mend it."""


@dataclass(frozen=True)
class Calibration:
    """The model, the comparison, and what was left out: a count of checks, and electrodes."""

    model: Model
    patient: Figures
    default: Figures
    doubted: int
    left_out: tuple[str, ...]

    @property
    def is_better(self) -> bool:
        return advise(self.patient, self.default) is Advice.OWN

    @property
    def learnt_from(self) -> str:
        on = f", on {', '.join(self.model.channels)}" if self.model.channels else ""
        words = f"It learnt from {self.model.data}{on}."
        if self.doubted:
            words += f" Checks set aside because the EEG plainly disagreed: {self.doubted}."
        if self.left_out:
            words += (
                f" Left out, as showing too little or no longer in use: {', '.join(self.left_out)}."
            )
        return words


def calibrate(
    paths: Sequence[Path],
    reading: Reading,
    lasting: float,
    name: str,
    default: Model,
    *,
    patient: str = "",
    gate: GateSettings = _USUAL_GATE,
    replays: bool = True,
) -> Calibration:
    """Calibrate on sessions, recordings or tables. An eye mark holds for `lasting` seconds.

    Without `replays`, a session's runs on a recording are left out: it may be anyone's.
    """
    recordings = [each for path in paths for each in read_marked(path, reading, lasting)]
    if not replays and any(each.is_replay for each in recordings):
        _log.warning("Replays of recordings are left out; to use one, name its session.")
        recordings = [each for each in recordings if not each.is_replay]
    return calibrate_on(recordings, name, default, patient=patient, gate=gate)


def calibrate_on(
    recordings: Sequence[Marked],
    name: str,
    default: Model,
    *,
    patient: str = "",
    gate: GateSettings = _USUAL_GATE,
) -> Calibration:
    """Fit the electrodes of the last recording that has marks. `gate` serves the comparison."""
    recordings = [each for each in recordings if (each.states != UNSCORED).any()]
    labels = list(recordings[-1].electrodes) if recordings else []
    marked = Checks.of(recordings)
    electrodes = _with_enough([Electrode.of(each, recordings, default) for each in labels], marked)
    marked = marked.only(np.any([electrode.good for electrode in electrodes], axis=0))
    checks = _without_doubted(marked, electrodes)
    comparison = Comparison(checks, np.concatenate([*map(follows_a_gap, recordings)]), gate)
    held_out = {learner: learner.held_out() for learner in (Learner(e, checks) for e in electrodes)}

    def figures(*learners: Learner) -> Figures:
        good = [learner.electrode.good for learner in learners]
        return comparison.figures(personal.CLASSES, good, [held_out[each] for each in learners])

    opens = {learner: figures(learner).open_in_wake for learner in held_out}
    kept = [each for each in opens if opens[each] >= _SHARE_OF_THE_BEST * max(opens.values())]
    channels = tuple(each.electrode.label for each in kept if each.electrode.label)
    model = personal.assemble(
        default,
        [learner.fit() for learner in kept],
        {PATIENT: patient, LEARNT_UNTIL: _learnt_until(recordings)},
        name=name,
        channels=channels,
        data=f"one patient: {checks.awake.sum()} epochs awake and {checks.asleep.sum()} asleep",
        subjects=tuple(sorted({each.name for each in recordings})),
    )
    every_label = dict.fromkeys(label for each in recordings for label in each.electrodes)
    general = [[electrode.general] * len(checks.blocks()) for electrode in electrodes]
    return Calibration(
        model,
        patient=figures(*kept),
        default=comparison.figures(default.classes, [each.good for each in electrodes], general),
        doubted=marked.count - checks.count,
        left_out=tuple(label for label in every_label if label and label not in channels),
    )


def _with_enough(electrodes: Sequence[Electrode], checks: Checks) -> list[Electrode]:
    """The electrodes that had a good signal in enough of the checks."""
    if enough := [each for each in electrodes if checks.only(each.good).are_enough]:
        return enough
    on_each = [checks.only(electrode.good) for electrode in electrodes]
    best = max(on_each, key=lambda own: own.marked.sum(), default=checks)
    awake, asleep = (state.sum() * EPOCH_SECONDS / 60 for state in best.states)
    raise TooFewMarksError(
        f"There are too few marks: they cover {awake:g} min of good signal awake and {asleep:g} "
        f"min asleep, and each needs {FEWEST_LOOKS} separate checks or "
        f"{FEWEST_EPOCHS * EPOCH_SECONDS // 60} min; mark eyes open and eyes closed more often, "
        "about ten times each."
    )


def _without_doubted(checks: Checks, electrodes: Sequence[Electrode]) -> Checks:
    """Set aside the few checks that a fit without them puts deep in the other state."""
    scores = np.array([Learner(electrode, checks).towards_wake for electrode in electrodes])
    wrongness = np.where(checks.awake, 1 - scores, scores)
    numbers = np.unique(checks.number[checks.marked])
    by_check = {
        n: np.nanmedian(wrongness[:, checks.marked & (checks.number == n)]) for n in numbers
    }
    worst = sorted(by_check, key=by_check.__getitem__, reverse=True)
    for number in worst[: round(_MOST_DOUBTED * len(worst))]:
        fewer = checks.only(checks.number != number)
        is_doubted = by_check[number] > _DOUBTED_FROM
        if is_doubted and all(fewer.only(each.good).are_enough for each in electrodes):
            checks = fewer
    return checks


def _learnt_until(recordings: Sequence[Marked]) -> dict[str, float]:
    """For each session, the end of the last epoch that was marked. Runs come in order."""
    return {
        each.session: float(each.onsets[each.states != UNSCORED][-1]) + EPOCH_SECONDS
        for each in recordings
        if each.session
    }

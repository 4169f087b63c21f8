"""A wake/sleep model for one patient, judged against a general one on held-out blocks of time."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsleep.config import GateSettings
from rtsleep.errors import RtsleepError
from rtsleep.features.sets import SIGNAL
from rtsleep.features.spectral import SPECTRAL
from rtsleep.models import personal
from rtsleep.models.file import load_model
from rtsleep.models.model import PATIENT, PERSONAL, Model
from rtsleep.stages import EPOCH_SECONDS, UNSCORED
from rtsleep.training.datasets import Reading
from rtsleep.training.personal.checks import (
    FEWEST_EPOCHS,
    FEWEST_IN_LOOKS,
    FEWEST_LOOKS,
    Checks,
    follows_a_gap,
)
from rtsleep.training.personal.comparison import Comparison
from rtsleep.training.personal.electrode import Electrode, Learner
from rtsleep.training.personal.eyes import Eyes
from rtsleep.training.personal.marked import Marked, read_marked
from rtsleep.trust.agreement import LEARNT_UNTIL
from rtsleep.trust.proposal import Advice, Figures, advise

_log = logging.getLogger(__name__)
#: A check is doubted if it scores this far towards the other state. At most this share are.
_DOUBTED_FROM, _MOST_DOUBTED = 0.75, 0.15
#: Wake needs every electrode, so one that opens under this share of the best one's is left out.
_SHARE_OF_THE_BEST = 0.6
_USUAL_GATE = GateSettings()


class TooFewMarksError(RtsleepError):
    """More marks, or marks that hold for longer, would mend it."""


@dataclass(frozen=True)
class Calibration:
    """The model, the comparison, and what was left out: a count of checks, and electrodes.

    `eyes_agree` is the share of marked wake and of marked sleep in which they plainly showed wake,
    if they are watched. The model `sees_blinks` if it had no electrode away from them.
    """

    model: Model
    patient: Figures
    default: Figures
    doubted: int
    left_out: tuple[str, ...]
    eyes_agree: tuple[float, float] | None
    sees_blinks: bool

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
                " Left out, as seeing blinks, showing too little or no longer in use: "
                f"{', '.join(self.left_out)}."
            )
        if self.eyes_agree:
            in_wake, in_sleep = self.eyes_agree
            words += (
                f" The figures and the advice are for a gate that watches the eyes, which showed "
                f"wake in {in_wake:.0%} of the marked wake and {in_sleep:.0%} of the marked sleep."
            )
        if self.sees_blinks:
            words += (
                " Its EEG sees the blinks too, so it may take blinks in sleep for wake; add an "
                "electrode away from the eyes, such as C3, and calibrate again."
            )
        return words


def to_build_on(name: str, *, is_chosen: bool) -> Model:
    """That model, or for a patient's own what it was built on, as that is today.

    A paper's model cannot be built on: `default` takes its place, unless it `is_chosen`.
    """
    model = load_model(name)
    if model.kind == PERSONAL:
        model = personal.general_of(model)
        with suppress(RtsleepError):  # it may have been a file
            model = load_model(model.name)
    if model.feature_set in (SPECTRAL.name, SIGNAL.name) and not model.is_personal:
        return model
    if is_chosen:
        raise RtsleepError(
            f"A calibration cannot build on '{model.name}'; give --model default, or a panel."
        )
    return load_model()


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
    eyes: str = "",
) -> Calibration:
    """Calibrate on sessions, recordings or tables. An eye mark holds for `lasting` seconds.

    Without `replays`, a session's runs on a recording are left out: it may be anyone's.
    `eyes` names the electrodes at which to seek blinks, in place of those that a session stored.
    """
    recordings = [each for path in paths for each in read_marked(path, reading, lasting, eyes)]
    replayed = [each for each in recordings if each.is_replay and not replays]
    if replayed:
        _log.warning("Replays of recordings are left out; to use one, name its session.")
        recordings = [each for each in recordings if not each.is_replay]
    try:
        return calibrate_on(recordings, name, default, patient=patient, gate=gate)
    except TooFewMarksError as error:
        count = sum(len(each.check_starts) for each in replayed)
        note = f" Checks left out, as made on a replay: {count}." if count else ""
        raise TooFewMarksError(f"{error}{note}") from None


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
    eyes = Eyes.of(recordings)
    apart = [each for each in electrodes if not recordings[-1].sees_blinks(each.label)]
    sees_blinks = eyes.has_electrodes and not apart
    if eyes.has_electrodes and apart:  # or blinks would count twice, as EEG and as eyes
        electrodes = apart
    marked = marked.only(np.any([electrode.good for electrode in electrodes], axis=0))
    checks = _without_doubted(marked, electrodes)
    watched = checks.only(eyes.alike)
    if not watched.are_enough:
        raise RtsleepError(
            "Too few of the marks were made while the eyes were watched, so the gate cannot be "
            f"judged; mark at least {FEWEST_LOOKS} checks of each kind with them watched, or give "
            "--eyes to seek blinks in the earlier sessions too."
        )
    comparison = Comparison(checks, np.concatenate([*map(follows_a_gap, recordings)]), gate, eyes)
    agree = comparison.eyes_agree()
    learners = [Learner(electrode, checks, agree, sees_blinks) for electrode in electrodes]
    held_out = {learner: learner.held_out() for learner in learners}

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
    in_wake, in_sleep = (float(agree[state].mean()) for state in watched.states)
    return Calibration(
        model,
        patient=figures(*kept),
        default=comparison.figures(default.classes, [each.good for each in electrodes], general),
        doubted=marked.count - checks.count,
        left_out=tuple(label for label in every_label if label and label not in channels),
        eyes_agree=(in_wake, in_sleep) if eyes.are_watched else None,
        sees_blinks=sees_blinks,
    )


def _with_enough(electrodes: Sequence[Electrode], checks: Checks) -> list[Electrode]:
    """The electrodes that had a good signal in enough of the checks."""
    if enough := [each for each in electrodes if checks.only(each.good).are_enough]:
        return enough
    on_each = {electrode.label: checks.only(electrode.good) for electrode in electrodes}
    label, best = max(on_each.items(), key=lambda own: own[1].marked.sum(), default=("", checks))
    minutes = EPOCH_SECONDS / 60
    awake, asleep = (state.sum() * minutes for state in best.states)
    lost = [made - kept for made, kept in zip(checks.looks, best.looks, strict=True)]
    left_out = (
        f" Checks left out, as {label or 'the EEG'} had a bad signal, was near an electrical "
        f"stimulus or was not in use: {lost[0]} awake and {lost[1]} asleep."
    )
    raise TooFewMarksError(
        f"There are too few marks: they cover {awake:g} min of good signal in {best.looks[0]} "
        f"checks awake, and {asleep:g} min in {best.looks[1]} asleep. Each needs "
        f"{FEWEST_IN_LOOKS * minutes:g} min in {FEWEST_LOOKS} checks, or else "
        f"{FEWEST_EPOCHS * minutes:g} min; mark eyes open and eyes closed more often, about ten "
        f"times each.{left_out if any(lost) else ''}"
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

"""A hypnogram, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.hypnograms.clock_times import Clock, usual_step
from rtsleep.limits import MAX_DAYS, MAX_SECONDS
from rtsleep.stages import EPOCH_SECONDS, HOUR_SECONDS, UNSCORED


@dataclass(frozen=True)
class Hints:
    """What the user says of a file: `--codes`, `--step`, `--column`, `--offset`, `--timezone`.

    `stream` is for stages among the markers of an XDF file.
    `own_scores` admits a scores CSV, which must otherwise not pass for an expert's work. `quiet`
    is for reading a file again, when its alignment has been told.
    """

    codes: str | None = None
    step: float | None = None
    column: str | None = None
    offset: float | None = None
    timezone: str | None = None
    stream: str = ""
    own_scores: bool = False
    quiet: bool = False

    def __post_init__(self) -> None:
        if self.step is not None and not 0 < self.step <= HOUR_SECONDS:
            raise RtsleepError(f"--step is {self.step:g}; give the seconds that one value covers.")


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """Stretches of one stage each, in order, with onsets and durations in seconds.

    It has a `clock` if the file says when onset 0 was. If it `is_list`, the file has no times at
    all, and onset 0 is merely its first line. `night_epochs` is each stretch's place in the
    original night, for excerpts. `alignment.align` lays it on a recording.
    """

    path: Path
    onsets: np.ndarray
    durations: np.ndarray
    stages: np.ndarray
    clock: Clock | None = None
    is_list: bool = False
    night_epochs: np.ndarray | None = None

    @property
    def end(self) -> float:
        return float((self.onsets + self.durations).max())

    def stretch_at(self, onsets: np.ndarray) -> np.ndarray:
        """For epochs at these onsets, a stretch with the stage that fills most of each, or -1."""
        seconds = np.asarray(onsets, float)[:, None] + np.arange(EPOCH_SECONDS) + 0.5
        found = np.searchsorted(self.onsets, seconds, side="right") - 1
        found[seconds >= (self.onsets + self.durations)[found]] = -1
        kinds = np.append(np.unique(self.stages, return_inverse=True)[1], -1)[found]
        support = np.zeros(found.shape, np.int8)
        for kind in np.unique(kinds):
            own = kinds == kind
            support += own * own.sum(axis=1, keepdims=True, dtype=np.int8)
        return found[np.arange(len(found)), support.argmax(axis=1)]

    def stages_at(self, onsets: np.ndarray) -> np.ndarray:
        """The stage of the epoch at each onset, and `?` outside the hypnogram."""
        return np.append(self.stages, UNSCORED)[self.stretch_at(onsets)]

    def epochs(self) -> np.ndarray:
        """The stage of each 30 s from onset 0 to the end."""
        return self.stages_at(np.arange(0, self.end - EPOCH_SECONDS / 2, EPOCH_SECONDS))


def assemble(
    path: Path,
    onsets: Sequence[float] | np.ndarray,
    durations: Sequence[float] | np.ndarray,
    stages: Sequence[str],
    *,
    clock: Clock | None = None,
    is_list: bool = False,
    night_epochs: Sequence[float] | None = None,
    end: float = 0,
) -> Hypnogram:
    """Check and order what a reader found. `end` is that of the recording that holds them."""
    if not len(stages):
        raise RtsleepError(f"'{path}' holds no sleep stages; check that it is the hypnogram.")
    order = np.argsort(onsets, kind="stable")
    times, lengths = np.array(onsets, float)[order], np.array(durations, float)[order]
    labels = np.array(stages, "U5")[order]
    latest = max(np.abs(times).max(), lengths.max()) + lengths[-1]
    if not (lengths.min() >= 0 and latest <= MAX_SECONDS):
        raise RtsleepError(
            f"'{path}' has a negative duration or a time beyond the limit of {MAX_DAYS} days; "
            "check that its times are in seconds."
        )
    if not lengths.all():
        lengths = np.where(lengths, lengths, _until_the_next(path, times, lengths, labels, end))
    # A movement or an artefact may be marked on top of a stage. Two stages may not overlap.
    ends = times + lengths
    (staged,) = np.nonzero(labels != UNSCORED)
    for earlier, later in pairwise(staged):
        if times[later] < ends[earlier] - 1 and labels[later] != labels[earlier]:
            raise RtsleepError(
                f"'{path}' gives two stages for {times[later]:g} s ({labels[earlier]} and "
                f"{labels[later]}); keep one scoring in the file."
            )
        if labels[later] == labels[earlier]:
            ends[later] = max(ends[later], ends[earlier])
    kept = lengths > 0
    if len(staged):
        before = np.searchsorted(times[staged], times, side="right") - 1
        kept &= (labels != UNSCORED) | (before < 0) | (times >= ends[staged[before]] - 1e-3)
    if "S4" in labels:  # then the file's N3 is stage 3 alone
        labels[labels == "N3"] = "S3"
    places = None if night_epochs is None else np.array(night_epochs)[order][kept]
    return Hypnogram(path, times[kept], (ends - times)[kept], labels[kept], clock, is_list, places)


def _until_the_next(
    path: Path, times: np.ndarray, lengths: np.ndarray, labels: np.ndarray, end: float
) -> np.ndarray:
    """How long each label lasts if it has no duration: one epoch, or until the next stage."""
    is_stage = (labels != UNSCORED) | (lengths == 0)
    starts = np.unique(times[is_stage])
    if len(starts) < 2 and (end <= starts[0] or (labels == UNSCORED).all()):
        raise RtsleepError(f"'{path}' does not say how long a stage lasts; give --step in seconds.")
    repeats = (labels[is_stage][1:] == labels[is_stage][:-1]).any()
    epoch = usual_step(starts) if repeats else np.nan
    if labels_every_epoch := epoch <= 2 * EPOCH_SECONDS:
        end = starts[-1] + epoch
    elif labels[is_stage][-1] == UNSCORED:
        end = starts[-1]
    elif end <= starts[-1]:
        end = starts[-1] + np.diff(starts).min()
    lasting = np.append(starts, end)[starts.searchsorted(times, "right")] - times
    # An epoch that has no label of its own does not get the one before it.
    return np.where(lasting > 1.5 * epoch, epoch, lasting) if labels_every_epoch else lasting

"""A session as people see it, in the window and in the report. Blinding is done here alone."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import compress
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from rtsleep.config import MAX_STIMULUS_SECONDS, Config
from rtsleep.errors import RtsleepError
from rtsleep.files.config_file import checked_values
from rtsleep.files.stimuli import SessionStimulus
from rtsleep.gate.reasons import CLOSED, OPEN, Cause, Reason
from rtsleep.records.session import Event, Session, standing_marks
from rtsleep.records.study import is_session_blinded
from rtsleep.signal.faults import STIMULUS
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SECONDS, OTHER, UNSCORED

#: A start and an end, in seconds.
Span = tuple[float, float]
#: A mask is so much wider at each end, since a marker may be early or late.
_MARGIN_SECONDS = 0.5
_MASKED = Reason(Cause.STIMULATING)
_onset = attrgetter("onset")
_Timed = TypeVar("_Timed", EpochScore, Event, SessionStimulus)


class Run(NamedTuple):
    """One start of the scorer, which has the onsets from `start` until the next run's.

    `manifest` is its entry there, `utc_offset` is in seconds, and `config` has its gate and its
    protocol.
    """

    manifest: dict[str, Any]
    start: float
    end: float
    utc_offset: float
    config: Config

    def own(self, events: Iterable[_Timed]) -> list[_Timed]:
        return [event for event in events if self.start <= event.onset < self.end]


@dataclass(eq=False)
class SessionView:
    """A stored session, a run that is being scored, or a scored recording.

    Times are onsets, and onset 0 is the Unix time `zero`. `spectra` is by epoch, for whoever works
    them out. `versions` has each mark as it was first made, followed by its corrections.

    A `blinded` view knows of a stimulus only when it was given. It masks the signal from then
    until `settle_seconds` after its end. An epoch under a mask is hidden whole, with its gate.
    """

    zero: float = 0.0
    folder: Path | None = None
    states: int = 5
    blinded: bool = False
    settle_seconds: float = 0.0
    runs: list[Run] = field(default_factory=list)
    scores: list[EpochScore] = field(default_factory=list)
    spectra: dict[int, np.ndarray] = field(default_factory=dict)
    versions: list[list[Event]] = field(default_factory=list)
    gate_changes: list[Event] = field(default_factory=list)
    open_spans: list[Span] = field(default_factory=list)
    stimuli: list[SessionStimulus] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path, *, blinded: bool | None = None) -> Self:
        """It is blinded if the session is. Log it before you say otherwise."""
        stored = Session(folder)
        if stored.start is None:
            return cls(folder=folder)
        runs = _runs_of(stored)
        view = cls(
            zero=stored.start.timestamp(),
            folder=folder,
            states=len(set(stored.runs[-1]["model"].get("classes", ())) - {OTHER}) or 5,
            blinded=is_session_blinded(folder) if blinded is None else blinded,
            settle_seconds=max(run.config.stimulation.settle_seconds for run in runs),
            runs=runs,
            versions=stored.mark_versions(),
        )
        scores = {score.epoch: score for score in stored.scores()}
        view.take(sorted(scores.values(), key=_onset), stored.gate_changes(), stored.stimuli())
        return view

    def take(
        self, scores: list[EpochScore], changes: list[Event], stimuli: Iterable[SessionStimulus]
    ) -> None:
        """Fill an empty view with what its runs gave."""
        for stimulus in stimuli:
            self.add_stimulus(stimulus)
        masks = self.masks()
        is_masked = [_touches(masks, *_span_of(score)) for score in scores]
        self.scores = [
            _without_signal(score) if masked else score
            for score, masked in zip(scores, is_masked, strict=True)
        ]
        # The gate rests on a score until the next one.
        onsets = map(_onset, compress(scores, is_masked))
        hidden = joined((onset, onset + 2 * EPOCH_SECONDS) for onset in onsets)
        for run in self.runs:
            # A run that was killed logged no closing, so its gate is open until its last score.
            end = max((score.onset + EPOCH_SECONDS for score in run.own(scores)), default=-math.inf)
            own = run.own(_masked_changes(run.own(changes), hidden))
            self.gate_changes += own
            self.open_spans += _open_spans(own, end)

    @property
    def marks(self) -> list[Event]:
        return standing_marks(self.versions)

    def add_score(self, score: EpochScore) -> None:
        self.scores.append(_without_signal(score) if self.masks(*_span_of(score)) else score)

    def add_stimulus(self, stimulus: SessionStimulus) -> None:
        """Blinded, each has no label and counts as electrical. It may be announced late."""
        if self.blinded:
            stimulus = SessionStimulus(
                onset=stimulus.onset,
                duration=stimulus.duration,
                label="",
                electrical=True,
                gate=stimulus.gate,
                reason="",
                delivered=stimulus.delivered,
                attended=stimulus.attended,
            )
            self._hide(*self._mask_of(stimulus))
        insort(self.stimuli, stimulus, key=_onset)

    def masks(self, start: float = -math.inf, end: float = math.inf) -> list[Span]:
        """The stretches of signal between these onsets that must not be seen, in order."""
        if not self.blinded:
            return []
        after = self.settle_seconds + _MARGIN_SECONDS
        first = bisect_left(self.stimuli, start - after - MAX_STIMULUS_SECONDS, key=_onset)
        last = bisect_left(self.stimuli, end + _MARGIN_SECONDS, key=_onset)
        spans = map(self._mask_of, self.stimuli[first:last])
        return joined(span for span in spans if span[1] > start)

    def masked(self, samples: np.ndarray, onset: float, sampling_frequency: float) -> np.ndarray:
        """Samples from `onset` on, with NaN under the masks. Filter them only after this."""
        samples = np.array(samples, float)
        for start, end in self.masks(onset, onset + len(samples) / sampling_frequency):
            first = max(math.floor((start - onset) * sampling_frequency), 0)
            samples[first : math.ceil((end - onset) * sampling_frequency)] = np.nan
        return samples

    def keep_between(self, start: float, end: float) -> None:
        """Forget what lies outside these Unix times."""
        start, end = start - self.zero, end - self.zero
        self.scores = [score for score in self.scores if start <= score.onset < end]
        for epoch in set(self.spectra) - {score.epoch for score in self.scores}:
            del self.spectra[epoch]
        self.versions = [own for own in self.versions if start <= own[0].onset < end]
        self.gate_changes = [change for change in self.gate_changes if start <= change.onset < end]
        self.open_spans = [(a, min(b, end)) for a, b in self.open_spans if start < b and a < end]
        start -= self.settle_seconds + _MARGIN_SECONDS  # or its mask would go with it
        self.stimuli = [s for s in self.stimuli if start <= s.onset + s.delivered and s.onset < end]

    def _mask_of(self, stimulus: SessionStimulus) -> Span:
        end = stimulus.onset + stimulus.delivered + self.settle_seconds
        return stimulus.onset - _MARGIN_SECONDS, end + _MARGIN_SECONDS

    def _hide(self, start: float, end: float) -> None:
        """Take back what the view has already from under a new mask."""
        first = bisect_right(self.scores, start - EPOCH_SECONDS, key=_onset)
        for place in range(first, bisect_right(self.scores, end, key=_onset)):
            self.scores[place] = _without_signal(self.scores[place])
            self.spectra.pop(self.scores[place].epoch, None)
        first = bisect_right(self.open_spans, start, key=lambda span: span[1])
        pieces = (
            piece
            for opened, closed in self.open_spans[first:]
            for piece in ((opened, min(closed, start)), (max(opened, end), closed))
        )
        self.open_spans[first:] = [piece for piece in pieces if piece[0] < piece[1]]


def _runs_of(stored: Session) -> list[Run]:
    """A run of release 0.1 has a protocol without limits."""
    edges = [-math.inf, *(later["onset"] for later in stored.runs[1:]), math.inf]
    runs = []
    for run, start, end in zip(stored.runs, edges, edges[1:], strict=False):
        try:
            offset = datetime.fromisoformat(run["start"]).utcoffset()
            tables = {name: run["config"].get(name, {}) for name in ("gate", "stimulation")}
            config = Config().with_values(**checked_values(tables))
        except (RtsleepError, ValueError, KeyError, TypeError, AttributeError):
            raise RtsleepError(
                f"The start or the settings of run {run['number']} of '{stored.folder}' are "
                "damaged; restore its manifest.json from a backup."
            ) from None
        runs.append(Run(run, start, end, offset.total_seconds() if offset else 0.0, config))
    return runs


def joined(spans: Iterable[Span], within: float = 0.0) -> list[Span]:
    """Join spans, which are in order of their starts, that come `within` seconds of each other."""
    found: list[Span] = []
    for start, end in spans:
        if found and start <= found[-1][1] + within:
            found[-1] = (found[-1][0], max(end, found[-1][1]))
        else:
            found.append((start, end))
    return found


def _touches(masks: Sequence[Span], start: float, end: float) -> bool:
    place = bisect_right(masks, start, key=lambda mask: mask[1])
    return place < len(masks) and masks[place][0] <= end


def _span_of(score: EpochScore) -> Span:
    return score.onset, score.onset + EPOCH_SECONDS


def _without_signal(score: EpochScore) -> EpochScore:
    return EpochScore(score.epoch, score.onset, UNSCORED, None, STIMULUS, CLOSED, _MASKED)


def _masked_changes(changes: list[Event], masks: Sequence[Span]) -> list[Event]:
    """Under a mask the gate is shown as closed by the stimulus, whatever it made of the signal."""
    shown = [change for change in changes if not _touches(masks, change.onset, change.onset)]
    for start, end in masks:
        after = bisect_right(changes, end, key=_onset)
        if after:
            shown.append(Event(start, CLOSED, _MASKED))
        if after and changes[after - 1].onset < end:
            shown.append(changes[after - 1]._replace(onset=end))
    return sorted(shown, key=_onset)


def _open_spans(changes: Sequence[Event], end: float) -> list[Span]:
    """A last change to open holds until `end`."""
    ends = [*(change.onset for change in changes[1:]), end]
    return [
        (change.onset, max(until, change.onset))
        for change, until in zip(changes, ends, strict=False)
        if change.kind == OPEN
    ]

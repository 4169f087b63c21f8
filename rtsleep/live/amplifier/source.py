"""From a stream's samples to scores. It lasts across reconnections."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtsleep.config import Config, InputSettings
from rtsleep.errors import RtsleepError
from rtsleep.gate import Gate
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.amplifier.inlet import Pull
from rtsleep.live.amplifier.other_channels import OtherChannels
from rtsleep.live.amplifier.timeline import Piece, Timeline
from rtsleep.live.transport.liblsl import check_name
from rtsleep.models.model import Model
from rtsleep.scorer import EpochScore, Scorer
from rtsleep.signal.faults import FAULTS, GAP, TIMING
from rtsleep.signal.units import UnitConverter
from rtsleep.signal.voltage import validate_unit
from rtsleep.stages import EPOCH_SECONDS


class ScoredChunk(NamedTuple):
    """Samples from `position` on, after `missing` lost ones, and the scores that they complete.

    `microvolts` has the channels used, as they are stored, and `signals` the EEG as it is scored.
    `others` has the stream's other channels.
    """

    missing: int
    position: int
    microvolts: np.ndarray
    signals: np.ndarray
    others: np.ndarray
    scores: list[EpochScore]


def check_input(settings: InputSettings) -> None:
    """Refuse what is wrong whichever stream is found."""
    check_name(settings.stream, "--stream")
    if settings.unit:
        validate_unit(settings.unit)


class Source:
    """A stream's channels, unit, time and scorer."""

    def __init__(self, stream: StreamDescription, config: Config, model: Model, gate: Gate) -> None:
        self.description, self._gate = stream, gate
        self._rate = stream.sampling_frequency
        self.montage = stream.montage_for(model, config.input)
        if model.patient and (objection := model.objection(model.patient, self.montage.labels)):
            raise RtsleepError(objection)
        self._units = UnitConverter(self.montage.channels, config.input.unit)
        self._others = OtherChannels(stream, self.montage, config.output.other_channels_gb_per_day)
        self.indices = [*self.montage.indices, *self._others.indices]  # the channels to pull
        self._held = np.empty((0, len(self._others.indices)))  # in step with `_units`
        self.timeline = Timeline(self._rate, stream.replay)
        self.scorer = Scorer(
            self._rate,
            model,
            gate=gate,
            channels=self.montage.labels,
            settle_seconds=config.stimulation.settle_seconds,
            eyes=self.montage.eye_labels,
        )
        self.position = 0  # how far the scorer has come
        self.heard_at: float | None = None
        self.first_epoch, self.first_onset = 0, 0.0  # of this run, within its session
        self._untimed_epoch = -1  # the last that a wrong rate touched
        self._in_backlog = False
        self._pieces: list[Piece] = []

    @property
    def is_replay(self) -> bool:
        """Whether it says that it is a recording, or comes faster than live EEG could."""
        return self.description.replay or self.timeline.is_ahead

    @property
    def objection(self) -> Reason | None:
        """Why this stream's time cannot be trusted."""
        if not (rate := self.timeline.wrong_rate):
            return None
        return Reason(
            Cause.WRONG_RATE,
            f"the stream {'loses samples or ' if rate < self._rate else ''}runs at about "
            f"{float(f'{rate:.2g}'):g} Hz, not the {self._rate:g} Hz that it declares",
        )

    @property
    def samples_due(self) -> int:
        """How many more samples it takes until anything new can be said."""
        return self.scorer.samples_due - self._units.held

    @property
    def seconds_due(self) -> float:
        """Seconds of signal until the next score."""
        return EPOCH_SECONDS - self.position / self._rate % EPOCH_SECONDS

    def onset(self, now: float) -> float | None:
        """The session's time. It runs on while no samples come."""
        if self.heard_at is None:
            return None
        return self.first_onset + self.timeline.seconds + self.timeline.lag + now - self.heard_at

    def blank(self, began: float, seconds: float) -> None:
        """An electrical stimulus `began` at this time on the loop's clock."""
        self.scorer.blank(self._in_signal(began), seconds)

    def end_blank(self, ended: float) -> None:
        """The train that is being blanked `ended` early, at this time on the loop's clock."""
        self.scorer.end_blank(self._in_signal(ended))

    def receive(self, pull: Pull, now: float, was_held_up: bool) -> None:
        """Place in time what was pulled at `now`. `was_held_up` says that the loop was away."""
        self.heard_at = now
        self._pieces += self.timeline.push(pull.samples, pull.stamps, now, pull.clocks)
        # What piled up while we were away is old, even in a playback that is ahead of the clock.
        self._in_backlog = pull.is_full and (self._in_backlog or was_held_up)

    def score(self, now: float) -> Iterator[ScoredChunk]:
        """Score what was received. Samples that the timeline holds back are not yet fresh."""
        pieces, self._pieces = self._pieces, []
        lag = math.inf if self._in_backlog else self.timeline.lag
        for missing, piece in pieces:
            self._gate.signal(now, lag=lag)
            if missing:
                yield self._score(0, self._units.flush(), now, lag)
            used, others = np.hsplit(piece, [len(self.montage.indices)])
            self._held = np.concatenate([self._held, others])
            yield self._score(missing, self._units.push(used), now, lag)

    def _in_signal(self, time: float) -> float:
        """Seconds of signal from the first sample."""
        assert self.heard_at is not None
        return self.timeline.position / self._rate + self.timeline.lag + time - self.heard_at

    def _score(self, missing: int, microvolts: np.ndarray, now: float, lag: float) -> ScoredChunk:
        signals, position = self.montage.derive_all(microvolts), self.position + missing
        self.position = position + len(signals)
        scores = self.scorer.skip(missing, now=now)
        if self.timeline.wrong_rate:  # every frequency is wrong, so no stage can be right
            self._untimed_epoch = int(self.position / self._rate // EPOCH_SECONDS)
            scores += self.scorer.skip(len(signals), now=now)
        else:
            scores += self.scorer.push(signals, now=now, lag=lag)
        eeg = signals[:, : len(self.montage.labels)]
        others, self._held = np.vsplit(self._held, [len(microvolts)])
        others = self._others.convert(others, self._units.factors)
        return ScoredChunk(
            missing, position, microvolts, eeg, others, [self._place(s) for s in scores]
        )

    def _place(self, score: EpochScore) -> EpochScore:
        """Give a score its number and true onset in the session."""
        if score.quality == GAP and score.epoch <= self._untimed_epoch:
            reason = score.reason if self.timeline.wrong_rate else FAULTS[TIMING]
            score = replace(score, quality=TIMING, reason=reason)
        onset = self.first_onset + self.timeline.onset(score.epoch)
        return replace(score, epoch=self.first_epoch + score.epoch, onset=onset)

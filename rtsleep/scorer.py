"""The core: samples in, epoch scores out. It has no thread, clock, socket or window."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtsleep.config import StimulationSettings
from rtsleep.errors import RtsleepError
from rtsleep.eye_track import BlinkTrack, EyelidTrack
from rtsleep.gate import Gate
from rtsleep.limits import MAX_ELECTRODES
from rtsleep.models.file import load_model
from rtsleep.models.model import Model
from rtsleep.signal.blanking import Blanks
from rtsleep.signal.conditioning import validate_frequency
from rtsleep.signal.electrodes import EPOCHS_TO_RETURN, ChannelSelector, ElectrodeState
from rtsleep.signal.eyelids import Eyelids
from rtsleep.signal.frames import (
    FRAMES_PER_EPOCH,
    FRAMES_PER_SECOND,
    FRAMES_PER_STEP,
    BlankingState,
    Frame,
    Grid,
)
from rtsleep.signal.pipeline import Pipeline
from rtsleep.signal.synthetic import synthetic_eyes
from rtsleep.stager import EpochScore, Stager
from rtsleep.stages import EPOCH_SECONDS

__all__ = ["EpochScore", "Scorer", "warm_up"]


class Scorer:
    """Scores a signal as it comes. Scores are causal, and the same however samples are chunked.

    `model` is a model, or what `load_model` takes as its name. `gate` is a `Gate` with your
    settings; the scorer feeds it, and you may ask it or hold it at any time. `channels` names
    the columns of the samples, for the scores' `electrodes`; otherwise they are numbered from 1.
    `settle_seconds` is how long the signal takes to recover from a train of stimuli: see `blank`.
    `eyes` names further columns, after the EEG's, in which blinks are sought. The gate then
    needs them.
    """

    def __init__(
        self,
        sampling_frequency: float,
        model: Model | str | Path = "default",
        *,
        gate: Gate | None = None,
        channels: Sequence[str] = (),
        settle_seconds: float = StimulationSettings.settle_seconds,
        eyes: Sequence[str] = (),
    ) -> None:
        self.model = model if isinstance(model, Model) else load_model(model)
        self.gate = gate or Gate()
        self.sampling_frequency = sampling_frequency
        self._features = self.model.features
        self._columns = len(channels)  # of EEG: 0 until the first samples tell
        self._eye_columns = 1 if isinstance(eyes, str) and eyes else len(eyes)
        self._seconds = 0.0
        self._window_scored_at = 0.0  # seconds of signal, at the newest window that was scored
        validate_frequency(sampling_frequency, "The signal")
        self._grid = Grid(sampling_frequency)
        self._blanks = Blanks(sampling_frequency, settle_seconds)
        if channels and not self._can_take(len(channels)):
            raise RtsleepError(
                f"The model takes samples of shape {self._shape()}, but {len(channels)} "
                "channel(s) are given; name one for each signal, as with --channel."
            )
        self._set_up(channels or _numbers(len(self._features.kinds)))
        self._eyelids, self._blinks = EyelidTrack(self.gate.eyes), None
        self._eyes: list[EyelidTrack | BlinkTrack] = [self._eyelids]
        if eyes:
            self._blinks = BlinkTrack(
                self.gate.eyes, sampling_frequency, self._eye_columns, self._blanks
            )
            self._eyes.append(self._blinks)

    def push(
        self, samples: ArrayLike, *, now: float | None = None, lag: float = 0.0
    ) -> list[EpochScore]:
        """Take the next microvolts, and give a score for each epoch that they complete.

        `samples` has shape (samples,), or (samples, electrodes) to pool several; for a model of
        several signals it is (samples, signals). A column follows for each of `eyes`. The first
        push fixes the number of columns.
        Live, pass your clock as `now` and the newest sample's age as `lag`, so that the gate can
        close on a stalled or late stream. Without `now`, the signal's own time is the clock.
        """
        values = np.asarray(samples)
        if values.ndim == 1 and not values.size:
            return []
        columns = 1 if values.ndim == 1 else values.shape[-1] if values.ndim == 2 else 0
        columns -= self._eye_columns
        if not self._can_take(columns) or values.dtype.kind not in "fiu":
            self.gate.interrupt("a fault")
            raise RtsleepError(
                f"The model takes numbers of shape {self._shape()}, not {values.dtype} of "
                f"shape {values.shape}."
            )
        if not len(values):
            return []
        if not self._columns:
            self._learn_columns(columns)
        if now is not None:
            self.gate.signal(now, lag=lag)
        values = values.reshape(len(values), -1)
        return self._follow(self._push(values[:, :columns], values[:, columns:]), now)

    def skip(self, count: int, *, now: float | None = None) -> list[EpochScore]:
        """Note that `count` samples are missing. The epochs that they touch are unscored."""
        if count > 0:
            self.gate.interrupt("a gap")
            if self._blinks:
                self._blinks.skip(count)
        return self._follow(self._pipeline.skip(count), now)

    def eyelids(
        self, state: Eyelids | str, now: float | None = None, *, onset: float | None = None
    ) -> None:
        """Note that a tracker sees the eyelids `open` or `closed`, or has them `unseen`.

        Call it every second at least, for the gate needs the tracker from then on. Without `now`
        it holds for the newest sample, or for a later `onset` in seconds from the first.
        """
        try:
            state = Eyelids(state)
        except ValueError:
            raise RtsleepError(f"Eyelids are {state!r}; give open, closed or unseen.") from None
        if onset is not None:
            self._eyelids.expect(state, onset)
        else:
            self._eyelids.tell(state, self._position_seconds if now is None else now)

    def blank(self, onset: float, seconds: float) -> None:
        """Note an electrical stimulus, `onset` seconds of signal from the first sample.

        No sample under it, or in the settling time after it, counts for anything. Call this before
        they are pushed. If they have been, what was concluded from them is taken back.
        """
        try:
            spoiled = self._blanks.add(onset, seconds)
        except RtsleepError:
            self.gate.interrupt("a fault")
            raise
        first = self._grid.frames_in(spoiled.start)
        frames_late = self._grid.frames_in(self._pipeline.position) - first
        if spoiled and frames_late > 0:
            self._pipeline.rewind(first)
            self.stager.forget_from(first // FRAMES_PER_EPOCH)
            if self._blinks:
                self._blinks.retract(spoiled.start / self.sampling_frequency)
            if frames_late > FRAMES_PER_STEP:
                self.gate.interrupt("a stimulus that was announced late")
            elif first < self._window_scored_at * FRAMES_PER_SECOND:
                self.gate.retract()
        self._close_for_train(since=spoiled.start if spoiled else None)

    def end_blank(self, time: float) -> None:
        """The train that is being blanked ended early, `time` seconds from the first sample.

        Scoring resumes once the signal has settled, and wake is confirmed afresh.
        """
        self._blanks.end_train(time, self._pipeline.position + self._pipeline.samples_due)
        self.gate.interrupt("a stimulus")

    def remember(self, entropies: Iterable[float]) -> None:
        """Let vigilance go on from the same patient's earlier epochs, oldest first."""
        for entropy in entropies:
            self.stager.vigilance.rank(entropy)

    @property
    def is_warming_up(self) -> bool:
        """Whether the model had too few earlier epochs for its newest score to be its best."""
        return self.stager.is_warming_up

    @property
    def samples_due(self) -> int:
        """How many more samples it takes until anything new can be said."""
        return self._pipeline.samples_due

    @property
    def electrodes(self) -> tuple[ElectrodeState, ...]:
        """Each electrode's `name`, its `use` (in use, returning or left out) and its `quality`."""
        return self._selector.states(self._names)

    @property
    def _position_seconds(self) -> float:
        return self._pipeline.position / self.sampling_frequency

    def _can_take(self, columns: int) -> bool:
        if self._columns and columns != self._columns:
            return False
        signals = len(self._features.kinds)
        return 1 <= columns <= MAX_ELECTRODES if signals == 1 else columns == signals

    def _shape(self) -> str:
        eyes = f" + {self._eye_columns} for the eyes" if self._eye_columns else ""
        if len(self._features.kinds) > 1:
            return f"(samples, {len(self._features.kinds)}{eyes})"
        if 1 <= self._columns <= MAX_ELECTRODES:
            return f"(samples, {self._columns}{eyes})"
        return f"(samples, 1{eyes}) to (samples, {MAX_ELECTRODES}{eyes})"

    def _set_up(self, channels: Sequence[str]) -> None:
        band, kinds = self._features.band, self._features.kinds
        self._names = list(channels) if len(kinds) == 1 else ["+".join(channels)]
        confirming = math.ceil(self.gate.settings.confirm_seconds / EPOCH_SECONDS)
        self._pipeline = Pipeline(
            self.sampling_frequency, band, kinds, len(self._names), blanks=self._blanks
        )
        self._selector = ChannelSelector(len(self._names), max(confirming, EPOCHS_TO_RETURN))
        self.stager = Stager(self.model, self.gate, self._names)

    def _learn_columns(self, columns: int) -> None:
        self._columns = columns
        if columns != len(self._features.kinds):
            skipped = self._pipeline.position
            self._set_up(_numbers(columns))
            for frames in self._pipeline.skip(skipped):  # the gate has heard of this gap already
                self._selector.hear(frames)

    def _push(self, eeg: np.ndarray, eyes: np.ndarray) -> Iterator[list[Frame]]:
        if self._blinks:
            self._blinks.push(eyes.astype(float))
        yield from self._pipeline.push(eeg)

    def _follow(self, stream: Iterator[list[Frame]], now: float | None) -> list[EpochScore]:
        try:
            scores = [score for frames in stream if (score := self._hear(frames, now))]
        except BaseException:
            self.gate.interrupt("a fault")
            raise
        for track in self._eyes:  # the pipeline keeps quiet about frames that are plainly good
            track.catch_up(self._grid.frames_in(self._pipeline.position) / FRAMES_PER_SECOND, now)
        if self._blanks:
            self._close_for_train()
        return scores

    def _close_for_train(self, since: int | None = None) -> None:
        """The gate need not wait for the end of a frame that a train is known to hide."""
        position, due = self._pipeline.position, self._pipeline.samples_due
        start = position if since is None else min(since, position)
        if self._blanks.has_train(start, position + due):
            self.gate.blanking(BlankingState.HIDDEN)

    def _hear(self, frames: list[Frame], now: float | None) -> EpochScore | None:
        """Take one frame, as each electrode saw it."""
        first = frames[0]
        seconds, epoch = first.seconds, first.epoch
        if first.again:
            self._score_step(frames, self._selector.heard_between_epochs)
            return None
        for track in self._eyes:
            track.catch_up(seconds, now)
        if now is None:
            self.gate.signal(seconds, since=self._seconds)
            self._seconds = now = seconds
        trusted_before = len(self._selector.trusted)
        selection = self._selector.hear(frames)
        if selection.handed_over:
            self.gate.interrupt("a change of electrode")
        elif len(self._selector.trusted) < trusted_before and not self.gate.settings.is_for_wake:
            self.gate.interrupt("a bad signal")  # on one electrode, it may still be an arousal
        for frame in frames:
            if frame.suspect:
                self.gate.interrupt("signs of abnormal EEG")
        self.gate.quality(selection.fault)
        self.gate.blanking(first.blanking)
        if epoch is None:
            self._score_step(frames, selection.heard)
            return None
        self._window_scored_at = seconds
        windows = _windows(frames, selection.heard)
        features = {n: self._features.compute(window) for n, window in windows.items()}
        onset = float(epoch * EPOCH_SECONDS)
        quality, trusted, clean = selection.quality, self._selector.trusted, first.clean
        score = self.stager.score(epoch, onset, features, quality, now, windows, trusted, clean)
        for track in self._eyes:
            score = track.end_epoch(score)
        return score

    def _score_step(self, frames: list[Frame], heard: list[int]) -> None:
        can_matter = self.gate.wake_confirmed and frames[0].blanking is BlankingState.CLEAR
        if can_matter and (windows := _windows(frames, heard)):
            self._window_scored_at = frames[0].seconds
            self.stager.score_step(windows, self._selector.trusted)


def _windows(frames: list[Frame], heard: list[int]) -> dict[int, np.ndarray]:
    return {n: window for n in heard if (window := frames[n].window) is not None}


def _numbers(count: int) -> list[str]:
    return [str(number + 1) for number in range(count)]


def warm_up(model: Model) -> str:
    """Compile or load all that `model` needs, so that no epoch is late. Gives any failure of it."""
    rate, channels = 100, len(model.features.kinds)
    seconds = np.arange(3 * EPOCH_SECONDS * rate)[:, None] / rate
    noise = np.random.default_rng(0).normal(0, 3, (len(seconds), channels)).cumsum(axis=0)
    # Cleaning has kernels that only a line or a heartbeat calls on, some once it knows the heart.
    line = 30 * np.sin(2 * np.pi * 23 * seconds)
    from_beat = (seconds + 0.1 * np.sin(seconds)) % 1 - 0.5  # an even pulse would pass for lines
    heartbeat = 80 * np.exp(-((from_beat / 0.015) ** 2))
    for samples in (noise[: EPOCH_SECONDS * rate], noise + line, noise + heartbeat):
        Scorer(rate, model).push(samples)
    bridging = Scorer(rate, model, eyes=["eyes"])
    for second in range(EPOCH_SECONDS, 2 * EPOCH_SECONDS):
        bridging.blank(second, 0.0)
    bridging.push(np.column_stack([noise + heartbeat, synthetic_eyes([("W", 3)], rate)]))
    return bridging.gate.evidence.model_failure

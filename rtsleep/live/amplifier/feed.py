"""The patient's streams as the run loop sees them, from before they are found to the end."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.gate import Gate
from rtsleep.gate.eyes import Eyelids
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.alarms import Logbook
from rtsleep.live.amplifier.connection import AmplifierSide, Connection
from rtsleep.live.amplifier.inlet import Inlet, Pull
from rtsleep.live.amplifier.source import Source
from rtsleep.live.amplifier.timeline import Timeline
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.search import Sighting
from rtsleep.models.model import Model
from rtsleep.signal.eyelids import EyelidReader
from rtsleep.stages import EPOCH_SECONDS

_SILENCE_AFTER_A_STALL = 10.0  # seconds, after which the stream is sought again
_LEAST_SLEEP_SECONDS = 1.0
_EYELID_SECONDS = 0.5  # that are read at a time


class Feed(ABC):
    """A named stream, under the rules of identity and time. It has a `timeline` once connected."""

    def __init__(
        self, world: AmplifierSide, config: Config, name: str, connect: Callable[[Sighting], Inlet]
    ) -> None:
        self._world, self._config = world, config
        patience = config.gate.stall_seconds + _SILENCE_AFTER_A_STALL
        self.connection = Connection(world, name, patience, connect, self._connected)
        self.timeline: Timeline | None = None
        self._slept = world.slept()

    def notice_sleep(self) -> bool:
        """After the computer has slept, whatever waits in the inlet is from before."""
        if not self._has_slept:
            return False
        seconds = self._world.slept() - self._slept
        self._slept += seconds
        self.connection.drop()
        if self.timeline is not None:
            self.timeline.reconnect(slept=seconds)
        return True

    def confirm(self) -> None:
        """The operator vouches for the stream in question, or else that ours is not late."""
        if (stream := self.connection.in_question) is not None:
            self.connection.confirm(stream)
        elif self.timeline is not None:
            self.timeline.take_as_on_time()

    @abstractmethod
    def _begin(self, inlet: Inlet) -> Timeline:
        """Set up for the stream at its first connection."""

    def _connected(self, inlet: Inlet, restarted: bool) -> None:
        self.timeline = self.timeline or self._begin(inlet)
        self.timeline.reconnect(restarted=restarted)

    def _pull(self, indices: Sequence[int], wanted: int, timeout: float) -> Pull | None:
        assert self.connection.inlet is not None
        try:
            pull = self.connection.inlet.pull(indices, wanted, timeout)
        except StreamLostError:
            self.connection.drop()
            return None
        if pull is None or self._has_slept:
            return None
        self.connection.heard()
        return pull

    @property
    def _has_slept(self) -> bool:
        return self._world.slept() - self._slept >= _LEAST_SLEEP_SECONDS


class EegFeed(Feed):
    """The EEG's stream, across reconnections.

    `source` exists from the first connection on. Vigilance goes on from `entropies`.
    """

    def __init__(
        self,
        world: AmplifierSide,
        config: Config,
        model: Model,
        gate: Gate,
        logbook: Logbook,
        entropies: Sequence[float],
    ) -> None:
        super().__init__(world, config, config.input.stream, world.eeg_inlet)
        self._model, self._gate, self._logbook, self._entropies = model, gate, logbook, entropies
        self.source: Source | None = None

    @property
    def objections(self) -> list[Reason]:
        """Why the stream cannot be taken as this patient's EEG now."""
        found = [self.connection.objection, self.source.objection if self.source else None]
        return [reason for reason in found if reason]

    @property
    def is_replay(self) -> bool:
        return self.source is not None and self.source.is_replay

    def onset(self, at: float) -> float | None:
        """The session's time `at` a time on the loop's clock. None before the first sample."""
        return self.source.onset(at) if self.source else None

    def pull(self, timeout: float) -> Pull | None:
        """Wait for the samples that the scorer needs next, for at most `timeout` seconds."""
        if self.connection.inlet is None or self.source is None:
            self._world.wait(timeout)
            return None
        return self._pull(self.source.indices, self.source.samples_due, timeout)

    def _begin(self, inlet: Inlet) -> Timeline:
        self.source = Source(inlet.description, self._config, self._model, self._gate)
        self.source.scorer.remember(self._entropies)
        return self.source.timeline

    def _connected(self, inlet: Inlet, restarted: bool) -> None:
        super()._connected(inlet, restarted)
        assert self.source is not None
        stream = inlet.description
        self._logbook.note(
            "connected",
            f"Scoring {', '.join(self.source.montage.labels)} of '{stream.name}' at "
            f"{stream.sampling_frequency:g} Hz with the model {self._model.name}"
            f"{' (a replay, not a patient)' if stream.replay else ''}.",
            logging.INFO,
        )


class EyelidFeed(Feed):
    """An eye tracker's stream. A recording of eyes counts only beside a recording of `eeg`."""

    def __init__(self, world: AmplifierSide, config: Config, eeg: EegFeed) -> None:
        super().__init__(world, config, config.input.eyes_stream, world.tracker_inlet)
        self._eeg = eeg
        self._heard_at = -math.inf
        self._is_replay = self._in_backlog = False
        self._unread: list[np.ndarray] = []

    @property
    def objections(self) -> list[Reason]:
        """Why the stream cannot be taken as this patient's eyes now."""
        words = f"{Cause.EYES_FAILED.value}: from the tracker, {self._trouble()}"
        return [Reason(Cause.EYES_FAILED, words)] if self._trouble() else []

    def read(self) -> Eyelids | None:
        """Call often; it does not wait. Gives the eyelids each half second, while it is sound."""
        if self.connection.inlet is None or self.timeline is None:
            return None
        if (pull := self._pull(self._reader.indices, 1, 0.0)) is None:
            return None
        self._heard_at, self._in_backlog = self._world.now(), pull.is_full
        pieces = self.timeline.push(pull.samples, pull.stamps, self._heard_at, pull.clocks)
        self.timeline.findings.clear()
        self.timeline.onset(int(self.timeline.seconds // EPOCH_SECONDS))  # to forget earlier ones
        self._unread += [piece.samples for piece in pieces]
        if sum(map(len, self._unread)) < self._samples_to_read:
            return None
        newest, self._unread = np.concatenate(self._unread)[-self._samples_to_read :], []
        return None if self._trouble() else self._reader.read(newest)

    def _begin(self, inlet: Inlet) -> Timeline:
        stream = inlet.description
        try:
            self._reader = EyelidReader([channel.label for channel in stream.channels])
        except RtsleepError as error:
            raise RtsleepError(f"--eyes-stream '{stream.name}': {error}") from None
        self._samples_to_read = math.ceil(_EYELID_SECONDS * stream.sampling_frequency)
        self._is_replay = stream.replay
        return Timeline(stream.sampling_frequency, stream.replay)

    def _trouble(self) -> str:
        timeline, limits = self.timeline, self._config.gate
        if self.connection.objection or timeline is None:
            return self.connection.objection or Cause.NO_SIGNAL.value
        if self._world.now() - self._heard_at > limits.stall_seconds:
            return Cause.STALLED.value
        if timeline.wrong_rate:
            return Cause.WRONG_RATE.value
        if timeline.lag > limits.max_lag_seconds or self._in_backlog:
            return Cause.LATE.value
        if (self._is_replay or timeline.is_ahead) and not self._eeg.is_replay:
            return "the stream is a recording"
        return ""

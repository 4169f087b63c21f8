"""The patient's EEG as the run loop sees it, from before the stream is found to the end."""

import logging
from collections.abc import Sequence

from rtsleep.config import Config
from rtsleep.gate import Gate
from rtsleep.gate.reasons import Reason
from rtsleep.live.amplifier.connection import AmplifierSide, Connection
from rtsleep.live.amplifier.inlet import Inlet, Pull
from rtsleep.live.amplifier.source import Source
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.trouble.logbook import Logbook
from rtsleep.models.model import Model

_SILENCE_AFTER_A_STALL = 10.0  # seconds, after which the stream is sought again
_LEAST_SLEEP_SECONDS = 1.0


class EegFeed:
    """`source` exists from the first connection on. Vigilance goes on from `entropies`."""

    def __init__(
        self,
        world: AmplifierSide,
        config: Config,
        model: Model,
        gate: Gate,
        logbook: Logbook,
        entropies: Sequence[float],
    ) -> None:
        self._world, self._config, self._model, self._gate = world, config, model, gate
        self._logbook, self._entropies = logbook, entropies
        patience = config.gate.stall_seconds + _SILENCE_AFTER_A_STALL
        self.connection = Connection(world, config.input.stream, patience, self._connected)
        self.source: Source | None = None
        self._slept = world.slept()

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
        inlet, source = self.connection.inlet, self.source
        if inlet is None or source is None:
            self._world.wait(timeout)
            return None
        try:
            pull = inlet.pull(source.montage.indices, source.samples_due, timeout)
        except StreamLostError:
            self.connection.drop()
            return None
        if pull is None or self._has_slept:
            return None
        self.connection.heard()
        return pull

    def notice_sleep(self) -> bool:
        """After the computer has slept, whatever waits in the inlet is from before."""
        if not self._has_slept:
            return False
        seconds = self._world.slept() - self._slept
        self._slept += seconds
        self.connection.drop()
        self._gate.interrupt("this computer slept")
        if self.source is not None:
            self.source.timeline.reconnect(slept=seconds)
        return True

    def confirm(self) -> None:
        """The operator vouches for the stream in question, or else that ours is not late."""
        if (stream := self.connection.in_question) is not None:
            self.connection.confirm(stream)
        elif self.source is not None:
            self.source.timeline.take_as_on_time()

    @property
    def _has_slept(self) -> bool:
        return self._world.slept() - self._slept >= _LEAST_SLEEP_SECONDS

    def _connected(self, inlet: Inlet, restarted: bool) -> None:
        stream = inlet.description
        if self.source is None:
            self.source = Source(stream, self._config, self._model, self._gate)
            self.source.scorer.remember(self._entropies)
        self.source.timeline.reconnect(restarted=restarted)
        self._logbook.note(
            "connected",
            f"Scoring {', '.join(self.source.montage.labels)} of '{stream.name}' at "
            f"{stream.sampling_frequency:g} Hz with the model {self._model.name}"
            f"{' (a replay, not a patient)' if stream.replay else ''}.",
            logging.INFO,
        )

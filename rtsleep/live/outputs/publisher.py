"""Everything that a stimulator may hear: the two outlets and the serial line."""

import logging
import math
import threading
from typing import Self

from rtsleep.config import Config
from rtsleep.gate import GateState
from rtsleep.live.markers import HEARTBEAT_SECONDS
from rtsleep.live.network import find_named
from rtsleep.live.outputs.outlets import Outlets, claim_bed
from rtsleep.live.outputs.trigger import TriggerLine
from rtsleep.scorer import EpochScore

_log = logging.getLogger(__name__)
_TWIN_CHECK_SECONDS = 10.0


class Publisher:
    """Claims the bed, and then sends what it is told to. It never speaks by itself."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._outlets: Outlets | None = None
        self._line: TriggerLine | None = None
        self._closing = threading.Event()
        self._twin = self._replay = False
        self.last: GateState | None = None
        self.next_beat = -math.inf

    def __enter__(self) -> Self:
        claim_bed(self._config.output.bed)
        if self._config.serial.port:
            self._line = TriggerLine(self._config.serial)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._line is not None:
            self._line.close()
        if (outlets := self._outlets) is not None:
            self._outlets = None
            outlets.close()

    def start(self) -> None:
        """Appear on the network."""
        self._outlets = Outlets(self._config.output.bed)
        name = self._outlets.gate_name
        threading.Thread(target=self._watch, args=(name,), name="watch bed", daemon=True).start()

    def mark_as_replay(self) -> None:
        """Say so in the stage markers, and keep the serial line at zero unless it is allowed."""
        self._replay = True
        if self._line is not None and not self._config.serial.allow_replay:
            _log.warning(
                "The stream is a replay, so the serial line stays closed (see serial.allow_replay)."
            )

    @property
    def objection(self) -> str:
        """Why the gate must stay closed whatever the EEG shows, or nothing."""
        if self._twin:
            return "another scorer has the same bed ID"
        return "the serial line has failed" if self._line and self._line.failed else ""

    def gate(self, state: GateState, now: float) -> None:
        """Send a change or a heartbeat."""
        if self._outlets is not None:
            self._outlets.send_gate(state)
        if self._line is not None:
            self._line.send(
                state.is_open and (not self._replay or self._config.serial.allow_replay)
            )
        self.last, self.next_beat = state, now + HEARTBEAT_SECONDS

    def stage(self, score: EpochScore) -> None:
        if (outlets := self._outlets) is not None:
            outlets.send_stage(score, self._replay)

    def _watch(self, name: str) -> None:
        """Two scorers that start together, or on networks joined later, both pass `claim_bed`."""
        while True:
            self._twin = len(find_named(name)) > 1
            if self._closing.wait(1.0 if self._twin else _TWIN_CHECK_SECONDS):
                return

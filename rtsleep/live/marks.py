"""The eye marks as a witness: how the model has agreed with them, read away from the loop."""

import math
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path

from rtsleep.gate.decision import MarkEvidence
from rtsleep.live.transport.network import Network
from rtsleep.trust.agreement import Agreement, agreement_in

_PAUSE_SECONDS = 5.0


class MarkWitness:
    """Reads the `sessions` over and over, since a window may correct a mark in any of them."""

    def __init__(self, network: Network, sessions: Sequence[Path], model: str) -> None:
        self._network, self._sessions, self._model = network, sessions, model
        self._reading: Future[Agreement] | None = None
        self._read_at = -math.inf
        self.evidence: MarkEvidence | None = None

    def step(self) -> None:
        """Call often."""
        if self._reading is None:
            if self._network.now() - self._read_at >= _PAUSE_SECONDS:
                self._reading = self._network.in_background(self._read)
        elif self._reading.done():
            self.evidence = self._reading.result().evidence
            self._reading, self._read_at = None, self._network.now()

    def _read(self) -> Agreement:
        return agreement_in(self._sessions, self._model)

"""What a stimulus script needs of the gate."""

import atexit
import math
import threading
import time
from typing import Self

from rtsleep.live import markers
from rtsleep.live.network import check_name
from rtsleep.live.receivers.follower import GateFollower
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.network import Network
from rtsleep.reasons import Cause, Reason

_UPKEEP_SECONDS, _POLL_SECONDS = 0.1, 0.005
_CLOSING_SECONDS = 2.0


class GateClient:
    """Follows one bed's gate. It is closed after 1.5 s of silence, or if two claim the bed.

    It finds the scorer in the background, also after a restart or an outage. Ask `is_open`
    immediately before each stimulus.
    """

    def __init__(self, bed: str | int | None = None) -> None:
        check_name(markers.for_bed(markers.GATE_STREAM, bed), "The bed")
        network = Network()
        self._directory, self._gate = Directory(network), GateFollower(network, bed)
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._keep_up, name="gate client", daemon=True).start()
        atexit.register(self.close)  # liblsl must not be in use while the process ends

    @property
    def is_open(self) -> bool:
        """Whether a stimulus may be given now."""
        return self._reason().cause is Cause.AWAKE

    @property
    def reason(self) -> str:
        """Why the gate is as it is, in plain words."""
        return str(self._reason())

    def wait_until_open(self, timeout: float | None = None) -> bool:
        """Wait until the gate is open. Gives False if `timeout` seconds pass first."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not self.is_open:
            if self._closed.is_set() or time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def close(self) -> None:
        """Stop listening. The gate then reads as closed."""
        self._closed.set()
        atexit.unregister(self.close)
        deadline = time.monotonic() + _CLOSING_SECONDS
        with self._lock:
            while time.monotonic() < deadline and (
                self._directory.is_searching or self._gate.is_connecting
            ):
                time.sleep(_POLL_SECONDS)
            self._gate.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __bool__(self) -> bool:
        """So that a mistaken `if gate:` is safe."""
        return self.is_open

    def _reason(self) -> Reason:
        """Read what has come this very moment, so that no thread's delay can keep an OPEN."""
        with self._lock:
            if self._closed.is_set():
                return Reason(Cause.SILENT)
            if self._directory.refresh(eager=not self._gate.is_connected):
                self._gate.saw(self._directory.streams)
            return self._gate.reason()

    def _keep_up(self) -> None:
        while not self._closed.is_set():
            self._reason()
            self._closed.wait(_UPKEEP_SECONDS)

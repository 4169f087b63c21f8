"""The gate on a serial line, for trigger boxes that take raw bytes."""

import queue
import threading
import time
from contextlib import suppress

import serial

from rtsleep.config import SerialSettings
from rtsleep.errors import RtsleepError
from rtsleep.live.markers import SILENCE_SECONDS

_CLOSED = b"\0"
_RETRY_SECONDS = 2.0


class TriggerLine:
    """Writes in a thread of its own, and drops the line to zero if the scorer falls silent.

    In `level` mode the line holds the code while the gate is open. In `pulse` mode each
    heartbeat of an open gate is the code and then a zero. `failed` is set while the port is lost.
    """

    def __init__(self, settings: SerialSettings) -> None:
        self._settings = settings
        try:
            self._port = self._open()
        except (OSError, ValueError) as error:
            raise RtsleepError(
                f"The serial port '{settings.port}' cannot be opened ({error}); check the cable "
                "and serial.port in the config."
            ) from None
        self.failed = False
        self._states: queue.SimpleQueue[tuple[bool, float] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="trigger line", daemon=True)
        self._thread.start()

    def send(self, is_open: bool) -> None:
        """Call on every change and heartbeat."""
        self._states.put((is_open, time.monotonic()))

    def close(self) -> None:
        """Leave the line at zero."""
        self._states.put(None)
        self._thread.join(1)

    def _open(self) -> serial.Serial:
        settings = self._settings
        port = serial.Serial(settings.port, settings.baud_rate, write_timeout=0.3, exclusive=True)
        port.write(_CLOSED)
        return port

    def _run(self) -> None:
        failed_at = 0.0
        try:
            while (state := self._newest()) is not None:
                try:
                    if not self.failed:
                        self._write(state[0] and time.monotonic() - state[1] < SILENCE_SECONDS)
                    elif time.monotonic() - failed_at > _RETRY_SECONDS:
                        self._port.close()
                        self._port, self.failed = self._open(), False
                except OSError:
                    self.failed, failed_at = True, time.monotonic()
        finally:
            self.failed = True
            with suppress(OSError), self._port:
                self._port.write(_CLOSED)

    def _newest(self) -> tuple[bool, float] | None:
        try:
            state = self._states.get(timeout=SILENCE_SECONDS)
        except queue.Empty:
            return False, 0.0
        while state is not None and not self._states.empty():
            state = self._states.get()
        return state

    def _write(self, is_open: bool) -> None:
        self._port.write(bytes([self._settings.open_code]) if is_open else _CLOSED)
        if is_open and self._settings.mode == "pulse":
            time.sleep(self._settings.pulse_seconds)
            self._port.write(_CLOSED)

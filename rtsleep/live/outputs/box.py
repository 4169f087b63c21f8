"""A trigger box on a serial port, which takes raw bytes. Every method may block."""

import math
from collections.abc import Callable
from contextlib import suppress

import serial

from rtsleep.config import LEVEL, SerialSettings
from rtsleep.errors import RtsleepError
from rtsleep.live.transport.network import Network

_CLOSED = b"\0"
_RETRY_SECONDS, _WRITE_SECONDS, _POLL_SECONDS = 2.0, 0.2, 0.002
_BITS_A_BYTE = 10


def open_port(settings: SerialSettings) -> serial.Serial:
    return serial.Serial(
        settings.port, settings.baud_rate, write_timeout=_WRITE_SECONDS, exclusive=True
    )


class Box:
    """A byte that does not leave at once is a failure, and is thrown away: it would come too late.

    In `level` mode the line holds the code while the gate is open. Otherwise each `show` of an
    open gate is the code and then a zero. A port that has failed is opened again every 2 s.
    """

    def __init__(
        self,
        settings: SerialSettings,
        clock: Network,
        opener: Callable[[SerialSettings], serial.Serial] = open_port,
    ) -> None:
        self._settings, self._clock, self._opener = settings, clock, opener
        self._port: serial.Serial | None = None
        self._failed_at = -math.inf
        try:
            self._open()
        except Exception as error:
            self._give_up()
            raise RtsleepError(
                f"The serial port '{settings.port}' cannot be opened ({error}); check the cable "
                f"and serial.port in the config. {_ports_here()}"
            ) from None
        self.has_failed = False

    def show(self, is_open: bool) -> None:
        """Put the gate's state on the line."""
        try:
            if not self.has_failed:
                self._write(bytes([self._settings.open_code]) if is_open else _CLOSED)
                if is_open and self._settings.mode != LEVEL:
                    self._clock.wait(self._settings.pulse_seconds)
                    self._write(_CLOSED)
            elif self._clock.now() - self._failed_at >= _RETRY_SECONDS:
                self._open()
                self.has_failed = False
        except Exception:  # pyserial also lets termios.error through, which is no OSError
            self._give_up()

    def close(self) -> None:
        """Leave the line at zero, if it can be reached."""
        with suppress(Exception):
            if self._port is None:
                self._open()
            else:
                self._write(_CLOSED)
        self._give_up()

    def _open(self) -> None:
        self._port = self._opener(self._settings)
        self._write(_CLOSED)

    def _write(self, byte: bytes) -> None:
        assert self._port is not None
        deadline = self._clock.now() + _WRITE_SECONDS + _BITS_A_BYTE / self._settings.baud_rate
        self._port.write(byte)
        while self._port.out_waiting:
            if self._clock.now() > deadline:
                raise TimeoutError("it takes no bytes")
            self._clock.wait(_POLL_SECONDS)

    def _give_up(self) -> None:
        self.has_failed, self._failed_at = True, self._clock.now()
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):
                if port.out_waiting:
                    port.reset_output_buffer()
            with suppress(Exception):
                port.close()


def _ports_here() -> str:
    try:
        from serial.tools.list_ports import comports

        names = sorted(port.device for port in comports())
    except Exception:  # which must not hide why the port did not open
        return "This computer's ports cannot be listed."
    return f"This computer has {', '.join(names) or 'no serial port'}."

"""A trigger box on a serial port, which takes raw bytes. Every method may block."""

import math
import os
import queue
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import serial

from rtsleep.config import LEVEL, PULSE, SerialSettings
from rtsleep.errors import RtsleepError
from rtsleep.live.transport.markers import SILENCE_SECONDS
from rtsleep.live.transport.network import Network

_CLOSED = b"\0"
_RETRY_SECONDS, _WRITE_SECONDS, _POLL_SECONDS = 2.0, 0.2, 0.002
_BITS_A_BYTE = 10
#: An Arduino restarts when its port opens, which Linux cannot prevent, and is deaf meanwhile.
_START_SECONDS = 2.0
#: These take commands, not bytes. Asking a box what it is would fire any other kind.
_CEDRUS = re.compile(r"cedrus|\b[cm]-pod|stimtracker", re.IGNORECASE)


def open_port(settings: SerialSettings) -> serial.Serial:
    """Open the port for this process alone."""
    # On Windows there are no links to follow, and looking for one would open the port.
    device = os.path.realpath(settings.port) if os.name == "posix" else settings.port
    for port in _listed_ports() or ():
        is_ours = port.device.lower() == device.lower()
        if is_ours and _CEDRUS.search(f"{port.manufacturer} {port.product} {port.description}"):
            raise RtsleepError(
                f"'{settings.port}' is a Cedrus box, which ignores the plain bytes that rtsleep "
                "sends; use another box, or drive it from a script with GateClient."
            )
    return serial.Serial(
        settings.port, settings.baud_rate, write_timeout=_WRITE_SECONDS, exclusive=True
    )


class Box:
    """A byte that does not leave at once is a failure, and is thrown away: it would come too late.

    In `level` mode the line holds the code while the gate is open. Otherwise each `show` of an
    open gate is the code and then a zero. A port that has failed is opened again every 2 s,
    and counts as failed until the box has had time to start.
    """

    def __init__(
        self,
        settings: SerialSettings,
        clock: Network,
        opener: Callable[[SerialSettings], serial.Serial] = open_port,
    ) -> None:
        self._settings, self._clock, self._opener = settings, clock, opener
        self._port: serial.Serial | None = None
        self._next_try = -math.inf
        try:
            self._open()
            clock.wait(_START_SECONDS)
            self._write(_CLOSED)
        except RtsleepError:
            raise
        except Exception as error:
            self._give_up()
            raise RtsleepError(
                f"The serial port '{settings.port}' cannot be opened ({error}); check the cable "
                f"and serial.port, and stop any scorer that is using it. {_ports_here()}"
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
            elif self._clock.now() >= self._next_try:
                self._recover()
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

    def _recover(self) -> None:
        if self._port is None:
            self._open()
            self._next_try = self._clock.now() + _START_SECONDS
        else:
            self._write(_CLOSED)
            self.has_failed = False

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
        self.has_failed, self._next_try = True, self._clock.now() + _RETRY_SECONDS
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):
                if port.out_waiting:
                    port.reset_output_buffer()
            with suppress(Exception):
                port.close()


def send_test_pulse(settings: SerialSettings, ask: Callable[[str], bool]) -> str:
    """Send one pulse if the user agrees, and `ask` whether it came out: a box never answers.

    A scorer holds its port alone, so this cannot open one that is in use.
    """
    if not ask(
        f"A test pulse on '{settings.port}' FIRES whatever is connected to the box. Is every "
        "stimulator disconnected from the patient?"
    ):
        raise RtsleepError("No pulse was sent; disconnect the patient, and run this again.")
    box = Box(replace(settings, mode=PULSE), Network())
    try:
        box.show(True)
        has_failed = box.has_failed
    finally:
        box.close()
    if has_failed or not ask(f"The code {settings.open_code} was sent once. Did it arrive?"):
        raise RtsleepError(
            f"The pulse on '{settings.port}' did not arrive; check serial.baud_rate, "
            "serial.open_code, the wiring, and that the box takes plain bytes."
        )
    return f"you confirmed a test pulse on '{settings.port}'"


def _listed_ports() -> list[Any] | None:
    """What the system says of each port, or None if it cannot list them."""
    try:
        from serial.tools.list_ports import comports

        return comports()
    except Exception:  # which must neither stop a port from opening, nor hide why it did not
        return None


def _ports_here() -> str:
    if (ports := _listed_ports()) is None:
        return "This computer's ports cannot be listed."
    names = sorted(port.device for port in ports)
    return f"This computer has {', '.join(names) or 'no serial port'}."


# The gate on a serial line, with a thread and a watchdog of its own.

_STUCK_SECONDS = 1.0  # a driver that does not return for so long has failed
_STALE_SECONDS = 0.5  # an open gate that waited so long for its turn is not sent


class _Order(NamedTuple):
    is_open: bool
    at: float
    is_trigger: bool = False


class TriggerLine:
    """Passes the gate's newest state to a box, and drops the line if the scorer falls silent."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self._busy_since: float | None = None
        self._orders: queue.SimpleQueue[_Order | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="trigger line", daemon=True)
        self._thread.start()

    @property
    def has_failed(self) -> bool:
        since = self._busy_since
        is_stuck = since is not None and time.monotonic() - since > _STUCK_SECONDS
        return self._box.has_failed or is_stuck

    def send(self, is_open: bool) -> None:
        """Call on every change and heartbeat."""
        self._orders.put(_Order(is_open, time.monotonic()))

    def trigger(self) -> None:
        """Send one pulse, which no heartbeat overtakes."""
        self._orders.put(_Order(True, time.monotonic(), is_trigger=True))

    def close(self) -> None:
        """Leave the line at zero."""
        self._orders.put(None)
        self._thread.join(_STUCK_SECONDS)

    def _run(self) -> None:
        try:
            while (order := self._newest()) is not None:
                self._busy_since = time.monotonic()
                self._box.show(order.is_open and self._busy_since - order.at < _STALE_SECONDS)
                self._busy_since = None
        finally:
            self._box.close()

    def _newest(self) -> _Order | None:
        try:
            order = self._orders.get(timeout=SILENCE_SECONDS)
        except queue.Empty:
            return _Order(False, 0.0)
        while order is not None and not order.is_trigger and not self._orders.empty():
            order = self._orders.get()
        return order

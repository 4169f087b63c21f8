"""A simulated disk and trigger box."""

from collections import deque
from collections.abc import Callable

from rtsleep.config import SerialSettings
from rtsleep.live.outputs.box import Box

from .clock import Clock

_WRITE_SECONDS = 0.02


class Disk:
    """Stands in for a `DiskQueue`. The writes are real, and take a moment of simulated time.

    `attempt` does a task, or raises an `OSError` as a full disk would.
    """

    def __init__(self, clock: Clock, attempt: Callable[[Callable[[], None]], None]) -> None:
        self._clock, self._attempt = clock, attempt
        self._tasks: deque[Callable[[], None]] = deque()
        self.is_killed = self.is_failing = False

    @property
    def alarm(self) -> str:
        return "the disk is full" if self.is_failing else ""

    def has_room(self, size: int) -> bool:
        return True

    def submit(self, task: Callable[[], None], size: int = 0) -> None:
        if not self._tasks:
            self._clock.after(_WRITE_SECONDS, self._write)
        self._tasks.append(task)

    def close(self, deadline: float) -> bool:
        self._write()
        self.is_killed = True
        return True

    def _write(self) -> None:
        while self._tasks and not self.is_killed:
            try:
                self._attempt(self._tasks[0])
            except OSError:
                self.is_failing = True
                self._clock.after(0.5, self._write)
                return
            self.is_failing = False
            self._tasks.popleft()


class Port:
    """A serial port whose box may stop reading. Bytes then wait in the driver."""

    def __init__(self, on_byte: Callable[[int], None]) -> None:
        self._on_byte = on_byte
        self._unsent = b""
        self.is_reading = self.is_plugged_in = True

    @property
    def out_waiting(self) -> int:
        return len(self._unsent)

    def write(self, content: bytes) -> None:
        if not self.is_plugged_in:
            raise OSError("no such device")
        self._unsent += content
        if self.is_reading:
            sent, self._unsent = self._unsent, b""
            for byte in sent:
                self._on_byte(byte)

    def reset_output_buffer(self) -> None:
        self._unsent = b""

    def close(self) -> None:
        """A driver goes on sending after the port is closed."""


class Line:
    """The real `Box`, driven without a thread. Its waits do not hold the loop up."""

    def __init__(self, clock: Clock, settings: SerialSettings, port: Port) -> None:
        self._clock, self._waited = clock, 0.0
        self._box = Box(settings, self, lambda _: port)
        self.close = self._box.close

    @property
    def has_failed(self) -> bool:
        return self._box.has_failed

    def now(self) -> float:
        return self._clock.now + self._waited

    def wait(self, seconds: float) -> None:
        self._waited += seconds

    def send(self, is_open: bool) -> None:
        self._waited = 0.0
        self._box.show(is_open)

    def trigger(self) -> None:
        self.send(True)

"""The scorer's computer, as the run loop sees it."""

import errno
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np

from rtsleep.config import SerialSettings
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.amplifier.identity import Candidate
from rtsleep.live.amplifier.inlet import Pull
from rtsleep.live.amplifier.timeline import SenderClocks
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.search import Sighting
from rtsleep.live.world import World
from rtsleep.records.journal_file import JournalFile
from rtsleep.signal.channels import Channel

from .amplifier import ELECTRODES, EYE_ELECTRODE, HERE, STREAM, UNIX, Chunk, Sender
from .clock import Clock
from .devices import Disk, Line, Port
from .network import Computer
from .oracle import Oracle
from .people import RATE

_MOST_SAMPLES = 5 * RATE
_SHORTEST_TURN = 0.09  # seconds; quicker turns would only cost time
_TEN_TO_TWO = datetime(2027, 3, 28, 1, 50, tzinfo=ZoneInfo("Europe/Paris"))


def _fail(*_: object) -> None:
    raise OSError(errno.ENOSPC, "No space left on device")


class Killed(BaseException):
    """The scorer's process is gone. Nothing that it still does has any effect."""


class Bedside(Computer, World):
    """`at_a_write` is called before and after each write to the disk."""

    def __init__(self, clock: Clock, oracle: Oracle) -> None:
        super().__init__(clock, [])
        self._oracle = oracle
        self.senders: list[Sender] = []
        self.port = Port(self._byte_arrived)
        self._disks: list[Disk] = []
        self.frozen_until = -math.inf
        self._slept, self._asleep_since = 0.0, None
        self.is_killed = self.disk_is_full = self.clock_port_is_blocked = False
        self.journal_has_spare_room = True
        self.at_a_write: Callable[[str], None] = lambda disk: None
        self.clock_error = _TEN_TO_TWO.timestamp() - clock.now
        self.doze = 0.0  # while nothing happens, an idle turn lasts this long, to save time

    @property
    def is_listening(self) -> bool:
        return not self.is_killed and self.clock.now >= self.frozen_until

    def lsl_time(self) -> float:
        return (self._asleep_since or self.clock.now) - self._slept

    def slept(self) -> float:
        return self._slept

    def wall_clock(self, later: float = 0.0) -> datetime:
        return datetime.fromtimestamp(self.clock.now + later + self.clock_error, _TEN_TO_TWO.tzinfo)

    def local_time(self) -> datetime:
        return self.wall_clock().astimezone(UTC)

    def fall_asleep(self) -> None:
        self._asleep_since, self.frozen_until = self.clock.now, math.inf

    def wake_up(self) -> None:
        self._slept += self.clock.now - self._asleep_since
        self._asleep_since, self.frozen_until = None, self.clock.now

    def kill(self) -> None:
        self.is_killed = True
        for disk in self._disks:
            disk.is_killed = True
        for outlet in self.outlets:
            if outlet.about:  # which only the scorer's own have
                outlet.close()

    def reboot(self) -> None:
        """Nothing of the last process is left."""
        self.is_killed, self._disks, self.given_up_at = False, [], self.clock.now

    def wait(self, seconds: float, until=lambda: False) -> None:
        seconds = max(seconds, self.doze, _SHORTEST_TURN)
        self.clock.run(seconds, lambda: self.is_killed or until())
        while self.clock.now < self.frozen_until and not self.is_killed:
            self.clock.run(1, lambda: self.clock.now >= self.frozen_until)
        if self.is_killed:
            raise Killed

    def can_reach(self, sender: Sender) -> bool:
        return sender.habits.host == HERE or not self.is_cut_off

    def search(self) -> list[Sighting]:
        senders = [s.sighting for s in self.senders if s.is_running and self.can_reach(s)]
        return senders + [outlet.sighting for outlet in self.outlets if outlet.is_running]

    def eeg_inlet(self, stream: Sighting) -> "EegInlet":
        if stream not in self.search():
            raise StreamLostError("it has gone")
        if self.clock_port_is_blocked:
            raise StreamLostError("its UDP port does not answer")
        return EegInlet(self, next(s for s in self.senders if s.sighting == stream), self._oracle)

    tracker_inlet = eeg_inlet

    def trigger_line(self, settings: SerialSettings) -> Line:
        return Line(self.clock, settings, self.port)

    def disk_queue(self, name: str, patience: float = 1.0) -> Disk:
        self._disks.append(Disk(self.clock, partial(self._write, name)))
        return self._disks[-1]

    def _write(self, disk: str, task: Callable[[], None]) -> None:
        """The journal can be read on a full disk, and written while it has spare room."""
        self.at_a_write(disk)
        if self.is_killed or (self.disk_is_full and disk != "journal"):
            _fail()
        with ExitStack() as stack:
            if self.disk_is_full:
                failing = ["make_room"] if self.journal_has_spare_room else ["make_room", "write"]
                for method in failing:
                    stack.enter_context(mock.patch.object(JournalFile, method, _fail))
            task()
        self.at_a_write(disk)

    def _byte_arrived(self, byte: int) -> None:
        if not self.is_killed:
            self._oracle.byte_arrived(byte)

    def _on_send(self, stream: str, marker: str) -> bool:
        if not self.is_killed:
            self._oracle.marker_sent(stream, marker)
        return not self.is_killed


class EegInlet:
    def __init__(self, world: Bedside, sender: Sender, oracle: Oracle) -> None:
        self._world, self._sender, self._oracle = world, sender, oracle
        self._waiting: deque[Chunk] = deque(maxlen=600)
        self._opened_at = world.clock.now
        sender.listeners[:] = [*sender.listeners[-3:], self._waiting.append]
        name, labels = (
            sender.sighting.name,
            (*ELECTRODES[: sender.habits.electrodes], EYE_ELECTRODE),
        )
        labels = labels if name == STREAM else ["EyelidApertureLeft"]
        channels = tuple(Channel(label, "uV", RATE) for label in labels)
        self.description = StreamDescription(name, sender.sighting.origin, RATE, channels, False)
        made_at = world.lsl_time() - (sender.own_clock() - sender.created_at)
        self.candidate = Candidate(sender.sighting, self.description, made_at)

    def close(self) -> None:
        self._waiting = deque()

    def pull(self, indices: Sequence[int], wanted: int, timeout: float) -> Pull | None:
        world, sender = self._world, self._sender
        size = sender.habits.chunk
        if sender.sighting.name == STREAM:
            world.wait(
                timeout, lambda: size * len(self._waiting) >= max(wanted, 1) and self._is_linked()
            )
        if not self._is_linked():
            return None
        if not sender.is_running:
            raise StreamLostError
        count = min(len(self._waiting), _MOST_SAMPLES // size)
        if not (chunks := [self._waiting.popleft() for _ in range(count)]):
            return None
        if sender.sighting.name == STREAM:
            self._oracle.samples_taken(chunks)
        else:
            self._oracle.eyelids_taken(chunks)
        theirs = sender.own_clock()
        unix = UNIX + world.clock.now if sender.habits.host == HERE else None
        return Pull(
            np.concatenate([chunk.values for chunk in chunks])[:, indices],
            np.concatenate([chunk.stamps for chunk in chunks]),
            SenderClocks(theirs, unix, theirs - sender.created_at),
            is_full=count == _MOST_SAMPLES // size,
        )

    def _is_linked(self) -> bool:
        if self._sender.habits.host == HERE:
            return True
        return not self._world.is_cut_off and self._opened_at >= self._world.given_up_at

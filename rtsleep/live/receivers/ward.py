"""Finding every bed's scorer on the network, and following it."""

import math
from dataclasses import dataclass, field, replace

from rtsleep.gate.protocol import DayProgress
from rtsleep.gate.reasons import Cause
from rtsleep.live.alarms import Alarm
from rtsleep.live.outputs.status import read_status
from rtsleep.live.receivers.follower import BedFollower
from rtsleep.live.transport import markers
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.liblsl import LONGEST_NAME
from rtsleep.live.transport.network import Network
from rtsleep.stages import WAKE

_MOST_BEDS = 100
_CONNECTING_SECONDS = 5.0


@dataclass(frozen=True)
class BedState:
    """`stage` is None unless a current score can be vouched for."""

    bed: str
    alive: bool
    is_open: bool
    reason: str
    stage: str | None
    replay: bool
    alarms: tuple[Alarm, ...] = ()
    patient: str = ""
    stages: tuple[str, ...] = (WAKE,)  # in which its gate opens
    is_warming_up: bool = False
    day: DayProgress = field(default_factory=DayProgress)


class _Bed:
    def __init__(self, network: Network, bed: str) -> None:
        self._bed, self.streams = bed, BedFollower(network, bed)
        self._replay, self._patient = False, ""
        self._stages: tuple[str, ...] = (WAKE,)
        self._network, self._unknown_until = network, network.now() + _CONNECTING_SECONDS

    def state(self) -> BedState | None:
        """None at first, while silence only means that the first markers are on their way."""
        reason = self.streams.reason()
        alive = reason.cause not in (Cause.SILENT, Cause.TWO_SCORERS)
        is_open = reason.cause is Cause.AWAKE
        last_stage = self.streams.scores.newest()  # all that release 0.1 tells
        last_stage_holds = is_open or reason.cause is Cause.ASLEEP
        status = read_status(
            self.streams.status.newest() or (last_stage if last_stage_holds else "")
        )
        is_whole = alive and (status is not None or not self.streams.status.is_followed)
        if is_whole:
            self._unknown_until = -math.inf
        elif self._network.now() < self._unknown_until:
            return None
        if alive:
            self._patient, self._stages = self.streams.patient or "", self.streams.stages
        state = BedState(self._bed, alive, is_open, str(reason), None, self._replay)
        state = replace(state, patient=self._patient, stages=self._stages)
        if status is None or not alive:
            return state
        self._replay = status.replay
        return replace(
            state,
            stage=status.stage,
            replay=status.replay,
            alarms=status.alarms,
            is_warming_up=status.is_warming_up,
            day=status.day,
        )


class Ward:
    """A bed that was once seen stays, so that a scorer that has died is noticed."""

    def __init__(self, network: Network | None = None) -> None:
        self._network = network or Network()
        self._directory = Directory(self._network)
        self._beds: dict[str, _Bed] = {}

    def states(self) -> list[BedState]:
        """Call often. Gives every bed, in order of name with numbers counted as numbers."""
        if self._directory.refresh(eager=not self._beds):
            for stream in self._directory.streams:
                self._notice(stream.name)
            for bed in self._beds.values():
                bed.streams.saw(self._directory.streams)
        order = sorted(self._beds, key=lambda bed: (bed.rstrip("0123456789"), len(bed), bed))
        return [state for bed in order if (state := self._beds[bed].state()) is not None]

    def close(self) -> None:
        for bed in self._beds.values():
            bed.streams.close()

    def _notice(self, name: str) -> None:
        bed = name[len(markers.GATE_STREAM) + 1 :]
        is_gate = name == markers.for_bed(markers.GATE_STREAM, bed)
        is_plain = bed.isprintable() and len(name) <= LONGEST_NAME
        if is_gate and is_plain and bed not in self._beds and len(self._beds) < _MOST_BEDS:
            self._beds[bed] = _Bed(self._network, bed)

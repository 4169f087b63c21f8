"""Finding every bed's scorer on the network, and following it."""

import math
from dataclasses import dataclass

from rtsleep.gate.reasons import Cause
from rtsleep.gate.wake import SCORE_OVERDUE
from rtsleep.live.outputs.status import read_status
from rtsleep.live.receivers.follower import Follower, GateFollower
from rtsleep.live.transport import markers
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.liblsl import LONGEST_NAME
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting, named
from rtsleep.live.trouble.alarms import Alarm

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


class _Bed:
    def __init__(self, network: Network, bed: str) -> None:
        self._bed, self._gate = bed, GateFollower(network, bed)
        self._status_name = markers.for_bed(markers.STATUS_STREAM, bed)
        self._status = Follower(network, self._status_name, markers.SILENCE_SECONDS)
        # A scorer of version 0.1 has no status stream, and its last stage marker must do.
        self._stages = Follower(network, markers.for_bed(markers.STAGE_STREAM, bed), SCORE_OVERDUE)
        self._replay = False
        self._network, self._unknown_until = network, network.now() + _CONNECTING_SECONDS

    def saw(self, streams: list[Sighting]) -> None:
        self._gate.saw(streams)
        self._status.saw(streams)
        if named(self._status_name, streams):
            self._stages.close()
        else:
            self._stages.saw(streams)

    def state(self) -> BedState | None:
        """None at first, while silence only means that the first markers are on their way."""
        reason = self._gate.reason()
        alive = reason.cause not in (Cause.SILENT, Cause.TWO_SCORERS)
        is_open = reason.cause is Cause.AWAKE
        last_stage = self._stages.newest()
        last_stage_holds = is_open or reason.cause is Cause.ASLEEP
        status = read_status(self._status.newest() or (last_stage if last_stage_holds else ""))
        is_whole = alive and (status is not None or not self._status.is_followed)
        if is_whole:
            self._unknown_until = -math.inf
        elif self._network.now() < self._unknown_until:
            return None
        if status is None or not alive:
            return BedState(self._bed, alive, is_open, str(reason), None, self._replay)
        self._replay = status.replay
        return BedState(
            self._bed, alive, is_open, str(reason), status.stage, status.replay, status.alarms
        )

    def close(self) -> None:
        for follower in (self._gate, self._status, self._stages):
            follower.close()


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
                bed.saw(self._directory.streams)
        order = sorted(self._beds, key=lambda bed: (bed.rstrip("0123456789"), len(bed), bed))
        return [state for bed in order if (state := self._beds[bed].state()) is not None]

    def close(self) -> None:
        for bed in self._beds.values():
            bed.close()

    def _notice(self, name: str) -> None:
        bed = name[len(markers.GATE_STREAM) + 1 :]
        is_gate = name == markers.for_bed(markers.GATE_STREAM, bed)
        is_plain = bed.isprintable() and len(name) <= LONGEST_NAME
        if is_gate and is_plain and bed not in self._beds and len(self._beds) < _MOST_BEDS:
            self._beds[bed] = _Bed(self._network, bed)

"""Finding every bed's scorer on the network, and following it."""

import json
import math
import time
from contextlib import suppress
from dataclasses import dataclass

from rtsleep.gate import SCORE_OVERDUE
from rtsleep.live import markers
from rtsleep.live.network import lsl
from rtsleep.live.receivers.client import GateClient
from rtsleep.live.receivers.listener import MarkerListener
from rtsleep.reasons import SCORE_STANDS
from rtsleep.stages import COVERS


@dataclass(frozen=True)
class BedState:
    """`stage` is None unless a current score can be vouched for."""

    bed: str
    alive: bool
    is_open: bool
    reason: str
    stage: str | None
    replay: bool


class _Bed:
    def __init__(self, bed: str) -> None:
        self._bed, self._gate = bed, GateClient(bed)
        self._score: tuple[str | None, float] = (None, -math.inf)
        self._replay = False
        self._stages = MarkerListener(markers.for_bed(markers.STAGE_STREAM, bed), self._hear)

    def state(self) -> BedState:
        reason, (stage, heard) = self._gate.reason, self._score
        current = (
            reason.startswith(tuple(cause.value for cause in SCORE_STANDS))
            and time.monotonic() - heard < SCORE_OVERDUE
        )
        alive = reason not in (markers.SILENT, markers.TWINS)
        return BedState(
            self._bed, alive, self._gate.is_open, reason, stage if current else None, self._replay
        )

    def close(self) -> None:
        self._stages.close(wait=False)
        self._gate.close()

    def _hear(self, marker: str | None, sent: float) -> None:
        stage = None
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            fields = json.loads(marker or "")
            stage = fields["stage"] if fields["stage"] in COVERS else None
            self._replay = bool(fields.get("replay"))
        self._score = (stage, time.monotonic())


class Ward:
    """A bed that was once seen stays, so that a scorer that has died is noticed."""

    def __init__(self) -> None:
        prefix = markers.GATE_STREAM
        self._resolver = lsl().ContinuousResolver(
            pred=f"name='{prefix}' or starts-with(name,'{prefix}-')"
        )
        self._beds: dict[str, _Bed] = {}

    def states(self) -> list[BedState]:
        """Every bed, in order of name with numbers counted as numbers."""
        for info in self._resolver.results():
            bed = info.name()[len(markers.GATE_STREAM) + 1 :]
            if bed not in self._beds and bed.isprintable() and len(info.name()) <= 200:
                self._beds[bed] = _Bed(bed)
        order = sorted(self._beds, key=lambda bed: (bed.rstrip("0123456789"), len(bed), bed))
        return [self._beds[bed].state() for bed in order]

    def close(self) -> None:
        for bed in self._beds.values():
            bed.close()

"""Everything that a stimulator or a ward may hear: the outlets and the serial line."""

import json
import logging
import math
from collections.abc import Callable
from typing import Self

from rtsleep import __version__
from rtsleep.config import TRIGGER, Config, SerialSettings
from rtsleep.errors import RtsleepError
from rtsleep.files.scores import score_fields
from rtsleep.files.stimulus_markers import Notice, write_notice
from rtsleep.gate import GateState
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.outputs.box import Box, TriggerLine
from rtsleep.live.outputs.status import BedStatus, write_status
from rtsleep.live.transport import markers
from rtsleep.live.transport.liblsl import check_name
from rtsleep.live.transport.marker_streams import MarkerOutlet
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting, named
from rtsleep.scorer import EpochScore
from rtsleep.stages import in_words

_log = logging.getLogger(__name__)
_STREAMS = (markers.GATE_STREAM, markers.STAGE_STREAM, markers.STATUS_STREAM)


class OutputSide(Network):
    """What a `Publisher` needs of the outside world."""

    def trigger_line(self, settings: SerialSettings) -> TriggerLine:
        return TriggerLine(Box(settings, self))


class Publisher:
    """Claims the bed for `patient`, and then sends what it is told to, never more."""

    def __init__(
        self, world: OutputSide, config: Config, patient: str, is_replay: Callable[[], bool]
    ) -> None:
        self._world, self._config, self._patient, self._is_replay = (
            world,
            config,
            patient,
            is_replay,
        )
        self._gate_name = markers.for_bed(markers.GATE_STREAM, config.output.bed)
        self._outlets: dict[str, MarkerOutlet] = {}
        self._line: TriggerLine | None = None
        self._has_twin = self._has_warned = False
        self.last: GateState | None = None
        self.next_beat = -math.inf

    def __enter__(self) -> Self:
        """Refuse a bed that already has a scorer: a stimulator could not tell the two apart."""
        if bed := self._config.output.bed:
            check_name(bed, "--bed")
        if others := named(self._gate_name, self._world.search()):
            which = f"bed '{bed}'" if bed else "a bed with no ID"
            raise RtsleepError(
                f"A scorer for {which} is already running on {others[0].host}; stop it, or give "
                "this one its own --bed."
            )
        if self._config.serial.port:
            self._line = self._world.trigger_line(self._config.serial)
        return self

    def __exit__(self, *_: object) -> None:
        if self._line is not None:
            self._line.close()
        outlets, self._outlets = self._outlets.values(), {}
        for outlet in outlets:
            outlet.close()

    def start(self) -> None:
        """Appear on the network."""
        if not self._config.gate.is_for_wake:
            _log.warning(markers.NOT_FOR_WAKE, in_words(self._config.gate.stages))
        streams, stages = list(_STREAMS), ",".join(self._config.gate.stages)
        about = {"version": __version__, "patient": self._patient, "stages": stages}
        if self._config.serial.mode == TRIGGER and self._line is not None:
            streams.append(markers.STIMULUS_STREAM)
        for stream in streams:
            name = markers.for_bed(stream, self._config.output.bed)
            self._outlets[stream] = self._world.marker_outlet(name, about)

    def saw(self, streams: list[Sighting]) -> None:
        """Two scorers that start together, or on networks joined later, both claim the bed."""
        self._has_twin = not all(map(self.is_ours, named(self._gate_name, streams)))

    def is_ours(self, stream: Sighting) -> bool:
        return any(outlet.source == stream.source for outlet in self._outlets.values())

    @property
    def keeps_line_from_replay(self) -> bool:
        """Whether there is a serial line that stays at zero, since the EEG is a recording."""
        return self._line is not None and self._is_replay() and not self._config.serial.allow_replay

    @property
    def objections(self) -> list[Reason]:
        """Why the gate must stay closed whatever the EEG shows."""
        line_failed = self._line is not None and self._line.has_failed
        causes = {Cause.TWIN_SCORER: self._has_twin, Cause.LINE_FAILED: line_failed}
        return [Reason(cause) for cause, holds in causes.items() if holds]

    def gate(self, state: GateState, now: float) -> None:
        """Send a change or a heartbeat."""
        marker = markers.OPEN if state.is_open else markers.CLOSED + state.reason
        self._send(markers.GATE_STREAM, marker)
        if self._line is not None:
            is_idle = self.keeps_line_from_replay or self._config.serial.mode == TRIGGER
            self._line.send(state.is_open and not is_idle)
        if self.keeps_line_from_replay and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "The stream is a replay, so the serial line stays closed (see serial.allow_replay)."
            )
        self.last, self.next_beat = state, now + markers.HEARTBEAT_SECONDS

    def trigger(self, notice: Notice) -> None:
        """Start one stimulus over the serial line, and tell whoever records the stimulus stream."""
        if self._line is not None and not self.keeps_line_from_replay:
            self._line.trigger()
        self._send(markers.STIMULUS_STREAM, write_notice(notice))

    def status(self, status: BedStatus) -> None:
        self._send(markers.STATUS_STREAM, write_status(status))

    def stage(self, score: EpochScore) -> None:
        rounded = {name: round(p, 6) for name, p in score.probabilities.items()}
        fields = {**score_fields(score), "probabilities": rounded, "replay": self._is_replay()}
        fields["patient"] = self._patient
        self._send(markers.STAGE_STREAM, json.dumps(fields))

    def _send(self, stream: str, marker: str) -> None:
        if (outlet := self._outlets.get(stream)) is not None:
            outlet.send(marker)

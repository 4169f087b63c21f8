"""Telling everyone how things stand: the stimulator, the ward, the record and the window."""

import logging
import math
from collections.abc import Callable
from functools import partial

from rtsleep.gate import Gate, GateState
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.gate.wake import SCORE_OVERDUE
from rtsleep.live.amplifier.connection import Connection
from rtsleep.live.amplifier.source import Source
from rtsleep.live.events import Event, Status
from rtsleep.live.outputs.publisher import Publisher
from rtsleep.live.outputs.status import BedStatus
from rtsleep.live.recording.recorder import Recorder
from rtsleep.live.stimuli.stimulation import Stimulation
from rtsleep.live.trouble.alarms import AlarmBoard, Question, Topic
from rtsleep.live.trouble.logbook import Logbook
from rtsleep.live.trouble.signal_alarms import SignalTroubles
from rtsleep.live.world import World
from rtsleep.scorer import EpochScore
from rtsleep.stages import EPOCH_SECONDS, UNSCORED

_ALARM_FOR = {
    Cause.NO_SIGNAL: Topic.STREAM,
    Cause.STALLED: Topic.STREAM,
    Cause.UNREACHABLE: Topic.STREAM,
    Cause.LOST: Topic.STREAM,
    Cause.CHANGED: Topic.STREAM,
    Cause.WAITING: Topic.NO_STREAM,
    Cause.UNKNOWN_PATIENT: Topic.PATIENT,
    Cause.WRONG_RATE: Topic.RATE,
    Cause.LATE: Topic.LAG,
    Cause.TWIN_SCORER: Topic.TWIN_SCORER,
    Cause.NO_MARKERS: Topic.MARKERS,
    Cause.FLOOD: Topic.MARKERS,
    Cause.LINE_FAILED: Topic.LINE,
}
_LAG_QUESTION = "lag"  # its key, where that of any other is a stream's UID
#: The scores and the stimuli tell of these, so the log need not.
_SHOWN_ELSEWHERE = {Cause.BAD_SIGNAL, Cause.GRANTED, Cause.STIMULATING}


class Announcer:
    """It only reports. Nothing here changes the gate. The loop sets `source` and `recorder`."""

    def __init__(
        self,
        world: World,
        gate: Gate,
        publisher: Publisher,
        connection: Connection,
        stimulation: Stimulation,
        logbook: Logbook,
        show: Callable[[Event], None],
    ) -> None:
        self._world, self._gate, self._publisher = world, gate, publisher
        self._connection, self._logbook, self._show = connection, logbook, show
        self._stimulation = stimulation
        self._alarms = AlarmBoard(logbook)
        self._signal = SignalTroubles()
        self._stage, self._scored_at = UNSCORED, -math.inf
        self.source: Source | None = None
        self.recorder: Recorder | None = None
        self.is_held = False
        self.status: Status | None = None

    @property
    def question(self) -> Question | None:
        """What the operator is being asked to confirm."""
        if (stream := self._connection.in_question) is not None:
            return Question(
                stream.uid, f"'{stream.name}' on {stream.host} is this same patient's EEG"
            )
        if any(alarm.topic is Topic.LAG for alarm in (self.status.alarms if self.status else ())):
            return Question(_LAG_QUESTION, "a tap on an electrode shows in the trace at once")
        return None

    def onset(self) -> float | None:
        """The session's time now."""
        return self.source.onset(self._world.now()) if self.source else None

    def scored(self, scores: list[EpochScore]) -> None:
        """Send the gate's state first, and each score once it is on the disk."""
        scores = [self._stimulation.scored(score) for score in scores]
        self._stage, self._scored_at = scores[-1].stage, self._world.now()
        self.announce(at_once=True)
        for score in scores:
            self._signal.scored(score.quality)
            if self.recorder is None:
                self._publish(score)
            else:
                self.recorder.score(score, partial(self._publish, score))

    def announce(self, *, at_once: bool = False) -> None:
        """Send the gate's state if it has changed or a heartbeat is due."""
        now = self._world.now()
        state = self._stimulation.state()
        changed = state != self._publisher.last
        if changed or now >= self._publisher.next_beat:
            self._publisher.gate(state, now)
        elif not at_once:
            return
        trouble = self._gate.signal_trouble(now)
        if changed:
            self._record(state, is_trouble=bool(trouble))
        alarms = self._alarms.update(now, self._troubles(state) | self._signal.troubles(trouble))
        is_current = not trouble and now - self._scored_at <= SCORE_OVERDUE
        stage = self._stage if is_current and self._stage != UNSCORED else None
        listening_to, answers = self._stimulation.inbox.listening_to, self._stimulation.desk.answers
        self._publisher.status(
            BedStatus(stage, self._publisher.is_replay, alarms, listening_to, tuple(answers))
        )
        self.status = Status(
            gate=state,
            trouble=trouble,
            onset=self.onset(),
            due=self.source.seconds_due if self.source else EPOCH_SECONDS,
            alarms=alarms,
            question=self.question,
            is_held=self.is_held,
            electrodes=self.source.scorer.electrodes if self.source else (),
        )
        self._show(self.status)

    def _record(self, state: GateState, is_trouble: bool) -> None:
        if self.recorder is not None:
            self.recorder.gate(state, self.onset())
        if is_trouble and state.reason.cause not in _SHOWN_ELSEWHERE:
            self._logbook.note(state.reason.cause, f"Gate closed: {state.reason}.", logging.INFO)

    def _troubles(self, state: GateState) -> dict[Topic, str]:
        reasons: list[Reason] = [state.reason, *self._publisher.objections]
        troubles = {_ALARM_FOR[r.cause]: str(r) for r in reasons if r.cause in _ALARM_FOR}
        if (twin := self._connection.twin) is not None and self.question is None:
            troubles[Topic.TWIN_STREAM] = f"a second stream '{twin.name}' runs on {twin.host}"
        troubles[Topic.STIMULUS] = self._stimulation.offence
        troubles[Topic.DISK] = self._stimulation.disk_alarm
        if self.recorder is not None:
            troubles[Topic.DISK] = self.recorder.alarm or troubles[Topic.DISK]
            troubles[Topic.FOLDER] = self.recorder.moved
        return troubles

    def _publish(self, score: EpochScore) -> None:
        self._publisher.stage(score)
        self._show(score)

"""The run loop: one thread that carries samples to the scorer, and the decision to the outputs.

It decides nothing. Each turn takes orders and markers in, reads the amplifier, and sends out what
`StimulusArbiter.enforce` says.
"""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path

from rtsleep.config import Config
from rtsleep.files.stimulus_markers import Ending, Notice
from rtsleep.gate import Gate
from rtsleep.gate.decision import Decision, Evidence, Now, attended_seconds, is_distrusted
from rtsleep.gate.grants import Dose, Request
from rtsleep.gate.reasons import Cause, GateState, Reason
from rtsleep.gate.wake import SCORE_OVERDUE
from rtsleep.live.alarms import (
    Alarm,
    AlarmBoard,
    Logbook,
    Question,
    SignalTroubles,
    Topic,
    troubles_among,
)
from rtsleep.live.amplifier.feed import EegFeed, EyelidFeed, Feed
from rtsleep.live.amplifier.inlet import Pull
from rtsleep.live.amplifier.source import Source
from rtsleep.live.arbiter import StimulusArbiter, StimulusStart
from rtsleep.live.events import Began, Event, Marked, Samples, Status
from rtsleep.live.inbox import Inbox
from rtsleep.live.marks import MarkWitness
from rtsleep.live.memory import CarriedMemory
from rtsleep.live.model_process import ModelProcesses
from rtsleep.live.outputs.publisher import Publisher
from rtsleep.live.outputs.status import BedStatus
from rtsleep.live.recording.recorder import Recorder
from rtsleep.live.stimuli import StimulusTrack
from rtsleep.live.transport.directory import Directory
from rtsleep.live.world import World
from rtsleep.models.file import fingerprint
from rtsleep.models.model import Model
from rtsleep.records.journal import PATIENCE_SECONDS, Journal, trust_key
from rtsleep.records.journal_file import Owner, Predecessor
from rtsleep.records.marks import ACCEPT, CONFIRM, RELEASE, Mark
from rtsleep.scorer import EpochScore, warm_up
from rtsleep.stager import target_classes
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, flag_stage

_log = logging.getLogger(__name__)
_TURN_SECONDS = 0.1
_QUICK_TURN_SECONDS = 0.02  # while a script may be waiting for an answer
_DECIDING_TURN_SECONDS = 0.002  # while an answer waits for the disk
_QUIET_COMPILING_SECONDS = 3.0
_CLOSING_SECONDS = 0.2
_OURS = "rtsleep's own"  # the key and the holder of what the scorer asks of itself
_LAG_QUESTION = "lag"  # its key, where that of any other is a stream's UID
#: The scores and the stimuli tell of these, so the log need not.
_SHOWN_ELSEWHERE = {Cause.BAD_SIGNAL, Cause.GRANTED, Cause.STIMULATING}
_Equipment = EegFeed | EyelidFeed | Publisher | Inbox


class _BedsGate(Gate):
    """The witness that the scorer feeds. The state that a score records is the bed's decision.

    So holding or blocking it does nothing: at a bed, those come from the journal and the equipment.
    """

    def __init__(self, config: Config, decision: Callable[[], Decision]) -> None:
        super().__init__(**asdict(config.gate))
        self._decision = decision

    def state(self, now: float) -> GateState:
        return self._decision().state


class RunLoop:
    """Scores one stream until `stop` is set. `show` gets every event, and must not block.

    The marks in the patient's `earlier` sessions count, and vigilance goes on from `entropies`. The
    scorer asks for its `own` stimulus whenever it may, but at most once in so many seconds: that of
    the trigger box, or the demo's.
    """

    def __init__(
        self,
        world: World,
        config: Config,
        model: Model,
        owner: Owner,
        recorder: Recorder,
        marks: "queue.SimpleQueue[Mark]",
        show: Callable[[Event], None],
        stop: threading.Event,
        *,
        predecessors: Sequence[Predecessor] = (),
        earlier: Sequence[Path] = (),
        entropies: Sequence[float] = (),
        own: tuple[Request, float] | None = None,
    ) -> None:
        target_classes(model, config.gate.stages)  # which refuses a model that is too coarse
        self._world, self._config, self._model, self._recorder = world, config, model, recorder
        self._marks, self._show, self._stop, self._own = marks, show, stop, own
        self._logbook, self._directory = Logbook(world.now), Directory(world)
        disk, model_key = world.disk_queue("journal", PATIENCE_SECONDS), fingerprint(model)
        judged = trust_key(model_key, config.gate)
        self._journal = Journal(owner, judged, disk, world.now, world.local_time, predecessors)
        disk = world.disk_queue("memory")
        self._memory = CarriedMemory(owner.folder, model_key, disk, world.local_time)
        self._arbiter = StimulusArbiter(config, self._journal, self._observe)
        self._witness = _BedsGate(config, self._arbiter.decision)
        self._processes = ModelProcesses(model, self._keep_alive)
        self._feed = EegFeed(
            world, config, self._processes.model, self._witness, self._logbook, entropies
        )
        self._trackers = [EyelidFeed(world, config, self._feed)] if config.input.eyes_stream else []
        self._feeds: list[Feed] = [self._feed, *self._trackers]
        self._witness.eyes.watch(tracker=bool(self._trackers))
        sessions = list(dict.fromkeys(path.resolve() for path in (*earlier, recorder.folder)))
        self._eye_marks = MarkWitness(world, sessions, model_key)
        self._track = StimulusTrack(
            world.now, self._journal, self._feed, recorder, show, config.stimulation.blinded
        )
        self._inbox = Inbox(world, config.output.bed, config.stimulation, self._logbook)
        self._publisher = Publisher(world, config, owner.patient, lambda: self._feed.is_replay)
        self._alarms = AlarmBoard(self._logbook, self._journal.note)
        self._signal_troubles = SignalTroubles()
        self._ending: list[Reason] = []
        self._stage, self._scored_at = UNSCORED, -math.inf
        self._turned_at, self._own_due_at = world.now(), -math.inf
        self.received = 0  # samples, whether or not they are scored yet
        self.status: Status | None = None  # what was last sent out; any thread may read it

    @property
    def position(self) -> int:
        """How many samples of the stream have been scored or found missing."""
        return self._feed.source.position if self._feed.source else 0

    def run(self) -> None:
        """However it ends, the last thing that it sends is CLOSED."""
        with (
            closing(self._journal),
            closing(self._memory),
            closing(self._processes),
            self._publisher,
        ):
            ending = Cause.FAILED
            try:
                self._start()
                while not self._stop.is_set():
                    self._turn()
                ending = Cause.STOPPED
            finally:
                self._ending = [Reason(ending)]
                self._send_out()
                self._recorder.wait_for_scores(time.monotonic() + _CLOSING_SECONDS)

    def _start(self) -> None:
        self._journal.note_start(self._config, self._model.name, self._recorder.folder.name)
        words = "Compiling. This takes under half a minute, once."
        notice = threading.Timer(_QUIET_COMPILING_SECONDS, _log.info, [words])
        notice.daemon = True
        notice.start()
        warm_up(self._processes.model)
        notice.cancel()
        self._publisher.start()

    def _turn(self) -> None:
        self._journal.step()
        self._eye_marks.step()
        self._take_marks()
        self._refresh_streams()
        self._read_eyelids()
        self._take_stimuli()
        if (pull := self._feed.pull(self._pull_timeout())) is not None:
            self._score(pull)
        self._turned_at = self._world.now()
        self._send_out()
        self._recorder.publish_overdue()

    def _pull_timeout(self) -> float:
        """How long this turn may wait for samples."""
        turn = _QUICK_TURN_SECONDS if self._inbox.listening_to else _TURN_SECONDS
        turn = _DECIDING_TURN_SECONDS if self._arbiter.is_deciding else turn
        return max(0.0, min(turn, self._publisher.next_beat - self._world.now()))

    # The evidence.

    def _observe(self) -> tuple[Evidence, Now]:
        now = Now(self._world.now(), self._world.wall_clock())
        return Evidence(
            self._witness.evidence,
            self._witness.eyes.evidence,
            self._eye_marks.evidence,
            self._equipment(),
        ), now

    def _equipment(self) -> tuple[Reason, ...]:
        parts: Sequence[_Equipment] = (self._feed, self._publisher, self._inbox, *self._trackers)
        return (*self._ending, *(reason for part in parts for reason in part.objections))

    def _refresh_streams(self) -> None:
        for feed in self._feeds:
            if feed.notice_sleep():
                self._witness.interrupt("this computer slept")
                self._inbox.reconnect()
        if self._directory.refresh(eager=any(feed.connection.is_seeking for feed in self._feeds)):
            streams = self._directory.streams
            self._publisher.saw(streams)
            self._inbox.saw([stream for stream in streams if not self._publisher.is_ours(stream)])
            for feed in self._feeds:
                feed.connection.saw(streams)
        for feed in self._feeds:
            feed.connection.step()
        self._distrust_troubled_signal()

    def _distrust_troubled_signal(self) -> None:
        if cause := self._arbiter.spoils_wake():
            self._witness.interrupt(cause)

    def _read_eyelids(self) -> None:
        for tracker in self._trackers:
            if (eyelids := tracker.read()) is not None and self._feed.source is not None:
                self._feed.source.scorer.eyelids(eyelids, now=self._world.now())

    def _score(self, pull: Pull) -> None:
        source, now = self._feed.source, self._world.now()
        assert source is not None
        self.received += len(pull.stamps)
        if source.heard_at is None:
            self._begin(source, len(pull.stamps) / source.description.sampling_frequency)
        source.receive(pull, now, now - self._turned_at > self._config.gate.stall_seconds)
        if source.description.replay:
            self._journal.run_ahead(source.timeline.lead)
        self._recorder.set_replay(source.is_replay)
        self._track.catch_up()
        self._distrust_troubled_signal()
        self._processes.begin_turn()
        for stretch in source.score(now):
            if stretch.scores:
                self._scored(stretch.scores)
                epoch = stretch.scores[-1].epoch - source.first_epoch
                self._memory.keep(self._memory_key(source), source.scorer.stager.memories(), epoch)
            self._recorder.samples(stretch.missing, stretch.microvolts, source.timeline.drift)
            self._recorder.other_samples(stretch.position, stretch.others, source.timeline.drift)
            self._show(Samples(stretch.position, stretch.signals))
        while source.timeline.findings:
            finding = source.timeline.findings.pop(0)
            self._logbook.note(finding.kind, str(finding))

    def _keep_alive(self) -> None:
        """While an outside model thinks, a hold acts and the heartbeat goes on."""
        self._take_marks()
        self._send_out()

    def _begin(self, source: Source, age: float) -> None:
        stream, recorder = source.description, self._recorder
        source.first_epoch, source.first_onset = recorder.begin(stream, source.montage, age)
        source.scorer.stager.resume(self._memory.recall(self._memory_key(source)))
        if stream.replay:  # what a recording is given does not count against a patient
            self._journal.count_for(replay=recorder.folder.name)
        self._show(
            Began(
                stream=stream.name,
                signals=source.montage.labels,
                sampling_frequency=stream.sampling_frequency,
                replay=stream.replay,
                model=self._model.name,
                states=self._model.states,
                start=recorder.start or self._world.local_time(),
                onset=source.first_onset,
                first_epoch=source.first_epoch,
                folder=recorder.folder,
            )
        )

    def _memory_key(self, source: Source) -> str:
        """Without a patient's record, or in a replay, only one session is surely one person."""
        patient = "" if source.is_replay else self._journal.owner.patient
        person = patient or self._recorder.folder
        return f"{person}, on {source.description.name} in {self._config.input.unit}"

    # What people and stimulators say.

    def _take_marks(self) -> None:
        while not self._marks.empty():
            self._take_mark(self._marks.get())

    def _take_mark(self, mark: Mark) -> None:
        if mark.mark == CONFIRM:
            question = self._question()
            if question is None or question.key != mark.text:  # it answers an earlier question
                return
            self._feed_in_question.confirm()
            mark = mark._replace(text=question.text)
        elif self._changes_nothing(mark):
            return
        self._journal.note(*mark)
        self._send_out(at_once=True)
        onset = self._feed.onset(self._world.now())
        self._recorder.mark(mark.mark, mark.text, onset)
        self._show(Marked(mark, onset))

    def _changes_nothing(self, mark: Mark) -> bool:
        if mark.mark == RELEASE:
            return not (self._journal.hold or self._journal.state().is_being_read)
        return mark.mark == ACCEPT and not (mark.text.strip() and self._is_distrusted)

    @property
    def _is_distrusted(self) -> bool:
        return is_distrusted(self._eye_marks.evidence, self._journal.state(), self._config.gate)

    def _take_stimuli(self) -> None:
        for marker, sender, sent_at in self._inbox.read():
            if isinstance(marker, Ending):
                self._arbiter.end(sender, sent_at)
            elif marker.ask:
                self._arbiter.ask(marker.ask, marker.request, sender, sent_at)
            else:
                self._arbiter.announce(marker.request, sender, sent_at)
        self._arbiter.step()
        self._ask_for_our_own()
        if not self._arbiter.news:
            return
        while self._arbiter.news:
            news = self._arbiter.news.popleft()
            if isinstance(news, StimulusStart):
                if news.dose.holder == _OURS and self._own is not None:
                    self._publisher.trigger(Notice(self._own[0]))
                self._track.begin(news)
            elif isinstance(news, Dose):
                self._track.end_early(news)
            elif news.why_not:
                words = f"A stimulus was refused: {news.why_not}."
                self._logbook.note("refused", words, logging.INFO)
        self._send_out(at_once=True)

    def _ask_for_our_own(self) -> None:
        if self._own is None or self._arbiter.is_deciding or self._publisher.keeps_line_from_replay:
            return
        (request, seconds_apart), now = self._own, self._world.now()
        onset = self._feed.onset(now) or 0.0
        if onset >= self._own_due_at and self._arbiter.decision(request).may_start:
            self._own_due_at = onset + seconds_apart
            self._arbiter.ask(_OURS, request, _OURS, now)

    # Telling everyone.

    def _scored(self, scores: list[EpochScore]) -> None:
        """Send the gate's state first, and each score once it is on the disk."""
        self._stage = flag_stage(scores[-1].stage, scores[-1].probabilities)
        self._scored_at = self._world.now()
        self._send_out(at_once=True)
        for score in scores:
            self._signal_troubles.scored(score.quality)
            self._recorder.score(score, partial(self._publish, score))

    def _publish(self, score: EpochScore) -> None:
        self._publisher.stage(score)
        self._show(score)

    def _send_out(self, *, at_once: bool = False) -> None:
        """Send the gate's state if it has changed or a heartbeat is due, and then the status."""
        now, decision = self._world.now(), self._arbiter.enforce()
        state, source = decision.state, self._feed.source
        has_changed = state != self._publisher.last
        if has_changed or now >= self._publisher.next_beat:
            self._publisher.gate(state, now)
        elif not at_once:
            return
        faults = (each for each in self._equipment() if each.cause is not Cause.EYES_FAILED)
        trouble = next(faults, "") or self._witness.signal_trouble(now)
        if has_changed:
            self._recorder.gate(state, self._feed.onset(now))
            if trouble and state.reason.cause not in _SHOWN_ELSEWHERE:
                words = f"Gate closed: {state.reason}."
                self._logbook.note(state.reason.cause, words, logging.INFO)
        alarms = self._update_alarms(now, decision, trouble)
        is_current = not trouble and now - self._scored_at <= SCORE_OVERDUE
        stage = self._stage if is_current and self._stage != UNSCORED else None
        journal, stages = self._journal.state(), self._config.gate.stages
        # A script waits to end its stimulus until it is heard, and so until that is known of.
        listening_to = () if journal.is_being_read else self._inbox.listening_to
        answers, day = tuple(self._arbiter.answers), self._arbiter.day()
        is_warming_up = source is not None and source.scorer.is_warming_up
        self._publisher.status(
            BedStatus(
                stage,
                self._feed.is_replay,
                alarms,
                listening_to,
                answers,
                is_warming_up,
                day,
                stages,
            )
        )
        self.status = Status(
            gate=state,
            trouble=trouble,
            onset=self._feed.onset(now),
            due=source.seconds_due if source else EPOCH_SECONDS,
            alarms=alarms,
            question=self._question(),
            is_held=journal.is_held,
            electrodes=source.scorer.electrodes if source else (),
            is_replay=self._feed.is_replay,
            eyes=self._witness.eyes.evidence,
            eyes_at=now,
            attended_seconds=attended_seconds(journal, self._config.stimulation),
            is_distrusted=self._is_distrusted,
            stages=stages,
            is_warming_up=is_warming_up,
            day=day,
            hold=self._journal.hold,
        )
        self._show(self.status)

    def _update_alarms(self, now: float, decision: Decision, trouble: str) -> tuple[Alarm, ...]:
        troubles = troubles_among(decision.objections) | self._signal_troubles.troubles(trouble)
        for feed in self._feeds:
            if (twin := feed.connection.twin) is not None and self._question() is None:
                troubles[Topic.TWIN_STREAM] = f"a second stream '{twin.name}' runs on {twin.host}"
        troubles[Topic.STIMULUS] = self._arbiter.offence(now)
        troubles[Topic.DISK] = self._recorder.alarm or self._journal.alarm
        troubles[Topic.FOLDER] = self._recorder.moved
        return self._alarms.update(now, troubles)

    @property
    def _feed_in_question(self) -> Feed:
        return next((feed for feed in self._feeds if feed.connection.in_question), self._feed)

    def _question(self) -> Question | None:
        """What the operator is being asked to confirm."""
        if (stream := self._feed_in_question.connection.in_question) is not None:
            what = "EEG" if self._feed_in_question is self._feed else "eye tracker"
            words = f"'{stream.name}' on {stream.host} is this same patient's {what}"
            return Question(stream.uid, words)
        if any(alarm.topic is Topic.LAG for alarm in (self.status.alarms if self.status else ())):
            return Question(_LAG_QUESTION, "a tap on an electrode shows in the trace at once")
        return None

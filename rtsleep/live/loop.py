"""The run loop: one thread that pulls samples, scores them and speaks for the gate."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from rtsleep.config import Config
from rtsleep.files.doses import bed_doses
from rtsleep.gate import Gate
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.live.amplifier.connection import Connection
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.amplifier.inlet import Inlet
from rtsleep.live.amplifier.source import Source, Stretch, check_input
from rtsleep.live.announcer import Announcer
from rtsleep.live.events import Began, Event, Marked, Samples, Status
from rtsleep.live.outputs.publisher import Publisher
from rtsleep.live.recording.holds import STILL_HELD
from rtsleep.live.recording.past import Past
from rtsleep.live.recording.recorder import Recorder
from rtsleep.live.stimuli.stimulation import Stimulation
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.trouble.logbook import Logbook
from rtsleep.live.world import World
from rtsleep.models.model import Model
from rtsleep.records.marks import CONFIRM, HOLD, RELEASE, Mark
from rtsleep.scorer import warm_up

_log = logging.getLogger(__name__)
_TURN_SECONDS = 0.1
_QUICK_TURN_SECONDS = 0.02  # while a script may be waiting for an answer
_SILENCE_AFTER_A_STALL = 10.0  # seconds, after which the stream is sought again
_LEAST_SLEEP_SECONDS = 1.0
_QUIET_COMPILING_SECONDS = 3.0


class RunLoop:
    """Scores one stream until `stop` is set. `show` gets every event, and must not block.

    With `pretends`, it makes up stimuli for the demo.
    """

    def __init__(
        self,
        config: Config,
        model: Model,
        folder: Path | None,
        show: Callable[[Event], None],
        stop: threading.Event,
        marks: "queue.SimpleQueue[Mark] | None" = None,
        world: World | None = None,
        *,
        past: Past | None = None,
        pretends: bool = False,
    ) -> None:
        check_input(config.input)
        self._config, self._model, self._folder = config, model, folder
        self._show, self._stop = show, stop
        self.marks = marks or queue.SimpleQueue()
        self._world = world = world or World()
        self._gate = Gate(**asdict(config.gate))
        self._logbook, self._directory = Logbook(world.now), Directory(world)
        self._publisher = Publisher(world, config)
        patience = config.gate.stall_seconds + _SILENCE_AFTER_A_STALL
        self._connection = Connection(world, config.input.stream, patience, self._connected)
        self._past = past or Past(bed_doses(config.output.bed))
        self._stimulation = Stimulation(
            world, config, self._gate, self._publisher, self._logbook, show, pretends=pretends
        )
        self._announcer = Announcer(
            world,
            self._gate,
            self._publisher,
            self._connection,
            self._stimulation,
            self._logbook,
            show,
        )
        self._source: Source | None = None
        self._recorder: Recorder | None = None
        self._slept, self._turned_at = world.slept(), world.now()
        self.received = 0  # samples, whether or not they are scored yet

    @property
    def position(self) -> int:
        """How many samples of the stream have been scored or found missing."""
        return self._source.position if self._source else 0

    @property
    def status(self) -> Status | None:
        """What was last announced. Any thread may ask."""
        return self._announcer.status

    def run(self) -> None:
        """However it ends, the last thing that it sends is CLOSED."""
        with ExitStack() as stack:
            stack.enter_context(self._publisher)
            if self._folder is not None:
                self._recorder = Recorder(
                    self._world, self._folder, self._config, self._model, self._past.sessions
                )
                stack.enter_context(self._recorder)
                self._announcer.recorder = self._stimulation.recorder = self._recorder
            self._stimulation.remember(self._past.doses)
            stack.callback(self._stimulation.close)
            ending = Cause.FAILED
            try:
                self._start()
                while not self._stop.is_set():
                    self._turn()
                ending = Cause.STOPPED
            finally:
                self._gate.block(Reason(ending))
                self._announcer.announce()

    def _start(self) -> None:
        words = "Compiling. This takes a minute or two, once."
        notice = threading.Timer(_QUIET_COMPILING_SECONDS, _log.info, [words])
        notice.daemon = True
        notice.start()
        warm_up(self._model)
        notice.cancel()
        self._publisher.start()
        self._gate.block(self._connection.objection)
        if self._recorder is not None and self._recorder.was_held:
            _log.warning(STILL_HELD)
            self._take(Mark(HOLD))

    def _turn(self) -> None:
        while not self.marks.empty():
            self._take(self.marks.get())
        self._look_around()
        self._gate.block(self._objection())
        if self._stimulation.work():
            self._announcer.announce(at_once=True)
        turn = _QUICK_TURN_SECONDS if self._stimulation.is_expecting else _TURN_SECONDS
        timeout = max(0.0, min(turn, self._publisher.next_beat - self._world.now()))
        if self._connection.inlet is None or self._source is None:
            self._world.wait(timeout)
        else:
            self._read(self._connection.inlet, self._source, timeout)
        self._turned_at = self._world.now()
        self._announcer.announce()
        if self._recorder is not None:
            self._recorder.publish_overdue()

    def _look_around(self) -> None:
        self._notice_sleep()
        if self._directory.refresh(eager=self._connection.is_seeking):
            self._publisher.saw(self._directory.streams)
            self._stimulation.saw(self._directory.streams)
            self._connection.saw(self._directory.streams)
        self._connection.step()

    def _notice_sleep(self) -> bool:
        """After the computer has slept, whatever waits in the inlet is from before."""
        seconds = self._world.slept() - self._slept
        if seconds < _LEAST_SLEEP_SECONDS:
            return False
        self._slept += seconds
        self._connection.drop()
        self._stimulation.inbox.reconnect()
        self._gate.interrupt("this computer slept")
        if self._source is not None:
            self._source.timeline.reconnect(slept=seconds)
        return True

    def _objection(self) -> Reason | None:
        """What keeps the gate closed, apart from the signal itself."""
        of_the_source = self._source.objection if self._source else None
        of_the_outputs = next(iter(self._publisher.objections), None)
        return (
            self._connection.objection
            or of_the_source
            or of_the_outputs
            or self._stimulation.objection
        )

    def _connected(self, inlet: Inlet, restarted: bool) -> None:
        stream = inlet.description
        if self._source is None:
            self._source = self._first_source(stream)
            self._announcer.source = self._stimulation.source = self._source
        self._source.timeline.reconnect(restarted=restarted)
        self._logbook.note(
            "connected",
            f"Scoring {', '.join(self._source.montage.labels)} of '{stream.name}' at "
            f"{stream.sampling_frequency:g} Hz with the model {self._model.name}"
            f"{' (a replay, not a patient)' if stream.replay else ''}.",
            logging.INFO,
        )

    def _first_source(self, stream: StreamDescription) -> Source:
        source = Source(stream, self._config, self._model, self._gate)
        of_this_session = self._recorder.entropies if self._recorder else ()
        source.scorer.remember(self._past.entropies or of_this_session)
        if stream.replay:  # what a recording is given does not count against a patient
            self._publisher.mark_as_replay()
            self._stimulation.remember(self._folder and self._folder / "doses")
        return source

    def _read(self, inlet: Inlet, source: Source, timeout: float) -> None:
        try:
            pull = inlet.pull(source.montage.indices, source.samples_due, timeout)
        except StreamLostError:
            self._connection.drop()
            self._gate.block(self._objection())
            return
        if pull is None or self._notice_sleep():
            return
        now = self._world.now()
        self.received += len(pull.stamps)
        self._connection.heard()
        self._gate.block(self._objection())
        if source.heard_at is None:
            self._begin(source, len(pull.stamps) / source.description.sampling_frequency)
        was_held_up = now - self._turned_at > self._gate.settings.stall_seconds
        for stretch in source.take(pull, now, was_held_up):
            self._pass_on(stretch, source.timeline.drift)
        while source.timeline.findings:
            finding = source.timeline.findings.pop(0)
            self._logbook.note(finding.kind, str(finding))

    def _begin(self, source: Source, age: float) -> None:
        stream, start = source.description, self._world.local_time()
        if self._recorder is not None:
            source.first_epoch, source.first_onset = self._recorder.begin(
                stream, source.montage, age
            )
            start = self._recorder.start or start
        self._show(
            Began(
                stream=stream.name,
                signals=source.montage.labels,
                sampling_frequency=stream.sampling_frequency,
                replay=stream.replay,
                model=self._model.name,
                states=self._model.states,
                start=start,
                onset=source.first_onset,
                first_epoch=source.first_epoch,
                folder=self._folder,
            )
        )

    def _pass_on(self, stretch: Stretch, drift: float) -> None:
        if stretch.scores:
            self._announcer.scored(stretch.scores)
        if self._recorder is not None:
            self._recorder.samples(stretch.missing, stretch.microvolts, drift)
        self._show(Samples(stretch.position, stretch.signals))

    def _take(self, mark: Mark) -> None:
        if mark.mark in (HOLD, RELEASE):
            self._gate.hold(mark.mark == HOLD)
            self._announcer.is_held = mark.mark == HOLD
        elif mark.mark == CONFIRM:
            question = self._announcer.question
            if question is None or question.key != mark.text:  # it answers an earlier question
                return
            self._confirm()
            mark = Mark(CONFIRM, question.text)
        self._announcer.announce(at_once=True)
        onset = self._announcer.onset()
        if self._recorder is not None:
            self._recorder.mark(mark.mark, mark.text, onset)
        self._show(Marked(mark, onset))

    def _confirm(self) -> None:
        if (stream := self._connection.in_question) is not None:
            self._connection.confirm(stream)
        elif self._source is not None:
            self._source.timeline.take_as_on_time()

"""The run loop: one thread that pulls samples, scores them and speaks for the gate."""

import logging
import math
import queue
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from rtsleep.config import Config
from rtsleep.files.session import HOLD, RELEASE
from rtsleep.gate import Gate
from rtsleep.live.amplifier.finder import Finder
from rtsleep.live.amplifier.inlet import Inlet, StreamLostError
from rtsleep.live.amplifier.source import Source
from rtsleep.live.events import Began, Event, Mark, Marked, Samples, Status
from rtsleep.live.network import check_name, lsl
from rtsleep.live.outputs.publisher import Publisher
from rtsleep.live.recording.recorder import Recorder
from rtsleep.models.model import Model
from rtsleep.scorer import EpochScore, warm_up
from rtsleep.signal.faults import FAULTS
from rtsleep.signal.units import check_unit
from rtsleep.stages import EPOCH_SECONDS

_log = logging.getLogger(__name__)
_TURN_SECONDS = 0.1


class RunLoop:
    """Scores one stream until `stop` is set. `show` gets every event, and must not block."""

    def __init__(
        self,
        config: Config,
        model: Model,
        folder: Path | None,
        show: Callable[[Event], None],
        stop: threading.Event,
        marks: "queue.SimpleQueue[Mark] | None" = None,
    ) -> None:
        check_name(config.input.stream, "--stream")
        if config.input.unit:
            check_unit(config.input.unit)
        self._config, self._model, self._folder, self._show, self._stop = (
            config,
            model,
            folder,
            show,
            stop,
        )
        self._gate, self._clock = Gate(**asdict(config.gate)), lsl().local_clock
        self._marks = marks or queue.SimpleQueue()
        self._source: Source | None = None
        self._recorder: Recorder | None = None
        self._inlet: Inlet | None = None
        self._finder: Finder | None = None
        self._backlog, self._pulled_at = False, 0.0
        self._alarm = self._absence = ""

    @property
    def position(self) -> int:
        """How many samples of the stream have been scored or found missing."""
        return self._source.position if self._source else 0

    def run(self) -> None:
        """However it ends, the last thing that it sends is CLOSED."""
        with ExitStack() as stack:
            self._publisher = stack.enter_context(Publisher(self._config))
            if self._folder is not None:
                self._recorder = Recorder(self._folder, self._config, self._model)
                stack.callback(self._recorder.finish)
                _log.info("Session: %s", self._folder)
            reason = "the scorer failed"
            try:
                self._warm_up()
                self._publisher.start()
                if self._recorder is not None and self._recorder.was_held:
                    _log.warning("This session's hold is still on. Release it in the window.")
                    self._take(Mark(HOLD))
                while not self._stop.is_set():
                    self._turn()
                reason = "the scorer was stopped"
            except BaseException as error:
                self._log_failure(error)
                raise
            finally:
                self._gate.block(reason)
                self._announce()
                if self._finder is not None:
                    self._finder.close()

    def _warm_up(self) -> None:
        notice = threading.Timer(3, _log.info, ["Compiling. This takes up to a minute, once."])
        notice.daemon = True
        notice.start()
        warm_up(self._model)
        notice.cancel()

    def _log_failure(self, error: BaseException) -> None:
        if self._recorder is not None:  # the terminal gets one sentence, the log the whole story
            info = (type(error), error, error.__traceback__)
            self._recorder.handle(
                _log.makeRecord(_log.name, logging.ERROR, "", 0, "Stopped.", (), info)
            )

    def _turn(self) -> None:
        while not self._marks.empty():
            self._take(self._marks.get())
        self._gate.block(self._objection())
        timeout = min(_TURN_SECONDS, self._publisher.next_beat - self._clock())
        if self._inlet is None or self._source is None:
            self._connect(max(timeout, 0.0))
        else:
            try:
                self._pull(self._inlet, self._source, max(timeout, 0.0))
            except StreamLostError:
                self._lose()
        self._announce()
        if self._recorder is not None:
            self._recorder.publish_overdue()

    def _objection(self) -> str:
        own = self._source.objection if self._source else ""
        return self._absence or own or self._publisher.objection

    def _connect(self, timeout: float) -> None:
        known = self._source.description if self._source else None
        finder = self._finder = self._finder or Finder(self._config.input.stream, known)
        if (inlet := finder.take(timeout)) is None:
            self._absence = finder.status
            self._gate.block(finder.status)
            return
        self._inlet, self._finder, self._absence = inlet, None, ""
        if self._source is None:
            self._source = Source(inlet.description, self._config, self._model, self._gate)
            if inlet.description.replay:
                self._publisher.mark_as_replay()
        _log.info(
            "Scoring %s of '%s' at %g Hz with the model %s%s.",
            ", ".join(self._source.montage.labels),
            inlet.description.name,
            inlet.description.sampling_frequency,
            self._model.name,
            " (a replay, not a patient)" * inlet.description.replay,
        )

    def _lose(self) -> None:
        self._inlet = None
        self._gate.block("the stream was lost")

    def _pull(self, inlet: Inlet, source: Source, timeout: float) -> None:
        wanted = source.scorer.samples_due - source.units.held
        samples, stamps = inlet.pull(source.montage.indices, wanted, timeout)
        now, settings = self._clock(), self._gate.settings
        away, self._pulled_at = now - max(self._pulled_at, inlet.opened_at), now
        if not len(stamps):
            self._backlog = False
            # A pulled cable raises no error, and a fresh inlet is the only cure for a dead one.
            # The old one is kept meanwhile, since the amplifier may only have paused.
            if now - max(source.heard_at or 0.0, inlet.opened_at) > settings.stall_seconds + 10:
                self._connect(0.0)
            return
        if self._finder is not None:
            self._finder.close()
            self._finder, self._absence = None, ""
        if not np.isfinite(stamps).all():
            stamps = np.full(len(stamps), now)
        if source.heard_at is None:
            self._begin(source, min(max(now - stamps[0], 0.0), EPOCH_SECONDS))
        elif source.heard_at < inlet.opened_at:
            source.clock.reconnect(now - source.heard_at)
        source.heard_at = now
        # What piled up while we were away is old, even if its timestamps run ahead of the clock.
        self._backlog = len(stamps) == inlet.most and (
            self._backlog or away > settings.stall_seconds
        )
        lag = math.inf if self._backlog else now - stamps[-1]
        pieces = source.clock.push(samples, stamps)
        self._gate.block(self._objection())
        for missing, piece in pieces:  # samples that the clock holds back do not count as fresh
            self._gate.signal(now, lag=lag)
            if missing:
                self._score(source, 0, source.units.flush(), now, lag)
                _log.warning(
                    "%.1f s of signal are missing.", missing / source.scorer.sampling_frequency
                )
            self._score(source, missing, source.units.push(piece), now, lag)

    def _begin(self, source: Source, age: float) -> None:
        stream, start = source.description, None
        if self._recorder is not None:
            source.first_epoch, source.first_onset = self._recorder.begin(
                stream, source.montage, age
            )
            start = self._recorder.start
        self._show(
            Began(
                stream=stream.name,
                signals=source.montage.labels,
                sampling_frequency=stream.sampling_frequency,
                replay=stream.replay,
                model=self._model.name,
                states=self._model.states,
                start=start or datetime.now().astimezone(),
                onset=source.first_onset,
                first_epoch=source.first_epoch,
                folder=self._folder,
            )
        )

    def _score(
        self, source: Source, missing: int, microvolts: np.ndarray, now: float, lag: float
    ) -> None:
        signals = source.montage.derive(microvolts)
        scores = source.scorer.skip(missing, now=now) + source.scorer.push(
            signals, now=now, lag=lag
        )
        source.position += missing + len(signals)
        if scores:
            self._announce()
        for score in scores:
            onset = source.first_onset + source.clock.onset(score.epoch)
            self._publish(replace(score, epoch=source.first_epoch + score.epoch, onset=onset))
        if self._recorder is not None:
            self._recorder.samples(missing, microvolts)
        self._show(Samples(source.position - len(signals), signals))

    def _publish(self, score: EpochScore) -> None:
        def publish() -> None:
            self._publisher.stage(score)
            self._show(score)

        if self._recorder is None:
            publish()
        else:
            self._recorder.score(score, publish)

    def _take(self, mark: Mark) -> None:
        if mark.mark in (HOLD, RELEASE):
            self._gate.hold(mark.mark == HOLD)
            self._announce()
        if self._recorder is not None:
            self._recorder.mark(*mark, self._clock(), self._onset())
        self._show(Marked(mark, self._onset()))

    def _onset(self) -> float | None:
        return self._source.onset(self._clock()) if self._source else None

    def _announce(self) -> None:
        """Send the gate's state if it has changed or a heartbeat is due."""
        now = self._clock()
        state = self._gate.state(now)
        changed = state != self._publisher.last
        if not changed and now < self._publisher.next_beat:
            return
        self._publisher.gate(state, now)
        alarm = self._recorder.alarm if self._recorder else ""
        if changed and self._recorder is not None:
            self._recorder.gate(state, now, self._onset())
        trouble = self._gate.signal_trouble(now)
        if changed and trouble and trouble not in FAULTS.values():  # those show in the scores
            _log.info("Gate closed: %s.", trouble)
        if alarm != self._alarm:
            _log.error(
                f"ALARM: {alarm}. Scoring goes on." if alarm else "The disk is working again."
            )
            self._alarm = alarm
        due = self._source.due if self._source else EPOCH_SECONDS
        self._show(Status(state, trouble, alarm, self._onset(), due))

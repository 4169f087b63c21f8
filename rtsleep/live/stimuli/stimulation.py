"""The loop's part in stimulation: it joins the markers, the desk, the scorer and the record."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rtsleep.config import TRIGGER, Config
from rtsleep.errors import RtsleepError
from rtsleep.files.doses import LATEST_START
from rtsleep.files.stimuli import Stimulus
from rtsleep.files.stimulus_markers import Notice
from rtsleep.gate import Gate, GateState
from rtsleep.gate.reasons import OPEN, Cause, Reason, waiting_for
from rtsleep.live.amplifier.source import Source
from rtsleep.live.events import Event, Stimulated
from rtsleep.live.outputs.publisher import Publisher
from rtsleep.live.recording.recorder import Recorder
from rtsleep.live.stimuli.desk import Answer, Desk, Now
from rtsleep.live.stimuli.doses import Doses
from rtsleep.live.stimuli.inbox import Inbox
from rtsleep.live.transport.search import Sighting
from rtsleep.live.trouble.logbook import Logbook
from rtsleep.live.world import World
from rtsleep.scorer import EpochScore
from rtsleep.signal.faults import STIMULUS
from rtsleep.stimulation.protocol import Dose

_OURS = "rtsleep's own"  # the key of the requests that the scorer makes of itself
_PRETENDED = Notice("demo: nothing is given", 5.0, ask=_OURS)
_SECONDS_BETWEEN_PRETENDED = 45.0
_MOST_TO_BLANK = 100
_RETRY_SECONDS, _CLOSING_SECONDS = 1.0, 0.2


class Stimulation:
    """The loop sets `source` and `recorder`. With `pretends`, it makes up stimuli for the demo."""

    def __init__(
        self,
        world: World,
        config: Config,
        gate: Gate,
        publisher: Publisher,
        logbook: Logbook,
        show: Callable[[Event], None],
        *,
        pretends: bool = False,
    ) -> None:
        self._world, self._settings = world, config.stimulation
        self._gate, self._publisher, self._logbook, self._show = gate, publisher, logbook, show
        self._pretends, self._is_triggering = pretends, config.serial.mode == TRIGGER
        if self._is_triggering and not self._settings.min_interval_seconds:
            raise RtsleepError(
                "serial.mode is 'trigger', which needs to know how often; set "
                "stimulation.min_interval_seconds, and stimulus_seconds."
            )
        self.inbox = Inbox(world, config.output.bed, self._settings, logbook)
        self.desk = Desk(self._settings, self._store, self._given)
        if config.serial.port and not self._is_triggering and self.desk.protocol.limits_doses:
            logbook.note(
                "unseen doses",
                "WARNING: the protocol's interval and daily limits count only stimuli that are "
                "announced. They do not limit a box that just follows the serial line; set "
                "serial.mode to 'trigger' for that.",
            )
        self._doses: Doses | None = None
        self._unix_at_zero = world.local_time().timestamp() - world.now()
        self._unix_at_onset_zero = world.local_time().timestamp()  # for a replay
        self._next_own_onset = -math.inf
        self._to_blank: deque[tuple[float, float]] = deque(maxlen=_MOST_TO_BLANK)
        self.source: Source | None = None
        self.recorder: Recorder | None = None

    def remember(self, folder: Path | None) -> None:
        """Go on from the doses in `folder` alone, and keep new ones there. It reads the disk."""
        self.close()
        self._doses = Doses(folder, self._world.disk_queue("doses")) if folder else None
        latest = self._now().unix + LATEST_START  # a clock may have been set back since
        stored = self._doses.earlier() if self._doses else []
        self.desk.go_on_from(dose._replace(at=min(dose.at, latest)) for dose in stored)

    def saw(self, streams: list[Sighting]) -> None:
        """Take a search's result. The scorer's own announcements are not heard a second time."""
        self.inbox.saw([s for s in streams if not self._publisher.is_ours(s)])

    def close(self) -> None:
        if self._doses is not None:
            self._doses.disk.close(time.monotonic() + _CLOSING_SECONDS)

    @property
    def objection(self) -> Reason | None:
        """Why nobody can tell which EEG a stimulus has written into."""
        if self.inbox.is_flooded:
            return Reason(Cause.FLOOD)
        if self.inbox.lacks_marker_stream:
            return waiting_for(Cause.NO_MARKERS, self._settings.marker_stream)
        return None

    @property
    def is_expecting(self) -> bool:
        """Whether somebody may be waiting for an answer."""
        return bool(self.inbox.listening_to) or self.desk.is_deciding

    @property
    def offence(self) -> str:
        return self.desk.offence(self._now())

    @property
    def disk_alarm(self) -> str:
        return self._doses.disk.alarm if self._doses else ""

    def state(self) -> GateState:
        """The gate as receivers are told it."""
        now = self._now()
        return self.desk.narrow(self._gate.state(now.network), now)

    def scored(self, score: EpochScore) -> EpochScore:
        """Let the protocol hear of an epoch, and give the score the gate that was announced."""
        if score.quality != STIMULUS:
            self.desk.protocol.epoch(score.stage, score.vigilance)
        if score.gate != OPEN:
            return score
        state = self.desk.narrow(GateState(True, Reason(Cause.AWAKE)), self._now())
        return replace(score, gate=state.word, reason=state.reason)

    def work(self) -> bool:
        """Call often. Gives True if there is something new to announce."""
        self._blank()
        answers = []
        for notice, sent_at in self.inbox.read():
            now = self._now()
            answers.append(self.desk.take(notice, sent_at, self._gate.state(now.network), now))
        if self.desk.is_deciding or self._pretends or self._is_triggering:
            now = self._now()
            answers.append(self.desk.decide(self._gate.state(now.network), now))
            answers.append(self._ask_for_our_own(now))
        for _, why_not in filter(None, answers):
            if why_not:
                self._logbook.note("refused", f"A stimulus was refused: {why_not}.", logging.INFO)
        return any(answers)

    def _ask_for_our_own(self, now: Now) -> Answer | None:
        settings, gate = self._settings, self._gate.state(now.network)
        if self._pretends:
            notice, pause = _PRETENDED, _SECONDS_BETWEEN_PRETENDED
        elif self._is_triggering and self._publisher.may_drive_line:
            label, seconds = settings.stimulus_label, settings.stimulus_seconds
            notice = Notice(label, seconds, settings.stimulus_electrical, ask=_OURS)
            pause = min(_RETRY_SECONDS, settings.min_interval_seconds)
        else:
            return None
        is_due = now.onset >= self._next_own_onset and gate.is_open and not self.desk.is_busy(now)
        if not is_due or self.desk.protocol.objection(now.unix, now.local, notice.seconds):
            return None
        self._next_own_onset = now.onset + pause
        return self.desk.take(notice, now.network, gate, now)

    def _now(self) -> Now:
        network, source = self._world.now(), self.source
        onset = (source.onset(network) if source else None) or 0.0
        if source is not None and source.description.replay:
            unix = self._unix_at_onset_zero + max(onset - source.first_onset, 0.0)
        else:
            unix = self._unix_at_zero + network
        return Now(network, unix, onset, self._world.local_time())

    def _store(self, dose: Dose, was_refused: bool) -> threading.Event:
        if self._doses is not None:
            return self._doses.store(dose, was_refused)
        nothing_to_wait_for = threading.Event()
        nothing_to_wait_for.set()
        return nothing_to_wait_for

    def _given(self, notice: Notice, age: float, met: GateState) -> None:
        began = self._world.now() - age
        if notice.ask == _OURS and not self._pretends:
            self._publisher.trigger(notice._replace(ask=""))
        onset = self.source.onset(began) if self.source else None
        if notice.electrical:
            self._to_blank.append((began, notice.seconds))
            self._blank()
        if self.recorder is not None:
            self.recorder.stimulus(notice, onset, met, age)
        if onset is not None:
            stimulus = Stimulus(onset, notice.seconds, notice.label, notice.electrical)
            self._show(Stimulated(stimulus, met))

    def _blank(self) -> None:
        """A stimulus from before the first sample waits for it, since it may still be running."""
        while self._to_blank and self.source is not None and self.source.heard_at is not None:
            self.source.blank(*self._to_blank.popleft())

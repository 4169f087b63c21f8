"""What the window knows, built from a job's events. It holds no widget."""

import math
import time
from itertools import islice, takewhile

from rtsleep.config import Config
from rtsleep.files.stimuli import SessionStimulus
from rtsleep.gate import GateState
from rtsleep.gate.protocol import DayProgress
from rtsleep.gate.reasons import Cause, Reason, cause_of
from rtsleep.gate.wake import SCORE_OVERDUE
from rtsleep.live.alarms import Alarm, Topic
from rtsleep.live.events import Began, Ended, Event, Marked, Samples, Status, Stimulated
from rtsleep.live.transport.markers import SILENCE_SECONDS
from rtsleep.records import session
from rtsleep.records.session_view import SessionView
from rtsleep.scorer import EpochScore
from rtsleep.signal.electrodes import IN_USE, ElectrodeState
from rtsleep.signal.faults import FAULTS
from rtsleep.stager import MODEL_FAILED
from rtsleep.stages import EPOCH_SECONDS, HOUR_SECONDS, UNSCORED
from rtsleep.ui.bedside.live_eeg import LiveEeg
from rtsleep.ui.looking_back.record import KEPT_SECONDS, Record, state_of
from rtsleep.ui.parts.signs import Eye, eye_for

_SEEN_IN_THE_SIGNAL = (Cause.BAD_SIGNAL, Cause.ABNORMAL_EEG)
_FORGETTING_SECONDS = HOUR_SECONDS  # what is too old is dropped this much at a time
_QUICK_START_SECONDS = 4
#: Silence is an alarm only after this long while the scorer starts.
_STARTING_ALARM_SECONDS = 300


class History:
    """The `record` with the present run as its `live` part, and whether the newest result holds.

    For a replay, `clock` is the Unix time in the recording at which the present run starts.
    """

    def __init__(self, record: Record | None = None) -> None:
        self.record = record or Record()
        self.start_run()

    def start_run(self, clock: float | None = None, config: Config | None = None) -> None:
        """A scorer is starting. A replay that goes back takes the place of what it will repeat."""
        self.config = config or Config()
        self.began: Began | None = None
        self.status: Status | None = None
        self.ended: Ended | None = None
        self.live, self.clock = SessionView(), clock
        self.traced = 0  # the electrode whose trace and spectra are drawn
        self.eeg: LiveEeg | None = None
        self._latest: EpochScore | None = None  # as it came: a blinded view may hide it
        self._heard_at = time.monotonic()
        if clock is not None:
            self.record.keep_between(-math.inf, clock - 1)

    @property
    def scores(self) -> list[EpochScore]:
        return self.live.scores

    def take(self, event: Event) -> None:
        if isinstance(event, Samples):
            self.record.changes += self.eeg is not None and self.eeg.take(event, self.traced)
            return
        if isinstance(event, Status):
            self._take_status(event)
            return
        if isinstance(event, EpochScore):
            self._latest = event
            self.live.add_score(event)
            if event.onset - self.scores[0].onset > KEPT_SECONDS + _FORGETTING_SECONDS:
                self.record.keep_between(self.live.zero + event.onset - KEPT_SECONDS, math.inf)
        elif isinstance(event, Marked) and event.onset is not None:
            self.live.versions.append(
                [session.Event(event.onset, event.mark.mark, event.mark.text)]
            )
        elif isinstance(event, Stimulated):
            self._take_stimulus(event)
        elif isinstance(event, Began):
            self._begin(event)
        elif isinstance(event, Ended):
            self.ended, self._heard_at = event, time.monotonic()
        self.record.changes += 1

    @property
    def trouble(self) -> str:
        """Why the signal or the scorer cannot be relied on now, or nothing."""
        silence = time.monotonic() - self._heard_at
        if self.ended is not None:
            if self.clock is not None and not self.ended.error:
                return "the replay is not playing"
            return "scoring has stopped"
        if self.status is None:
            if silence < _QUICK_START_SECONDS:
                return "starting"
            return (
                f"preparing the model ({silence:.0f} s); the first time takes under half a minute"
            )
        return "the scorer does not answer" if silence > SILENCE_SECONDS else self.status.trouble

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The scorer's alarms, or the one that it cannot raise itself."""
        silence = int(time.monotonic() - self._heard_at)
        patience = Topic.SCORER.patience if self.status else _STARTING_ALARM_SECONDS
        if self.ended is not None:
            if self.clock is not None and not self.ended.error:
                return ()
            return (Alarm(Topic.SCORER, self.ended.error.rstrip(".") or self.trouble, silence),)
        if silence >= patience:
            return (Alarm(Topic.SCORER, "the scorer does not answer", silence),)
        return tuple(self.status.alarms) if self.status else ()

    @property
    def gate(self) -> GateState:
        """As the scorer last gave it, while that can be relied on."""
        if status := self._current_status():
            return status.gate
        return GateState(False, Reason(Cause.SILENT, self.trouble))

    @property
    def attended_seconds(self) -> float:
        """For how much longer a mark of open eyes stands in for wake."""
        return status.attended_seconds if (status := self._current_status()) else 0.0

    @property
    def day(self) -> DayProgress:
        return status.day if (status := self._current_status()) else DayProgress()

    @property
    def is_distrusted(self) -> bool:
        """Whether the eye marks keep the gate of a running scorer closed."""
        return self.ended is None and self.status is not None and self.status.is_distrusted

    def current(self) -> tuple[EpochScore | None, str]:
        """The score that may be shown as current, or why there is none."""
        if self.trouble or self.status is None:
            return None, self.trouble
        if (score := self._latest) is None or not score.probabilities:
            if score is not None and score.quality in FAULTS:
                return None, f"last 30 s: {FAULTS[score.quality]}"
            if score is not None and score.quality == MODEL_FAILED:
                return None, Cause.MODEL_FAILED.value
            return None, "waiting for a score"
        if (self.status.onset or 0.0) - score.onset - EPOCH_SECONDS > SCORE_OVERDUE:
            return None, "waiting for a score"
        return (None, Cause.NOT_WAKE_OR_SLEEP.value) if score.stage == UNSCORED else (score, "")

    def seconds_like(self, latest: EpochScore) -> int:
        """For how long every epoch has been awake, or every one asleep, as the latest is."""
        state, earlier = state_of(latest), islice(reversed(self.scores), 1, None)
        alike = takewhile(lambda score: state_of(score) == state, earlier)
        return EPOCH_SECONDS * (1 + sum(1 for _ in alike))

    def electrodes(self) -> tuple[tuple[ElectrodeState, ...], bool]:
        """Each electrode's last known state, and whether that is of the signal as it is now."""
        trouble = self.trouble
        is_of_signal = cause_of(trouble) in _SEEN_IN_THE_SIGNAL
        return self.status.electrodes if self.status else (), not trouble or is_of_signal

    def eye(self) -> Eye | None:
        """A tracker sees on while the EEG is hidden or missing. Eye electrodes do not."""
        if (status := self.status) is None:
            return None
        _, has_signal = self.electrodes()
        is_current = has_signal or (status.eyes.has_tracker and status is self._current_status())
        return eye_for(status.eyes, status.eyes_at, is_current=is_current)

    def _current_status(self) -> Status | None:
        """The last one, unless the scorer has stopped or fallen silent since."""
        return self.status if self.status and self.trouble == self.status.trouble else None

    def _begin(self, began: Began) -> None:
        zero = began.start.timestamp() if self.clock is None else self.clock - began.onset
        rules = self.config.stimulation
        self.live = SessionView(
            zero, began.folder, began.states, rules.blinded, rules.settle_seconds
        )
        self.began, self.eeg = began, LiveEeg(began, self.live)
        self.record.parts.append(self.live)

    def _take_stimulus(self, event: Stimulated) -> None:
        live, (onset, seconds, label, _) = self.live, event.stimulus
        if event.met is None:
            self.record.end_early(live.zero + onset, label, seconds)
            return
        met = (event.met.word, event.met.reason)
        live.add_stimulus(SessionStimulus(*event.stimulus, *met, seconds, event.attended))
        if self.eeg is not None:
            self.eeg.wipe_from(onset)
        if self._latest is not None and onset < self._latest.onset + EPOCH_SECONDS:
            self._latest = self.scores[-1]  # it was scored before the stimulus was known of

    def _take_status(self, status: Status) -> None:
        was_open = self.status is not None and self.status.gate.is_open
        spans = self.live.open_spans
        if status.onset is not None and was_open and spans:
            spans[-1] = (spans[-1][0], max(status.onset, spans[-1][1]))
        elif status.onset is not None and status.gate.is_open:
            spans.append((status.onset, status.onset))
        self.record.changes += status.gate.is_open != was_open
        self.status, self._heard_at = status, status.sent_at
        in_use = [n for n, state in enumerate(status.electrodes) if state.use == IN_USE]
        # Blinded, it must not stay with the electrode to which an artefact drove it.
        if in_use and (self.traced not in in_use or self.live.blinded):
            self.traced = in_use[0]

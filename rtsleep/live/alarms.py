"""Troubles that need a person: which they are, when they become alarms, and their log."""

import logging
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from rtsleep.gate.reasons import Cause, Reason, cause_of
from rtsleep.signal.faults import ABNORMAL, FAULTS, FILTERS, GAP, STIMULUS, TIMING

# A log that trouble which repeats for days cannot fill.

_log = logging.getLogger(__name__)
_BURST, _SECONDS_A_LINE = 10, 300.0


@dataclass
class _Account:
    at: float
    lines: float = _BURST
    passed_over: int = 0


class Logbook:
    """Of each kind of message, ten are logged at once and then one every five minutes."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._accounts: dict[Hashable, _Account] = {}

    def note(self, kind: Hashable, message: str, level: int = logging.WARNING) -> None:
        now = self._clock()
        account = self._accounts.setdefault(kind, _Account(now))
        account.lines = min(account.lines + (now - account.at) / _SECONDS_A_LINE, _BURST)
        account.at = now
        if account.lines < 1:
            account.passed_over += 1
            return
        more = f" ({account.passed_over} more of this kind were not logged.)"
        _log.log(level, "%s%s", message, more if account.passed_over else "")
        account.lines, account.passed_over = account.lines - 1, 0


# Trouble that needs a person: what it is, how long it has lasted, and what to do.

#: A second without the trouble makes up for this much of it, so rare blips never add up.
_FORGIVING = 0.5


class _Kind(NamedTuple):
    title: str
    advice: str
    patience: float = 0.0  # seconds that it must last to be an alarm
    linger: float = 0.0  # seconds that it must be gone to be over


class Topic(Enum):
    """In order of urgency. One alarm of each can be up at a time."""

    SCORER = _Kind(
        "The scorer is stopped or silent",
        "See that the stimulator has stopped. Start scoring again at the bed's computer.",
        patience=5,
    )
    PATIENT = _Kind(
        "Is this the right patient?",
        "Look at which amplifier is sending. Confirm only if it is on this patient.",
    )
    TWIN_STREAM = _Kind(
        "Another stream has this one's name",
        "Give the other amplifier a stream name of its own. This patient's is still read.",
    )
    TWIN_SCORER = _Kind("Two scorers have this bed", "Stop one, or give it another bed ID.")
    STREAM = _Kind(
        "No EEG is coming",
        "Check the amplifier's battery and cable, and that its program is sending.",
        patience=5,
    )
    NO_STREAM = _Kind(
        "The amplifier is not found",
        "Switch it on, and start sending in its program. Scoring then starts by itself.",
        patience=30,
    )
    ABNORMAL_EEG = _Kind(
        "The EEG stays abnormal",
        "Look at the patient, and tell the doctor. If all is well, check the electrodes.",
        patience=30,
        linger=60,
    )
    FILTER = _Kind(
        "A filter removes part of the EEG",
        "In the amplifier's program, set the high-pass (low cut) to 0.5 Hz or less, and the "
        "low-pass (high cut) to 35 Hz or more.",
        patience=20,
        linger=20,
    )
    ELECTRODES = _Kind(
        "No electrode gives a good signal",
        "Look at the patient. Then check the electrodes, the reference and the ground.",
        patience=20,
        linger=20,
    )
    RATE = _Kind(
        "The sampling rate is wrong",
        "Set the rate in the amplifier's program, or move a wireless amplifier nearer.",
    )
    LAG = _Kind(
        "The EEG comes late",
        "Restart the amplifier's program. Or tap an electrode, and confirm if the trace shows "
        "that at once.",
        patience=15,
    )
    STIMULUS = _Kind(
        "A stimulus was given against a closed gate",
        "Stop the stimulator, and tell whoever runs the study.",
    )
    MARKERS = _Kind(
        "Stimuli cannot be followed",
        "Check the stimulator's program, and that it is sending markers.",
        patience=15,
    )
    EYES = _Kind(
        "The eyes cannot be watched",
        "Check the electrodes near the eyes, or the eye tracker and its program.",
        patience=20,
        linger=20,
    )
    MODEL = _Kind(
        "The model has failed",
        "Tell whoever runs the study. They can choose another model in the settings.",
        linger=120,  # one that is too slow only while the gate is open would come and go
    )
    DISTRUST = _Kind(
        "The model disagrees with the eye marks",
        "Tell whoever runs the study. They can calibrate it, or accept it with a reason.",
    )
    JOURNAL = _Kind(
        "Stimuli cannot be counted, so none is allowed",
        "Make room on the disk if it is full, and tell whoever runs the study.",
    )
    LINE = _Kind("The trigger box has failed", "Check its cable and its power.")
    DISK = _Kind("The record is at risk", "Make room on the disk. Scoring goes on.")
    FOLDER = _Kind("The session's folder is gone", "Keep both folders. Scoring goes on.")

    @property
    def title(self) -> str:
        return self.value.title

    @property
    def patience(self) -> float:
        return self.value.patience

    @property
    def advice(self) -> str:
        return self.value.advice


_TOPIC_OF = {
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
    Cause.EYES_FAILED: Topic.EYES,
    Cause.MODEL_FAILED: Topic.MODEL,
    Cause.DISTRUSTED: Topic.DISTRUST,
    Cause.JOURNAL: Topic.JOURNAL,
    Cause.DOSES_LOST: Topic.JOURNAL,
    Cause.LINE_FAILED: Topic.LINE,
}
#: One fault of the stream brings others with it, so only the first of these is told.
_OF_THE_STREAM = {Topic.STREAM, Topic.NO_STREAM, Topic.PATIENT, Topic.RATE, Topic.LAG}


def troubles_among(objections: Iterable[Reason]) -> dict[Topic, str]:
    """Those objections that need a person."""
    troubles: dict[Topic, str] = {}
    for reason in objections:
        topic = _TOPIC_OF.get(reason.cause)
        if topic and not (topic in _OF_THE_STREAM and _OF_THE_STREAM & troubles.keys()):
            troubles.setdefault(topic, str(reason))
    return troubles


class Alarm(NamedTuple):
    """`detail` says what exactly is wrong, and `seconds` for how long."""

    topic: Topic
    detail: str
    seconds: int


class Question(NamedTuple):
    """What the operator may confirm. The answer carries `key`, so that it fits no later one."""

    key: str
    text: str


@dataclass
class _Spell:
    """One trouble, from when it began until it has been gone for its topic's `linger`."""

    since: float
    seen_at: float
    detail: str
    is_present: bool = True
    seconds: float = 0.0  # how long it has been present, less what its pauses made up for
    is_alarm: bool = False


class AlarmBoard:
    """Turns the troubles of each moment into alarms. It logs and `note`s their start and end."""

    def __init__(self, logbook: Logbook, note: Callable[[str, str], None]) -> None:
        self._logbook, self._note = logbook, note
        self._spells: dict[Topic, _Spell] = {}
        self._updated_at = 0.0

    def update(self, now: float, troubles: Mapping[Topic, str]) -> tuple[Alarm, ...]:
        """Take what is wrong now; an empty detail means that nothing is."""
        for spell in self._spells.values():
            passed = (now - self._updated_at) * (1 if spell.is_present else -_FORGIVING)
            spell.seconds = max(0.0, spell.seconds + passed)
        self._updated_at = now
        for topic in Topic:
            if detail := troubles.get(topic):
                self._present(topic, detail, now)
            elif topic in self._spells:
                self._absent(topic, now)
        return tuple(
            Alarm(topic, self._spells[topic].detail, int(now - self._spells[topic].since))
            for topic in Topic
            if topic in self._spells and self._spells[topic].is_alarm
        )

    def _present(self, topic: Topic, detail: str, now: float) -> None:
        spell = self._spells.setdefault(topic, _Spell(now, now, detail))
        if not (spell.seconds or spell.is_alarm):
            spell.since = now
        spell.seen_at, spell.detail, spell.is_present = now, detail, True
        if not spell.is_alarm and spell.seconds >= topic.patience:
            spell.is_alarm = True
            self._logbook.note(topic, f"ALARM: {detail}. {topic.advice}", logging.ERROR)
            self._note("alarm", f"{topic.title}: {detail}")

    def _absent(self, topic: Topic, now: float) -> None:
        spell = self._spells[topic]
        spell.is_present = False
        if now - spell.seen_at >= topic.value.linger:
            del self._spells[topic]
            if spell.is_alarm:
                self._logbook.note((topic, "over"), f"The alarm '{topic.title}' is over.")
                self._note("alarm over", topic.title)


# Which faults of the signal count towards an alarm.

_TOPICS = {Cause.BAD_SIGNAL: Topic.ELECTRODES, Cause.ABNORMAL_EEG: Topic.ABNORMAL_EEG}
_FILTERED = {FAULTS[quality] for quality in FILTERS}
#: A fault that comes and goes is as good as constant once it has spoilt this many epochs in a row.
_SPOILT_EPOCHS = {Topic.ABNORMAL_EEG: 2, Topic.ELECTRODES: 6}
_QUALITIES = {
    Topic.ABNORMAL_EEG: ABNORMAL,
    Topic.ELECTRODES: frozenset(FAULTS) - ABNORMAL - FILTERS - {GAP, STIMULUS, TIMING},
}


class SignalTroubles:
    """Hears the quality of each epoch."""

    def __init__(self) -> None:
        self._recent = deque[str](maxlen=max(_SPOILT_EPOCHS.values()))

    def scored(self, quality: str) -> None:
        self._recent.append(quality)

    def troubles(self, trouble: str) -> dict[Topic, str]:
        """What to tell the `AlarmBoard`, given the gate's `signal_trouble`."""
        if trouble in _FILTERED:
            found = {Topic.FILTER: str(trouble)}
        elif (cause := cause_of(trouble)) in _TOPICS:
            found = {_TOPICS[cause]: str(trouble)}
        elif trouble:  # the signal cannot be seen now
            return {}
        else:
            found = {}
        for topic, count in _SPOILT_EPOCHS.items():
            last = list(self._recent)[-count:]
            if len(last) == count and _QUALITIES[topic].issuperset(last):
                found.setdefault(topic, FAULTS[last[-1]])
        return found

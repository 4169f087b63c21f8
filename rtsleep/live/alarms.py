"""Trouble that needs a person: what it is, how long it has lasted, and what to do."""

import logging
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from rtsleep.live.logbook import Logbook


class _Kind(NamedTuple):
    title: str
    advice: str
    patience: float = 0.0  # seconds that it must last to be an alarm


class Topic(Enum):
    """In order of urgency. One alarm of each can be up at a time."""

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
    LINE = _Kind("The trigger box has failed", "Check its cable and its power.")
    DISK = _Kind("The record is at risk", "Make room on the disk. Scoring goes on.")
    FOLDER = _Kind("The session's folder is gone", "Keep both folders. Scoring goes on.")

    @property
    def title(self) -> str:
        return self.value.title

    @property
    def advice(self) -> str:
        return self.value.advice


class Alarm(NamedTuple):
    """`detail` says what exactly is wrong, and `seconds` for how long."""

    topic: Topic
    detail: str
    seconds: int


class Question(NamedTuple):
    """What the operator may confirm. The answer carries `key`, so that it fits no later one."""

    key: str
    text: str


class AlarmBoard:
    """Turns the troubles of each moment into alarms, and logs their start and end."""

    def __init__(self, logbook: Logbook) -> None:
        self._logbook = logbook
        self._since: dict[Topic, float] = {}
        self._raised: set[Topic] = set()

    def update(self, now: float, troubles: Mapping[Topic, str]) -> tuple[Alarm, ...]:
        """Take what is wrong now; an empty detail means that nothing is."""
        self._since = {topic: self._since.get(topic, now) for topic in troubles if troubles[topic]}
        alarms = tuple(
            Alarm(topic, troubles[topic], int(now - self._since[topic]))
            for topic in Topic
            if topic in self._since and now - self._since[topic] >= topic.value.patience
        )
        for topic, detail, _ in alarms:
            if topic not in self._raised:
                self._logbook.note(topic, f"ALARM: {detail}. {topic.advice}", logging.ERROR)
        for topic in self._raised.difference(self._since):
            self._logbook.note((topic, "over"), f"The alarm '{topic.title}' is over.")
        self._raised = {alarm.topic for alarm in alarms}
        return alarms

"""Which faults of the signal count towards an alarm."""

from collections import deque

from rtsleep.gate.reasons import Cause, cause_of
from rtsleep.live.trouble.alarms import Topic
from rtsleep.signal.faults import ABNORMAL, FAULTS, GAP, STIMULUS, TIMING

_TOPICS = {Cause.BAD_SIGNAL: Topic.ELECTRODES, Cause.ABNORMAL_EEG: Topic.ABNORMAL_EEG}
#: A fault that comes and goes is as good as constant once it has spoilt this many epochs in a row.
_SPOILT_EPOCHS = {Topic.ABNORMAL_EEG: 2, Topic.ELECTRODES: 6}
_QUALITIES = {
    Topic.ABNORMAL_EEG: ABNORMAL,
    Topic.ELECTRODES: frozenset(FAULTS) - ABNORMAL - {GAP, STIMULUS, TIMING},
}


class SignalTroubles:
    """Hears the quality of each epoch."""

    def __init__(self) -> None:
        self._recent = deque[str](maxlen=max(_SPOILT_EPOCHS.values()))

    def scored(self, quality: str) -> None:
        self._recent.append(quality)

    def troubles(self, trouble: str) -> dict[Topic, str]:
        """What to tell the `AlarmBoard`, given the gate's `signal_trouble`."""
        if (cause := cause_of(trouble)) in _TOPICS:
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

"""How the gate spent each epoch: open, or closed for one of a few kinds of reason."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from rtsleep.gate.reasons import CLOSED, OPEN, Cause, Reason, cause_of
from rtsleep.records.session import Event
from rtsleep.stages import EPOCH_SECONDS


class GateUse(Enum):
    """Each value is a column's heading."""

    OPEN = "Open"
    ASLEEP = "Asleep"
    NOT_WAKE_OR_SLEEP = "Neither wake nor sleep"
    UNSURE = "Wake not certain"
    CONFIRMING = "Confirming wake"
    EYES = "The eyes"
    MARKS = "Model not trusted"
    HOLD = "Operator hold"
    STIMULUS = "A stimulus"
    LIMITS = "Protocol or rest"
    BAD_SIGNAL = "Bad signal"
    ABNORMAL_EEG = "Abnormal EEG"
    STREAM = "Stream"
    OTHER = "Other"


USES = tuple(GateUse)
#: The headings where the gate is not for wake alone.
FOR_OTHER_STAGES = {
    GateUse.ASLEEP: "In another stage",
    GateUse.UNSURE: "Stage not certain",
    GateUse.CONFIRMING: "Confirming the stage",
}
_CAUSES = {
    GateUse.ASLEEP: [Cause.ASLEEP],
    GateUse.NOT_WAKE_OR_SLEEP: [Cause.NOT_WAKE_OR_SLEEP],
    GateUse.UNSURE: [Cause.UNSURE, Cause.FADING],
    GateUse.CONFIRMING: [Cause.CONFIRMING, Cause.UNSEEN, Cause.FIRST_SCORE, Cause.STARTING],
    GateUse.EYES: [Cause.NO_BLINKS, Cause.EYES_CLOSED, Cause.EYES_OPEN, Cause.EYES_FAILED],
    GateUse.MARKS: [Cause.DISTRUSTED, Cause.UNCHECKED],
    GateUse.HOLD: [Cause.HOLD],
    GateUse.STIMULUS: [Cause.GRANTED, Cause.UNDER_WAY, Cause.STIMULATING, Cause.FLOOD],
    GateUse.LIMITS: [Cause.PROTOCOL, Cause.DOSE, Cause.RESTING, Cause.JOURNAL, Cause.DOSES_LOST],
    GateUse.BAD_SIGNAL: [Cause.BAD_SIGNAL, Cause.UNSCORED],
    GateUse.ABNORMAL_EEG: [Cause.ABNORMAL_EEG],
    GateUse.STREAM: [
        Cause.NO_SIGNAL,
        Cause.STALLED,
        Cause.LATE,
        Cause.WAITING,
        Cause.UNREACHABLE,
        Cause.LOST,
        Cause.UNKNOWN_PATIENT,
        Cause.CHANGED,
        Cause.WRONG_RATE,
        Cause.NO_MARKERS,
    ],
}
_USE_OF_CAUSE = {cause: use for use, causes in _CAUSES.items() for cause in causes}


def use_of(gate: str, reason: str) -> GateUse:
    return GateUse.OPEN if gate == OPEN else _USE_OF_CAUSE.get(cause_of(reason), GateUse.OTHER)


def seconds_by_use(changes: Sequence[Event], onsets: np.ndarray) -> np.ndarray:
    """Shape (epochs, `USES`), from one run's changes and epochs. Each row sums to an epoch.

    Time with no epoch is not counted, so the gate of a run that was killed ends with its scores.
    """
    seconds = np.zeros((len(onsets), len(USES)))
    first = Event(onsets[0], CLOSED, Reason(Cause.FIRST_SCORE))
    if not changes or changes[0].onset > first.onset:
        changes = [first, *changes]
    times = [*(change.onset for change in changes), onsets[-1] + EPOCH_SECONDS]
    edges = np.maximum.accumulate(times)
    columns = np.array([USES.index(use_of(change.kind, change.text)) for change in changes])
    for column in np.unique(columns):
        so_far = np.concatenate([[0], np.cumsum(np.diff(edges) * (columns == column))])
        before, after = (np.interp(at, edges, so_far) for at in (onsets, onsets + EPOCH_SECONDS))
        seconds[:, column] = after - before
    return seconds

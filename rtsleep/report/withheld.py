"""How the gate spent each epoch: open, or closed for one of a few kinds of reason."""

from collections.abc import Sequence
from enum import Enum
from functools import lru_cache

import numpy as np

from rtsleep.files.session import Event
from rtsleep.gate.reasons import Cause
from rtsleep.signal.faults import ABNORMAL, FAULTS
from rtsleep.stages import EPOCH_SECONDS


class GateUse(Enum):
    """Each value is a column's heading."""

    OPEN = "Open"
    ASLEEP = "Asleep"
    NOT_WAKE_OR_SLEEP = "Neither wake nor sleep"
    UNSURE = "Wake not certain"
    CONFIRMING = "Confirming wake"
    HOLD = "Operator hold"
    STIMULUS = "A stimulus"
    LIMITS = "Protocol or rest"
    BAD_SIGNAL = "Bad signal"
    ABNORMAL_EEG = "Abnormal EEG"
    STREAM = "Stream"
    OTHER = "Other"


USES = tuple(GateUse)
_CAUSES = {
    GateUse.ASLEEP: [Cause.ASLEEP],
    GateUse.NOT_WAKE_OR_SLEEP: [Cause.NOT_WAKE_OR_SLEEP],
    GateUse.UNSURE: [Cause.UNSURE, Cause.FADING],
    GateUse.CONFIRMING: [Cause.CONFIRMING, Cause.FIRST_SCORE],
    GateUse.HOLD: [Cause.HOLD],
    GateUse.STIMULUS: [Cause.GRANTED, Cause.STIMULATING, Cause.FLOOD],
    GateUse.LIMITS: [Cause.PROTOCOL, Cause.RESTING],
    GateUse.BAD_SIGNAL: [Cause.BAD_SIGNAL, Cause.UNSCORED],
    GateUse.ABNORMAL_EEG: [Cause.ABNORMAL_EEG],
    GateUse.STREAM: [Cause.NO_SIGNAL, Cause.LATE, Cause.WAITING, Cause.NO_MARKERS],
}
#: A session keeps a reason's words and not its cause, so each is known by how it begins.
_OPENINGS = {
    **{
        words: GateUse.ABNORMAL_EEG if fault in ABNORMAL else GateUse.BAD_SIGNAL
        for fault, words in FAULTS.items()
    },
    **{cause.value: use for use, causes in _CAUSES.items() for cause in causes},
    "protocol:": GateUse.LIMITS,
    "the stream": GateUse.STREAM,
}


@lru_cache(maxsize=1000)
def use_of(gate: str, reason: str) -> GateUse:
    if gate == "open":
        return GateUse.OPEN
    return next(
        (use for words, use in _OPENINGS.items() if reason.startswith(words)), GateUse.OTHER
    )


def seconds_by_use(changes: Sequence[Event], onsets: np.ndarray) -> np.ndarray:
    """Shape (epochs, `USES`), from one run's changes and epochs. Each row sums to an epoch.

    Time with no epoch is not counted, so the gate of a run that was killed ends with its scores.
    """
    seconds = np.zeros((len(onsets), len(USES)))
    first = Event(onsets[0], "closed", Cause.FIRST_SCORE.value)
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

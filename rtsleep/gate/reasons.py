"""Why the gate is as it is. Code decides on a `Cause`; people read a `Reason`'s words."""

from collections.abc import Sequence
from enum import Enum, unique
from typing import Any, NamedTuple, Self

from rtsleep.signal.faults import ABNORMAL, FAULTS
from rtsleep.stages import WAKE, in_words

#: How tables and scores write the two states.
OPEN, CLOSED = "open", "closed"
BY_PROTOCOL = "protocol: "
_OTHER_STAGE = "not in "


@unique
class Cause(Enum):
    """Each value is the usual wording. A `Reason` may say more, or say it otherwise."""

    AWAKE = "awake"  # or in whichever stages the gate is for. `ASLEEP` is then any other.

    # The signal is fresh and good, so the last score still stands.
    FIRST_SCORE = "waiting for the first score"
    ASLEEP = "asleep"
    NOT_WAKE_OR_SLEEP = "neither wake nor natural sleep"
    UNSURE = "wake is not certain"
    FADING = "wake is fading"
    CONFIRMING = "confirming wake"
    UNSEEN = "confirming wake after a stimulus"
    HOLD = "operator hold"
    RESTING = "resting after the limit on open time"

    # The eyes, and the marks that people make of them.
    NO_BLINKS = "no blinks seen"
    EYES_CLOSED = "the eyes are closed"
    EYES_OPEN = "the eyes are open"
    EYES_FAILED = "the eyes cannot be watched"
    DISTRUSTED = "the model often says awake when the eyes are closed"
    UNCHECKED = "the model is not yet checked against eye marks"

    # Stimuli. Scripts in other languages rely on the words of `GRANTED`.
    PROTOCOL = "the protocol forbids it"
    DOSE = "the protocol's limits on doses forbid it"
    GRANTED = "stimulating"
    UNDER_WAY = "a stimulus is under way"
    OTHER_PATIENT = "this script is for another patient"
    STIMULATING = "a stimulus hides the EEG"
    NO_MARKERS = "waiting for the stimulator's marker stream"
    FLOOD = "too many stimulus markers to follow"

    # The signal.
    NO_SIGNAL = "no signal yet"
    STALLED = "the stream has stalled"
    LATE = "the data lags behind the clock"
    BAD_SIGNAL = "the signal is bad"
    ABNORMAL_EEG = "abnormal EEG"
    UNSCORED = "the epoch could not be scored"
    OVERDUE = "the score is overdue"
    MODEL_FAILED = "the model has failed"

    # The stream.
    WAITING = "waiting for the stream"
    UNREACHABLE = "the stream was found, but does not answer"
    LOST = "the stream was lost"
    UNKNOWN_PATIENT = "the stream may be another patient's"
    CHANGED = "the stream came back changed"
    WRONG_RATE = "the stream does not run at the rate that it declares"

    # The scorer and its outputs.
    TWIN_SCORER = "another scorer has the same bed ID"
    LINE_FAILED = "the serial line has failed"
    STARTING = "reading the record"
    JOURNAL = "stimuli cannot be counted"
    DOSES_LOST = "the count of earlier stimuli was damaged, and any of them may still count"
    BLOCKED = "blocked"
    STOPPED = "the scorer was stopped"
    FAILED = "the scorer failed"

    # A receiver's own.
    SILENT = "no heartbeat"
    TWO_SCORERS = "two scorers claim this bed"
    OTHER_STAGES = "this script is for other stages"


class Reason(str):
    """Words for people, which carry their `cause`. It is text wherever text is expected."""

    cause: Cause

    def __new__(cls, cause: Cause, words: str = "") -> Self:
        reason = super().__new__(cls, words or cause.value)
        reason.cause = cause
        return reason

    def __reduce__(self) -> tuple[Any, ...]:
        return Reason, (self.cause, str(self))


class GateState(NamedTuple):
    """Whether a stimulator may fire, and why in plain words."""

    is_open: bool
    reason: Reason

    @property
    def word(self) -> str:
        return OPEN if self.is_open else CLOSED


def open_in(stages: Sequence[str]) -> Reason:
    """The reason of an open gate."""
    return Reason(Cause.AWAKE, "" if tuple(stages) == (WAKE,) else f"in {in_words(stages)}")


def for_stages(doubt: Reason, stages: Sequence[str]) -> Reason:
    """A doubt of wake, in the words of a gate that opens in these stages."""
    if tuple(stages) == (WAKE,):
        return doubt
    if doubt.cause is Cause.ASLEEP:
        return Reason(doubt.cause, f"{_OTHER_STAGE}{in_words(stages)}")
    if doubt.cause in (Cause.UNSURE, Cause.FADING, Cause.CONFIRMING, Cause.UNSEEN):
        return Reason(doubt.cause, doubt.replace("wake", in_words(stages), 1))
    return doubt


def bad_signal(quality: str) -> Reason:
    cause = Cause.ABNORMAL_EEG if quality in ABNORMAL else Cause.BAD_SIGNAL
    return Reason(cause, FAULTS.get(quality, quality))


def by_protocol(words: str, cause: Cause = Cause.PROTOCOL) -> Reason:
    return Reason(cause, BY_PROTOCOL + words)


def waiting_for(cause: Cause, stream: str) -> Reason:
    return Reason(cause, f"{cause.value} '{stream}'")


def confirming_after(cause: str) -> Reason:
    return Reason(Cause.CONFIRMING, f"{Cause.CONFIRMING.value} after {cause}")


#: The words alone do not tell these. No closed gate may pass for open, or for a stimulus's own.
_NEVER_BY_OPENING = (Cause.AWAKE, Cause.GRANTED, Cause.SILENT, Cause.TWO_SCORERS)
_OPENINGS = {
    **{words: bad_signal(fault).cause for fault, words in FAULTS.items()},
    **{cause.value: cause for cause in Cause if cause not in _NEVER_BY_OPENING},
    BY_PROTOCOL: Cause.PROTOCOL,
    _OTHER_STAGE: Cause.ASLEEP,
    "confirming ": Cause.CONFIRMING,
    "the stream runs at": Cause.WRONG_RATE,
    "the stream loses samples": Cause.WRONG_RATE,
    "the stream came back": Cause.CHANGED,
    "the stream came back from": Cause.UNKNOWN_PATIENT,
    "the stream came back, but two": Cause.UNKNOWN_PATIENT,
    "two streams are named": Cause.UNKNOWN_PATIENT,
    "only a second stream": Cause.UNKNOWN_PATIENT,
    "no EEG came for over an hour": Cause.UNKNOWN_PATIENT,
    "'": Cause.UNREACHABLE,  # it opens with the stream's name
}


def cause_of(reason: str) -> Cause:
    """Why a gate is closed. Only a marker, or a session of release 0.1 or 0.2, has just words.

    Words that it does not know give `BLOCKED`.
    """
    if isinstance(reason, Reason):
        return reason.cause
    if reason == Cause.GRANTED.value:
        return Cause.GRANTED
    fitting = [opening for opening in _OPENINGS if reason.startswith(opening)]
    return _OPENINGS[max(fitting, key=len)] if fitting else Cause.BLOCKED

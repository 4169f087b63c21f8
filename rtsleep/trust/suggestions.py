"""When a look at the eyes would teach most. A pure state machine that is handed the time."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice

from rtsleep.records.marks import CARE, EYES_CLOSED, EYES_OPEN
from rtsleep.records.session import Event
from rtsleep.signal.faults import OK
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SECONDS, HOUR_SECONDS, UNSCORED, WAKE
from rtsleep.trust.agreement import Agreement, Verdict
from rtsleep.trust.spot_checks import CARE_SECONDS

#: Checks of each kind that are worth asking for: what a good calibration takes.
WANTED_CHECKS = 10
SHOWN_SECONDS = 5 * 60
#: The rest after a mark or a suggestion. Each suggestion that goes unanswered doubles it.
REST_SECONDS = 20 * 60
#: The rest once there are enough checks, and the most that doubling reaches.
LONGEST_REST_SECONDS = 4 * HOUR_SECONDS
#: A state must have lasted this many good epochs, so that it is likely to last through the look.
_STEADY_EPOCHS = 4
_UNSURE_FROM, _UNSURE_TO = 0.2, 0.8

_ASK = "If you are passing, mark the eyes without waking the patient"
UNSURE = f"{_ASK}: the EEG is hard to read now."
FEW_OPEN = f"{_ASK}: more checks with open eyes are needed."
FEW_CLOSED = f"{_ASK}: more checks with closed eyes are needed."
ROUTINE = f"{_ASK}: the last check was hours ago."


class Suggester:
    """Keep one for each session, and ask it as often as you like."""

    def __init__(self) -> None:
        self._words = ""
        self._suggested_at = -math.inf
        self._unanswered = 0

    def suggestion(
        self, now: float, agreement: Agreement, scores: Sequence[EpochScore], marks: Iterable[Event]
    ) -> str:
        """A sentence to show quietly, or nothing. `now` is the session's onset."""
        marks = list(marks)
        looked_at = _latest(marks, EYES_OPEN, EYES_CLOSED)
        if looked_at >= self._suggested_at:
            self._words, self._unanswered = "", 0
        recent = list(islice(reversed(scores), _STEADY_EPOCHS))
        if not _is_readable(recent, now) or now - _latest(marks, CARE) < CARE_SECONDS:
            return ""
        if now - self._suggested_at < SHOWN_SECONDS:
            return self._words
        rested = now - max(looked_at, self._suggested_at)
        if rested < min(REST_SECONDS * 2**self._unanswered, LONGEST_REST_SECONDS):
            return ""
        self._words = _lesson(agreement, recent, is_overdue=rested >= LONGEST_REST_SECONDS)
        if self._words:
            self._suggested_at = now
            self._unanswered += 1
        return self._words


def _latest(marks: Sequence[Event], *kinds: str) -> float:
    return max((mark.onset for mark in marks if mark.kind in kinds), default=-math.inf)


def _is_readable(recent: Sequence[EpochScore], now: float) -> bool:
    """A mark on a bad or absent signal teaches nothing."""
    unbroken = (_STEADY_EPOCHS + 2) * EPOCH_SECONDS
    if len(recent) < _STEADY_EPOCHS or now - recent[-1].onset > unbroken:
        return False
    return all(score.quality == OK for score in recent)


def _lesson(agreement: Agreement, recent: Sequence[EpochScore], is_overdue: bool) -> str:
    """What a look would teach now, if anything."""
    few_open = agreement.eyes_open.checks < WANTED_CHECKS
    few_closed = agreement.eyes_closed.checks < WANTED_CHECKS
    if not (few_open or few_closed or is_overdue):
        return ""
    if all(map(_is_unsure, recent)):
        return UNSURE
    awake = [score.stage == WAKE for score in recent]
    # A flag that is wrong about this patient cannot tell when the missing kind is to be seen.
    any_time = is_overdue or agreement.verdict in (Verdict.MISSES_WAKE, Verdict.FALSE_WAKE)
    if few_open and all(awake):
        return FEW_OPEN
    if few_closed and (any_time or not any(awake)):
        return FEW_CLOSED
    if few_open and any_time:
        return FEW_OPEN
    return ROUTINE if is_overdue else ""


def _is_unsure(score: EpochScore) -> bool:
    return score.stage == UNSCORED or _UNSURE_FROM < (score.p_wake or 0.0) < _UNSURE_TO

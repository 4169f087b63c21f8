"""What people mark and sign. The words are those of the journal and of a session's tables."""

import re
from typing import NamedTuple

from rtsleep.errors import RtsleepError

#: What was seen or done at the bedside.
EYES_OPEN, EYES_CLOSED, CARE, NOTE = "eyes open", "eyes closed", "care", "note"
#: Orders to the scorer.
HOLD, RELEASE, CONFIRM, ACCEPT = "hold", "release", "confirm", "accept"
#: The last mark of open eyes was taken back, so it must not stand in for wake.
UNATTENDED = "unattended"
#: An order did something, so the record of it cannot be changed.
CORRECTABLE = (EYES_OPEN, EYES_CLOSED, CARE, NOTE)
#: All that a session's marks.csv has.
MARKED = (*CORRECTABLE, HOLD, RELEASE, CONFIRM, ACCEPT, UNATTENDED)
#: What a correction puts in the place of a mark that is taken back.
WITHDRAWN = "withdrawn"
#: What only the journal notes.
SETTINGS, CORRECTION, UNBLINDING = "settings", "correction", "unblinding"
STUDY_KINDS = ENROLMENT, DEPARTURE, AMENDMENT = "enrolment", "departure", "amendment"
LONGEST_REASON = 300


class Mark(NamedTuple):
    """One of the words above, a note's text or an order's reason, and the initials of who gave it.

    A hold never waits for typing: who and why follow as a second hold.
    """

    mark: str
    text: str = ""
    by: str = ""


class Hold(NamedTuple):
    """When a hold began, in ISO 8601, and who gave it and why. What is not known is empty."""

    time: str = ""
    by: str = ""
    reason: str = ""


class Signature(NamedTuple):
    """Who acted, and why. It is taken on trust: there are no passwords."""

    by: str
    reason: str


def initials(text: str) -> str:
    """Check what someone typed as their initials."""
    text = " ".join(text.split())
    if not re.fullmatch(r"[^\W\d_][\w .'-]{0,11}", text):
        raise RtsleepError("Say who you are: give your initials, such as AB, in up to 12 letters.")
    return text


def checked_reason(text: str) -> str:
    text = " ".join(text.split())
    if not 0 < len(text) <= LONGEST_REASON:
        raise RtsleepError(f"Say why: give a reason of 1 to {LONGEST_REASON} letters.")
    return text


def signed(by: str, reason: str) -> Signature:
    return Signature(initials(by), checked_reason(reason))

"""What an operator can mark. The words are those of a session's marks.csv and corrections.csv."""

from typing import NamedTuple

#: What was seen or done at the bedside.
EYES_OPEN, EYES_CLOSED, CARE, NOTE = "eyes open", "eyes closed", "care", "note"
#: Orders to the scorer.
HOLD, RELEASE, CONFIRM, ACCEPT = "hold", "release", "confirm", "accept"
#: The last mark of open eyes was taken back, so it must not stand in for wake.
UNATTENDED = "unattended"
#: An order did something, so the record of it cannot be changed.
CORRECTABLE = (EYES_OPEN, EYES_CLOSED, CARE, NOTE)
#: What a correction puts in the place of a mark that is taken back.
WITHDRAWN = "withdrawn"


class Mark(NamedTuple):
    """One of the words above, and a note's text."""

    mark: str
    text: str = ""

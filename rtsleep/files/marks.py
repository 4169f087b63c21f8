"""What an operator can mark. The words are those of a session's marks.csv."""

from typing import NamedTuple

HOLD, RELEASE, CONFIRM = "hold", "release", "confirm"


class Mark(NamedTuple):
    """One of the words above or of `session`, and a note's text."""

    mark: str
    text: str = ""

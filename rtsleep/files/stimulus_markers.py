"""The JSON markers of the stimulus stream. Anyone may send one, so none is trusted to be sane."""

import json
from numbers import Real
from typing import NamedTuple

from rtsleep.config import MAX_STIMULUS_SECONDS, StimulationSettings
from rtsleep.errors import RtsleepError

#: The name of the LSL stream on which stimuli are announced.
STIMULUS_STREAM = "rtsleep-stimulus"
_LONGEST_MARKER, _LONGEST_LABEL = 4096, 200


class Notice(NamedTuple):
    """A stimulus that starts now; or with `ask`, one that starts only if that key is answered.

    With `granted`, it is the start of one that the scorer has granted, and so already knows.
    """

    label: str
    seconds: float
    electrical: bool = False
    ask: str = ""
    granted: str = ""


def checked(label: object, seconds: object, electrical: object) -> Notice:
    """A notice of these values, or the error that says which is wrong."""
    if not isinstance(label, str) or len(label) > _LONGEST_LABEL:
        raise RtsleepError(f"A stimulus's label must be text of at most {_LONGEST_LABEL} letters.")
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if not (is_number and 0 <= seconds <= MAX_STIMULUS_SECONDS):  # type: ignore[operator]
        raise RtsleepError(f"A stimulus's seconds must be from 0 to {MAX_STIMULUS_SECONDS}.")
    if electrical not in (True, False):
        raise RtsleepError("A stimulus's electrical must be true or false.")
    printable = "".join(letter if letter.isprintable() else " " for letter in label)
    return Notice(printable, float(seconds), bool(electrical))  # type: ignore[arg-type]


def write_notice(notice: Notice) -> str:
    fields = notice._asdict()
    return json.dumps({k: v for k, v in fields.items() if v or k not in ("ask", "granted")})


def read_notice(marker: str) -> Notice:
    """Read a marker of the stimulus stream, or raise the error that says what is wrong with it."""
    if len(marker) > _LONGEST_MARKER:
        raise RtsleepError(f"A stimulus marker may have at most {_LONGEST_MARKER} letters.")
    try:
        fields = json.loads(marker)
        notice = checked(fields["label"], fields["seconds"], fields.get("electrical", False))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise RtsleepError(
            'A stimulus marker must be JSON like {"label": "tone", "seconds": 2, '
            '"electrical": false}.'
        ) from None
    ask, granted = (str(fields.get(key) or "")[:_LONGEST_LABEL] for key in ("ask", "granted"))
    return notice._replace(ask=ask, granted=granted)


def read_other_marker(marker: str, settings: StimulationSettings) -> Notice | None:
    """Read a marker of a stream that was not made for us. None if it means no stimulus."""
    if marker.lstrip().startswith("{") and '"seconds"' in marker:
        return read_notice(marker)
    text = marker.strip()[:_LONGEST_LABEL].removesuffix(".0")  # a code may come as a float
    if settings.marker_texts and text not in settings.marker_texts:
        return None
    return checked(text, settings.stimulus_seconds, settings.stimulus_electrical)

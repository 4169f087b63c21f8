"""The JSON markers of the stimulus stream. Anyone may send one, so none is trusted to be sane."""

import json
from contextlib import suppress
from numbers import Real
from typing import NamedTuple

from rtsleep.config import MAX_STIMULUS_SECONDS, StimulationSettings
from rtsleep.errors import RtsleepError
from rtsleep.gate.grants import Details, Request

#: The name of the LSL stream on which stimuli are announced.
STIMULUS_STREAM = "rtsleep-stimulus"
ENDING = '{"ended": true}'
_LONGEST_MARKER, _LONGEST_LABEL = 4096, 200
_LARGEST_DETAIL = 10_000_000


class Notice(NamedTuple):
    """A stimulus that starts now; or with `ask`, one that starts only if that key is answered.

    With `granted`, it is the start of one that the scorer has granted, and so already knows.
    """

    request: Request
    ask: str = ""
    granted: str = ""


class Ending:
    """The sender's stimulus has stopped."""


def valid_request(label: object, seconds: object, electrical: object) -> Request:
    """A request of these values, or the error that says which is wrong."""
    if not isinstance(label, str) or len(label) > _LONGEST_LABEL:
        raise RtsleepError(f"A stimulus's label must be text of at most {_LONGEST_LABEL} letters.")
    if not _is_number_from(seconds, 0, MAX_STIMULUS_SECONDS):
        raise RtsleepError(f"A stimulus's seconds must be from 0 to {MAX_STIMULUS_SECONDS}.")
    if electrical not in (True, False):
        raise RtsleepError("A stimulus's electrical must be true or false.")
    return Request(_printable(label), float(seconds), bool(electrical))  # type: ignore[arg-type]


def valid_details(current_ma: object, frequency_hz: object, site: object) -> Details:
    """The same for what a stimulus may carry. None leaves one out."""
    if site is not None and (not isinstance(site, str) or len(site) > _LONGEST_LABEL):
        raise RtsleepError(f"A stimulus's site must be text of at most {_LONGEST_LABEL} letters.")
    current = _number(current_ma, "current_ma", -_LARGEST_DETAIL)  # a cathode's may be negative
    frequency = _number(frequency_hz, "frequency_hz", 0)
    return Details(current, frequency, _printable(site) if site else None)


def _number(value: object, name: str, least: float) -> float | None:
    if value is None:
        return None
    if not _is_number_from(value, least, _LARGEST_DETAIL):
        raise RtsleepError(
            f"A stimulus's {name} must be a plain number from {least:,} to {_LARGEST_DETAIL:,}."
        )
    return float(value)  # type: ignore[arg-type]


def _is_number_from(value: object, least: float, most: float) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and least <= value <= most  # type: ignore[operator]


def write_notice(notice: Notice) -> str:
    fields = {**notice.request._asdict(), "ask": notice.ask or None}
    fields |= fields.pop("details")._asdict()
    fields["granted"] = notice.granted or None
    return json.dumps({key: value for key, value in fields.items() if value is not None})


def read_marker(marker: str) -> Notice | Ending:
    """Read a marker of the stimulus stream, or raise the error that says what is wrong with it."""
    if len(marker) > _LONGEST_MARKER:
        raise RtsleepError(f"A stimulus marker may have at most {_LONGEST_MARKER} letters.")
    try:
        fields = json.loads(marker)
        if "ended" in fields and fields["ended"] in (True, "true"):
            return Ending()
        request = valid_request(fields["label"], fields["seconds"], fields.get("electrical", False))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise RtsleepError(
            'A stimulus marker must be JSON like {"label": "tone", "seconds": 2, '
            '"electrical": false}.'
        ) from None
    for key in Details._fields:
        with suppress(RtsleepError):  # a detail that makes no sense must not lose the stimulus
            given = request.details._replace(**{key: fields.get(key)})
            request = request._replace(details=valid_details(*given))
    if fields.get("patient") is not None:
        request = request._replace(patient=_printable(str(fields["patient"]))[:_LONGEST_LABEL])
    ask, granted = (str(fields.get(key) or "")[:_LONGEST_LABEL] for key in ("ask", "granted"))
    return Notice(request, ask, granted)


def read_other_marker(marker: str, settings: StimulationSettings) -> Notice | Ending | None:
    """Read a marker of a stream that was not made for us. None if it means no stimulus."""
    if marker.lstrip().startswith("{") and ('"seconds"' in marker or '"ended"' in marker):
        return read_marker(marker)
    text = marker.strip()[:_LONGEST_LABEL].removesuffix(".0")  # a code may come as a float
    if settings.marker_texts and text not in settings.marker_texts:
        return None
    return Notice(valid_request(text, settings.stimulus_seconds, settings.stimulus_electrical))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)

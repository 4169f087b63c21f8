"""Whose an amplifier is now. It may have moved to another patient, and kept its stream's name."""

import math
from contextlib import suppress
from datetime import datetime

from rtsleep.errors import RtsleepError
from rtsleep.records.patients import Patient, readable_patients
from rtsleep.records.session import Session


def last_users() -> dict[str, str]:
    """For each stream that a record's sessions name, the study ID of whoever began on it last."""
    starts = sorted(
        (start, patient.id, stream)
        for patient in readable_patients()
        for stream, start in _latest_starts(patient).items()
    )
    return {stream: study_id for _, study_id, stream in starts}


def refuse_stream_in_use(patient: Patient, stream: str) -> None:
    """One stream is one person's EEG, so it must not open the gates of two."""
    for other in readable_patients():
        if other.id != patient.id and _is_scored_on(other, stream):
            raise RtsleepError(
                f"{other.id} is being scored on the stream '{stream}'; stop that first, or give "
                f"the amplifier of {patient.id} a stream name of its own."
            )


def _latest_starts(patient: Patient) -> dict[str, float]:
    """In Unix time, by stream."""
    starts: dict[str, float] = {}
    for folder in patient.sessions():
        with suppress(RtsleepError, OSError, KeyError, TypeError, ValueError):  # it is damaged
            for run in Session(folder).runs:
                stream = str(run["stream"]["name"])
                start = datetime.fromisoformat(run["start"]).timestamp()
                starts[stream] = max(start, starts.get(stream, -math.inf))
    return starts


def _is_scored_on(patient: Patient, stream: str) -> bool:
    try:
        return patient.settings().get("stream") == stream and patient.is_being_scored()
    except (RtsleepError, OSError):  # a record that cannot be read cannot have been started
        return False

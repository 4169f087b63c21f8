"""Whose an amplifier is now. It may have moved to another patient, and kept its stream's name."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from hashlib import sha256

from filelock import FileLock, Timeout

from rtsleep.errors import RtsleepError, describe
from rtsleep.records.patients import Patient, readable_patients
from rtsleep.records.session import Session
from rtsleep.system.folders import running_folder

_log = logging.getLogger(__name__)
#: Whoever only looks whether a stream is free holds its lock for less than this.
_LOOKING_SECONDS = 0.5


def last_users() -> dict[str, str]:
    """For each stream that a record's sessions name, the study ID of whoever began on it last."""
    starts = sorted(
        (start, patient.id, stream)
        for patient in readable_patients()
        for stream, start in _latest_starts(patient).items()
    )
    return {stream: study_id for _, study_id, stream in starts}


@contextmanager
def claiming_stream(stream: str) -> Iterator[None]:
    """One stream is one person's EEG, so it must not open two gates on this computer."""
    with ExitStack() as stack:
        try:
            name = sha256(stream.encode("utf-8", "replace")).hexdigest()[:16]
            path = running_folder() / f"stream-{name}.lock"
            stack.enter_context(FileLock(path, timeout=_LOOKING_SECONDS, mode=0o600))
        except Timeout:
            raise RtsleepError(
                f"The stream '{stream}' is being scored already; stop that first, or give this "
                "patient's amplifier a stream name of its own."
            ) from None
        except OSError as error:
            _log.warning("A second scorer of this stream would not be noticed: %s", describe(error))
        yield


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

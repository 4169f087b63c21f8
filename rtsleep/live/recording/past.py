"""What a run takes over from the sessions before it."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtsleep.errors import RtsleepError
from rtsleep.features.vigilance import MOST_EPOCHS
from rtsleep.records.patients import Patient
from rtsleep.records.session import Session


class Past(NamedTuple):
    """The folder of `doses`. A patient also has their last entropies and a folder of `sessions`."""

    doses: Path
    entropies: Sequence[float] = ()
    sessions: Path | None = None


def past_of(patient: Patient) -> Past:
    entropies: list[float] = []
    for folder in reversed(patient.sessions()):
        with suppress(RtsleepError, OSError):
            scores = Session(folder).scores()
            entropies[:0] = [score.entropy for score in scores if score.entropy is not None]
        if len(entropies) >= MOST_EPOCHS:
            break
    return Past(patient.doses_folder, entropies[-MOST_EPOCHS:], patient.sessions_folder)

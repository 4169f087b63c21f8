"""Stimuli as the report sees them: which passed a limit, and which epochs they hide."""

from collections.abc import Iterable, Sequence
from datetime import UTC

import numpy as np

from rtsleep.gate.grants import Dose, DoseLedger
from rtsleep.gate.protocol import limit_objections
from rtsleep.gate.reasons import BY_PROTOCOL
from rtsleep.report.content import Given, as_datetime
from rtsleep.stages import EPOCH_SECONDS

#: Wider than the scorer's blanking: a marker may be late, and the report's filters ring after it.
_SECONDS_BEFORE, _SECONDS_AFTER = 1.0, 5.0
#: Onsets follow the EEG, and the scorer granted by its own clock. A stimulator that fires the
#: moment it may must not seem early for that.
_CLOCK_DOUBT_SECONDS = 3.0


def with_breaches(stimuli: Iterable[Given]) -> list[Given]:
    """In order of time, each judged by its own protocol. All sessions' doses count towards it."""
    stimuli = sorted(stimuli, key=lambda given: given.time)
    ledger, judged = DoseLedger(), []
    for key, given in enumerate(stimuli):
        judged.append(given._replace(breach=_breach(given, ledger)))
        ledger.add(Dose(key, given.time, given.seconds, given.seconds))
    return judged


def _breach(given: Given, ledger: DoseLedger) -> str:
    doubt = 0.0 if given.gate_was_open is False else _CLOCK_DOUBT_SECONDS
    doses = ledger.state(given.time + doubt)
    clocks = (as_datetime(given.clock + by).replace(tzinfo=UTC) for by in (0, -doubt, doubt))
    objections = [
        next(limit_objections(doses, given.protocol, clock, given.seconds), "") for clock in clocks
    ]
    return objections[0].removeprefix(BY_PROTOCOL) if all(objections) else ""


def hidden_by(stimuli: Sequence[Given], starts: np.ndarray) -> np.ndarray:
    """For epochs that start at these rising times, whether an electrical stimulus touches each."""
    hidden = np.zeros(len(starts), bool)
    starts = np.ascontiguousarray(starts)  # or each search would copy it
    for given in stimuli:
        if given.electrical:
            end = given.time + given.seconds + given.protocol.settle_seconds + _SECONDS_AFTER
            first, last = starts.searchsorted([given.time - _SECONDS_BEFORE - EPOCH_SECONDS, end])
            hidden[first:last] = True
    return hidden

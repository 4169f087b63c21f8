"""Stimuli as the report sees them: which passed a limit, and which epochs they hide."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, timezone

import numpy as np

from rtsleep.report.content import Given
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.stimulation.protocol import breaches

#: Wider than the scorer's blanking: a marker may be late, and the report's filters ring after it.
_SECONDS_BEFORE, _SECONDS_AFTER = 1.0, 5.0


def with_breaches(stimuli: Iterable[Given]) -> list[Given]:
    """In order of time, each judged by its own protocol. All sessions' doses count towards it."""
    stimuli = sorted(stimuli, key=lambda given: given.time)
    doses = [(_local_time(given), given.seconds) for given in stimuli]
    found = {rules: breaches(rules, doses) for rules in {given.protocol for given in stimuli}}
    return [given._replace(breach=found[given.protocol][n]) for n, given in enumerate(stimuli)]


def _local_time(given: Given) -> datetime:
    zone = timezone(timedelta(seconds=round(given.clock - given.time)))
    return datetime.fromtimestamp(0, zone) + timedelta(seconds=given.time)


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

"""What an eye mark speaks for. Agreement and calibration read the marks by this one rule."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtsleep.records.marks import CARE, EYES_CLOSED, EYES_OPEN
from rtsleep.records.session import Event
from rtsleep.stages import EPOCH_SECONDS

#: Nobody marks every change, so a mark says nothing of what comes later than this.
MARK_SECONDS = 120.0
#: Care moves the leads and rouses the patient, so this long after its mark is left out.
CARE_SECONDS = 120.0


class SpotCheck(NamedTuple):
    """One look at the eyes, and the `rows` of the epochs that it speaks for."""

    onset: float
    eyes_open: bool
    rows: np.ndarray


def spot_checks(
    marks: Iterable[Event], onsets: np.ndarray, lasting: float = MARK_SECONDS
) -> list[SpotCheck]:
    """Lay the eye marks on epochs that start at `onsets`, which are in order.

    A mark speaks for the epochs whose middle lies in the `lasting` seconds after it, or until the
    opposite mark. A repeat within that time prolongs the check and is no new one. A check that
    speaks for no epoch, such as a wrong key put right at once, is left out.
    """
    marks = sorted(marks)
    middles = onsets + EPOCH_SECONDS / 2
    in_care = np.zeros(len(onsets), bool)
    for mark in marks:
        if mark.kind == CARE:
            first = np.searchsorted(onsets, mark.onset - EPOCH_SECONDS, "right")
            in_care[first : np.searchsorted(onsets, mark.onset + CARE_SECONDS)] = True
    checks = []
    for mark, until in _stretches(marks, lasting):
        rows = np.arange(*np.searchsorted(middles, [mark.onset, until]))
        rows = rows[~in_care[rows]]
        if len(rows):
            checks.append(SpotCheck(mark.onset, mark.kind == EYES_OPEN, rows))
    return checks


def _stretches(marks: list[Event], lasting: float) -> Iterable[tuple[Event, float]]:
    """The first mark of each check, and the time at which the check ends."""
    first, until = None, -math.inf
    for mark in marks:
        if mark.kind not in (EYES_OPEN, EYES_CLOSED):
            continue
        if first is None:
            first = mark
        elif mark.kind != first.kind or mark.onset >= until:
            yield first, min(until, mark.onset)
            first = mark
        until = mark.onset + lasting
    if first is not None:
        yield first, until

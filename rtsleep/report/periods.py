"""Turning scores and gate changes into lines and spans, for the window and the report."""

from collections.abc import Sequence

import numpy as np

from rtsleep.gate.reasons import OPEN
from rtsleep.records.session import Event
from rtsleep.scorer import EpochScore
from rtsleep.stages import EPOCH_SECONDS, collapse

Span = tuple[float, float]


def hypnogram_line(
    scores: Sequence[EpochScore], rows: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Onsets and row numbers of a step line. NaN breaks it where there is no stage."""
    row_of = {stage: collapse(stage, len(rows)) for stage in {score.stage for score in scores}}
    points: list[Span] = []
    for score in scores:
        row = rows.index(row_of[score.stage]) if row_of[score.stage] in rows else np.nan
        if points and score.onset > points[-1][0] + 2:
            points.append((points[-1][0], np.nan))
        if points and points[-1][1] == row:
            points[-1] = (score.onset + EPOCH_SECONDS, row)
        else:
            points += [(score.onset, row), (score.onset + EPOCH_SECONDS, row)]
    x, y = np.array(points, float).reshape(-1, 2).T
    return x, y


def open_spans(changes: Sequence[Event], end: float) -> list[Span]:
    """When the gate was open. A last change to open holds until `end`."""
    ends = [*(change.onset for change in changes[1:]), end]
    return [
        (c.onset, max(until, c.onset))
        for c, until in zip(changes, ends, strict=False)
        if c.kind == OPEN
    ]


def stored_open_spans(
    changes: Sequence[Event], scores: Sequence[EpochScore], runs: Sequence[float]
) -> list[Span]:
    """The same for a stored session whose runs start at `runs`.

    A run that was killed logged no closing, so its gate counts as open until its last score.
    """
    spans = []
    for start, stop in zip(runs, [*runs[1:], np.inf], strict=False):
        ends = [score.onset + EPOCH_SECONDS for score in scores if start <= score.onset < stop]
        spans += open_spans(
            [c for c in changes if start <= c.onset < stop], max(ends, default=start)
        )
    return spans

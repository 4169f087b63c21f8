"""The usual sleep statistics of a hypnogram, as YASA defines them and as the AASM does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtsleep.report.table import hours_and_minutes as hours_and_minutes
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE, is_sleep

_MINUTES = EPOCH_SECONDS / 60


@dataclass(frozen=True)
class SleepStatistics:
    """Times are in minutes, and latencies count from the start. None means that it never came.

    `wake_after_onset` ends with the last sleep. The AASM's goes on to the end of the record, and
    its REM latency counts from the first sleep.
    """

    recorded: float
    sleep_period: float
    total_sleep: float
    efficiency: float
    wake_after_onset: float
    sleep_latency: float | None
    unscored: float
    minutes: dict[str, float]
    latencies: dict[str, float | None]
    aasm_wake_after_onset: float
    aasm_rem_latency: float | None


def sleep_statistics(stages: Sequence[str], scheme: Sequence[str]) -> SleepStatistics:
    """Summarise consecutive epochs. Unscored ones count as recorded, but as neither state."""
    labels = np.array(stages)
    (asleep,) = np.nonzero([is_sleep(stage) for stage in stages])
    onset, end = (asleep[0], asleep[-1] + 1) if len(asleep) else (len(labels), len(labels))
    period = labels[onset:end]

    def first(places: np.ndarray) -> float | None:
        return float(places[0] * _MINUTES) if len(places) else None

    return SleepStatistics(
        recorded=len(labels) * _MINUTES,
        sleep_period=len(period) * _MINUTES,
        total_sleep=len(asleep) * _MINUTES,
        efficiency=len(asleep) / max(len(labels), 1),
        wake_after_onset=float((period == WAKE).sum() * _MINUTES),
        sleep_latency=first(asleep),
        unscored=float((labels == UNSCORED).sum() * _MINUTES),
        minutes={stage: float((labels == stage).sum() * _MINUTES) for stage in scheme},
        latencies={stage: first(np.flatnonzero(labels == stage)) for stage in scheme},
        aasm_wake_after_onset=float((labels[onset:] == WAKE).sum() * _MINUTES),
        aasm_rem_latency=first(np.flatnonzero(period == "REM")),
    )

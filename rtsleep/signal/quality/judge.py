"""Judges a signal twice a second, and an epoch from its sixty verdicts."""

from collections.abc import Sequence

import numpy as np

from rtsleep.signal.faults import OK
from rtsleep.signal.frames import FRAMES_PER_SECOND
from rtsleep.signal.quality.checks import CHECKS, Quality, run_checks
from rtsleep.signal.quality.measures import (
    blank_measures,
    mains_waves,
    measure_raw,
    measure_shape,
)
from rtsleep.signal.quality.trends import blank_trends

#: The word in the `quality` column for each `Quality`.
WORDS: dict[int, str] = {Quality.OK: OK} | {key: check.word for key, check in CHECKS.items()}
#: Seconds of a buffer that a driver may send over and over.
_SHORTEST_LOOP, _LONGEST_LOOP = 0.1, 4.0
#: A mix of faults leaves an epoch unscored when they fill this many seconds together.
_SPOILING_SECONDS_IN_ALL = 22.5


class QualityChecks:
    """Judges one signal. An EOG is slow and large by nature, so it gets only the plain checks."""

    def __init__(self, sampling_frequency: float, kind: str = "eeg") -> None:
        self._waves = mains_waves(sampling_frequency)
        self._is_eeg = kind == "eeg"
        self._trends = blank_trends()
        self._shortest_loop = round(_SHORTEST_LOOP * sampling_frequency)
        self._longest_loop = round(_LONGEST_LOOP * sampling_frequency)
        self._before = np.empty(0)

    def judge(
        self,
        raw: np.ndarray,
        edges: np.ndarray,
        broad: np.ndarray,
        ends: np.ndarray,
        pulses: Sequence[int] = (),
    ) -> np.ndarray:
        """Give a `Quality` for each check.

        A check covers `raw` between two `edges`, and the 100 Hz `broad` signal up to its end. The
        first edge may lie before `raw`, in a gap. `pulses` are where bridges begin in `raw`.
        """
        measures, joined = blank_measures(len(ends)), np.concatenate([self._before, raw])
        loops = self._shortest_loop, self._longest_loop
        measure_raw(joined, len(self._before), edges, self._waves, *loops, measures)
        measure_shape(broad, ends, measures)
        if pulses:
            measures["has_pulse"][np.searchsorted(edges, pulses, side="right") - 1] = True
        self._before = joined[-self._longest_loop :]
        return run_checks(measures, self._trends, self._is_eeg)


def epoch_quality(verdicts: Sequence[int]) -> str:
    """`ok`, or the fault that makes an epoch with these verdicts unscorable."""
    if not any(verdicts):
        return OK
    counts = np.bincount(verdicts, minlength=len(Quality)).tolist()
    seconds = {verdict: counts[verdict] / FRAMES_PER_SECOND for verdict in CHECKS}
    for missing in (Quality.GAP, Quality.NON_FINITE):
        if seconds[missing]:
            return WORDS[missing]
    spoiled = any(seconds[verdict] >= check.spoiling_seconds for verdict, check in CHECKS.items())
    if spoiled or sum(seconds.values()) >= _SPOILING_SECONDS_IN_ALL:
        return WORDS[max(seconds, key=seconds.__getitem__)]
    return OK

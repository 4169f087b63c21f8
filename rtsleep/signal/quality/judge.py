"""Judges a signal twice a second, and an epoch from its sixty verdicts."""

import numpy as np

from rtsleep.signal.faults import OK
from rtsleep.signal.grid import CHECKS_PER_SECOND
from rtsleep.signal.quality.checks import CHECKS, Verdict, run_checks
from rtsleep.signal.quality.measures import (
    blank_measures,
    find_copies,
    mains_waves,
    measure_raw,
    measure_shape,
)
from rtsleep.signal.quality.trends import blank_trends

#: The word in the `quality` column for each `Verdict`.
WORDS: dict[int, str] = {Verdict.OK: OK} | {key: check.word for key, check in CHECKS.items()}
#: Seconds of a buffer that a driver may send over and over.
_SHORTEST_LOOP, _LONGEST_LOOP = 0.1, 4.0
#: A mix of faults leaves an epoch unscored when they fill this many seconds together.
_SPOILING_SECONDS_IN_ALL = 22.5


class QualityJudge:
    """Judges one signal. An EOG is slow and large by nature, so it gets only the plain checks."""

    def __init__(self, sampling_frequency: float, kind: str = "eeg") -> None:
        self._waves = mains_waves(sampling_frequency)
        self._is_eeg = kind == "eeg"
        self._trends = blank_trends()
        self._shortest_loop = round(_SHORTEST_LOOP * sampling_frequency)
        self._longest_loop = round(_LONGEST_LOOP * sampling_frequency)
        self._before = np.empty(0)

    def judge(
        self, raw: np.ndarray, edges: np.ndarray, broad: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """Give a `Verdict` for each check.

        A check covers `raw` between two `edges`, and the 100 Hz `broad` signal up to its end.
        """
        measures = blank_measures(len(ends))
        measure_raw(raw, edges, self._waves, measures)
        measure_shape(broad, ends, measures)
        joined = np.concatenate([self._before, raw])
        shifted = edges + len(self._before)
        find_copies(joined, shifted, self._shortest_loop, self._longest_loop, measures)
        self._before = joined[-self._longest_loop :]
        return run_checks(measures, self._trends, self._is_eeg)


def epoch_quality(verdicts: np.ndarray) -> str:
    """`ok`, or the fault that makes an epoch with these verdicts unscorable."""
    if not verdicts.any():
        return OK
    counts = np.bincount(verdicts, minlength=len(Verdict)).tolist()
    seconds = {verdict: counts[verdict] / CHECKS_PER_SECOND for verdict in CHECKS}
    for missing in (Verdict.GAP, Verdict.NON_FINITE):
        if seconds[missing]:
            return WORDS[missing]
    spoiled = any(seconds[verdict] >= check.spoiling_seconds for verdict, check in CHECKS.items())
    if spoiled or sum(seconds.values()) >= _SPOILING_SECONDS_IN_ALL:
        return WORDS[max(seconds, key=seconds.__getitem__)]
    return OK

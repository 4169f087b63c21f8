"""Names each frame's fault, and an epoch's quality from its sixty frames."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from rtsleep.signal.blanking import LEAST_CLEAN
from rtsleep.signal.faults import GAP, HISS, NON_FINITE, OK, PERIODIC, STIMULUS
from rtsleep.signal.frames import FRAME_SAMPLES, FRAMES_PER_EPOCH, FRAMES_PER_SECOND, Segment
from rtsleep.signal.quality.checks import WORDS, run_checks
from rtsleep.signal.quality.measures import (
    LOOK_BACK,
    blank_measures,
    mains_waves,
    measure_raw,
    measure_shape,
)
from rtsleep.signal.quality.trends import blank_trends

#: The seconds of each fault that leave an epoch unscored. Any `gap` or `non-finite` does.
SPOILING_SECONDS = {
    "flat": 8,
    "clipped": 12,
    "mains": 10,
    "amplitude": 6,
    "movement": 12,
    "spike-wave": 5,
    "periodic": 10,
    "noise": 20,
    "suppression": 8,
    "hiss": 20,
}
#: A mix of faults leaves it unscored when they fill this many seconds together.
_SPOILING_SECONDS_IN_ALL = 22.5
#: What a tone's remains look like once it is notched out. The tone is the better name for them.
_REMAINS = (OK, "noise", HISS, "flat")
#: Seconds of a buffer that a driver may send over and over.
_SHORTEST_LOOP, _LONGEST_LOOP = 0.1, 4.0


class QualityChecks:
    """The stage that notes each frame's `fault`, and each epoch's `quality`.

    An EOG is slow and large by nature, so it gets only the plain checks. Across a break it keeps
    its running means, and so what it has seen of spikes and bursts. The checks of shape resume
    once they have a whole window of 1.3 s.
    """

    def __init__(self, sampling_frequency: float, kind: str = "eeg") -> None:
        self._waves = mains_waves(sampling_frequency)
        self._is_eeg = kind == "eeg"
        self._trends = blank_trends()
        self._shortest_loop = round(_SHORTEST_LOOP * sampling_frequency)
        self._longest_loop = round(_LONGEST_LOOP * sampling_frequency)
        self._raw = self._notched = np.empty(0)
        self._faults: list[str] = []  # of the newest frames; `stimulus` where one was hidden

    def push(self, segment: Segment) -> None:
        codes = run_checks(self._measure(segment), self._trends, self._is_eeg)
        for index in np.flatnonzero(codes).tolist():
            segment[segment.numbers[index]].fault = WORDS[codes[index]]
        self._end_epochs(segment, segment.faults())

    def skip(self, segment: Segment) -> None:
        self._notched = np.empty(0)
        for number in segment.numbers if segment.absence == GAP else ():
            segment[number].fault = GAP
        self._end_epochs(segment, [segment.absence] * len(segment.numbers))

    def _measure(self, segment: Segment) -> np.ndarray:
        measures = blank_measures(len(segment.numbers))
        raw = np.concatenate([self._raw, segment.raw])
        loops = self._shortest_loop, self._longest_loop
        measure_raw(raw, len(self._raw), segment.edges, self._waves, *loops, measures)
        notched = np.concatenate([self._notched, segment.notched])
        ends = np.arange(len(self._notched) + FRAME_SAMPLES, len(notched) + 1, FRAME_SAMPLES)
        measure_shape(notched, ends, measures)
        if starts := [start for start, _ in segment.pulses if start >= 0]:
            measures["has_pulse"][np.searchsorted(segment.edges, starts, "right") - 1] = True
        self._raw, self._notched = raw[-self._longest_loop :], notched[-LOOK_BACK:]
        return measures

    def _end_epochs(self, segment: Segment, faults: list[str]) -> None:
        faults = self._faults + faults
        self._faults = faults[-FRAMES_PER_EPOCH:]
        for end in segment.ends(FRAMES_PER_EPOCH):
            quality = epoch_quality(faults[segment.up_to(end, FRAMES_PER_EPOCH, per_frame=1)])
            if not (segment[end].quality == PERIODIC and quality in _REMAINS):
                segment[end].quality = quality


def epoch_quality(faults: Sequence[str]) -> str:
    """`ok`, or what makes an epoch unscorable whose frames had these faults."""
    if faults.count(OK) == len(faults):
        return OK
    if GAP in faults:
        return GAP
    seen = [fault for fault in faults if fault != STIMULUS]
    if len(seen) < LEAST_CLEAN:
        return STIMULUS
    if NON_FINITE in seen:
        return NON_FINITE
    counts = Counter(islice(cycle(seen), FRAMES_PER_EPOCH))  # a fault weighs by its share of those
    seconds = {fault: counts[fault] / FRAMES_PER_SECOND for fault in SPOILING_SECONDS}
    is_spoiled = any(seconds[fault] >= limit for fault, limit in SPOILING_SECONDS.items())
    if is_spoiled or sum(seconds.values()) >= _SPOILING_SECONDS_IN_ALL:
        return max(seconds, key=seconds.__getitem__)
    return OK

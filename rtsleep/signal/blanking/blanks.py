"""Which samples electrical stimuli have spoiled. docs/blanking.md gives the reasons."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.limits import LONGEST_PULSE, MAX_SECONDS
from rtsleep.signal.grid import CHECKS_PER_SECOND, Grid

#: Seconds by which an artefact may come before and after its announced time.
EARLY, LATENCY = 0.01, 0.15
#: A stimulus under a second settles for that share of the settling time, but at least for this.
_LEAST_SETTLING = 0.04
#: Pulses that blank more than this share of so many checks (3 s) leave too little to bridge from.
_MOST_BRIDGED, _CROWDING_CHECKS = 0.75, 6
#: Seconds that a bridge needs, within one check, to come back to the signal without a step.
_LANDING = 0.04
#: Of each kind. Beyond it, the farthest are joined into one train.
_MOST_SPANS = 50_000
_LATEST_ONSET = 1e10  # seconds


class _Spans:
    """Stretches of samples, in order. Those that touch are one."""

    def __init__(self) -> None:
        self.starts: list[int] = []
        self.stops: list[int] = []

    def add(self, start: int, stop: int) -> None:
        first, last = bisect_left(self.stops, start), bisect_right(self.starts, stop)
        if first < last:
            start, stop = min(start, self.starts[first]), max(stop, self.stops[last - 1])
        self.starts[first:last] = [start]
        self.stops[first:last] = [stop]

    def within(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Those that share a sample with this stretch."""
        first, last = bisect_right(self.stops, start), bisect_left(self.starts, stop)
        return list(zip(self.starts[first:last], self.stops[first:last], strict=True))

    def samples_before(self, edges: np.ndarray) -> np.ndarray:
        """For each edge, how many samples before it are covered, from some earlier point on."""
        spans = np.array(self.within(edges[0], edges[-1]))
        if not len(spans):
            return np.zeros(len(edges))
        totals = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
        return np.interp(edges, spans.ravel(), totals.repeat(2)[1:-1])

    def forget_before(self, position: int) -> None:
        count = bisect_right(self.stops, position)
        del self.starts[:count], self.stops[:count]

    def cut_at(self, position: int) -> None:
        """End here the stretch that covers this sample, if one does."""
        place = bisect_right(self.stops, position)
        if place < len(self.stops) and self.starts[place] < position:
            self.stops[place] = position

    def take_farthest(self) -> tuple[int, int]:
        """Remove the last two, and give the stretch from one's start to the other's end."""
        stretch = self.starts[-2], self.stops[-1]
        del self.starts[-2:], self.stops[-2:]
        return stretch


class Blanks:
    """The announced stimuli of one signal, in its samples. All its electrodes share them.

    What is said of a check depends on no stimulus that begins after that check.
    """

    def __init__(self, sampling_frequency: float, settle_seconds: float) -> None:
        if not 0 <= settle_seconds <= MAX_SECONDS:
            raise RtsleepError(f"settle_seconds is {settle_seconds}; give 0 or more seconds.")
        self._frequency, self._settle = sampling_frequency, settle_seconds
        self._grid = Grid(sampling_frequency)
        self._trains, self._pulses = _Spans(), _Spans()

    def __bool__(self) -> bool:
        return bool(self._trains.starts or self._pulses.starts)

    def add(self, onset: float, seconds: float) -> range:
        """Take a stimulus, and give the samples that it spoils."""
        if not (abs(onset) < _LATEST_ONSET and 0 <= seconds <= MAX_SECONDS):
            raise RtsleepError(
                f"A stimulus of {seconds} s at {onset} s cannot be; give both in seconds."
            )
        settling = self._settle * min(max(seconds, _LEAST_SETTLING), 1.0)
        # The margin stays within the onset's own check, since the one before may have been scored.
        own_check = math.floor(max(onset, 0) * CHECKS_PER_SECOND)
        start = max(int((onset - EARLY) * self._frequency), self._grid.samples_for(own_check))
        stop = math.ceil((onset + seconds + LATENCY + settling) * self._frequency)
        if stop <= start:
            return range(0)
        if seconds > LONGEST_PULSE:
            self._trains.add(start, stop)
        else:
            last_edge = self._grid.samples_for(self._grid.checks_in(stop))
            stop = max(stop, last_edge + round(_LANDING * self._frequency))
            self._pulses.add(start, stop)
        for spans in (self._pulses, self._trains):
            if len(spans.starts) > _MOST_SPANS:
                self._trains.add(*spans.take_farthest())
        return range(start, stop)

    def end_train(self, time: float, position: int) -> None:
        """The train that was running at `time` ended then. Samples before `position` stay."""
        settled = math.ceil((time + LATENCY + self._settle) * self._frequency)
        self._trains.cut_at(max(settled, position))

    def hidden(self, first: int, last: int) -> np.ndarray:
        """For each of these checks, numbered from 1: whether it is left out, and not bridged."""
        edges = self._grid.samples_for(np.arange(first - _CROWDING_CHECKS, last + 1))
        in_trains = np.diff(self._trains.samples_before(edges[_CROWDING_CHECKS - 1 :]))
        before = self._pulses.samples_before(edges)
        in_pulses = before[_CROWDING_CHECKS:] - before[:-_CROWDING_CHECKS]
        most = _MOST_BRIDGED * self._frequency * _CROWDING_CHECKS / CHECKS_PER_SECOND
        return (in_trains.round() > 0) | (in_pulses.round() > most)

    def has_train(self, start: int, stop: int) -> bool:
        """Whether a train spoils any of these samples."""
        return bool(self._trains.within(start, stop))

    def pulses(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The first sample and the end of each stretch to bridge that touches these samples."""
        return self._pulses.within(start, stop)

    def forget_before(self, position: int) -> None:
        self._trains.forget_before(position)
        self._pulses.forget_before(position)

"""Which samples electrical stimuli have spoiled, and what is left to decide on."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.limits import LONGEST_PULSE, MAX_SECONDS
from rtsleep.signal.frames import FRAMES_PER_EPOCH, FRAMES_PER_SECOND, Grid

# Which samples electrical stimuli have spoiled. docs/blanking.md gives the reasons.

#: Seconds by which an artefact may come before and after its announced time.
EARLY, LATENCY = 0.01, 0.15
#: A stimulus under a second settles for that share of the settling time, but at least for this.
_LEAST_SETTLING = 0.04
#: Pulses that blank more than this share of so many checks (3 s) leave too little to bridge from.
_MOST_BRIDGED, _CROWDING_FRAMES = 0.75, 6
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
        own_check = math.floor(max(onset, 0) * FRAMES_PER_SECOND)
        start = max(int((onset - EARLY) * self._frequency), self._grid.samples_for(own_check))
        stop = math.ceil((onset + seconds + LATENCY + settling) * self._frequency)
        if stop <= start:
            return range(0)
        if seconds > LONGEST_PULSE:
            self._trains.add(start, stop)
        else:
            last_edge = self._grid.samples_for(self._grid.frames_in(stop))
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
        edges = self._grid.samples_for(np.arange(first - _CROWDING_FRAMES, last + 1))
        in_trains = np.diff(self._trains.samples_before(edges[_CROWDING_FRAMES - 1 :]))
        before = self._pulses.samples_before(edges)
        in_pulses = before[_CROWDING_FRAMES:] - before[:-_CROWDING_FRAMES]
        most = _MOST_BRIDGED * self._frequency * _CROWDING_FRAMES / FRAMES_PER_SECOND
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


# Replaces the samples under a pulse before any filter sees them.
#
# A straight line would make a loose lead look like EEG, and chop hum into noise that looks like
# wake. So the bridge mirrors the signal since the last pulse, carries its hum on in phase, and is
# bent to meet the signal after it. It never reads a sample that it replaces.

_SHORTEST_SOURCE, _LONGEST_SOURCE = 0.08, 0.4  # seconds that are mirrored
_MEETING_SECONDS = 0.01
#: A step of so many times the signal's own is left. Bending would make white noise look like EEG.
_ORDINARY_STEP = 2.0
#: µV. No EEG moves so far under a pulse: the electrode's offset has changed, and is taken out.
_OFFSET_STEP = 300.0
_LARGEST_MICROVOLTS = 1e9


def _hum_waves(samples: np.ndarray, sampling_frequency: float) -> np.ndarray:
    phases = 2 * np.pi / sampling_frequency * np.outer((50, 60), samples)
    return np.concatenate([np.cos(phases), np.sin(phases)])


@lru_cache(maxsize=32)
def _hum_fit(length: int, sampling_frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """The hum's waves over so many samples before a bridge, and the matrix that sizes them."""
    waves = _hum_waves(np.arange(-length, 0), sampling_frequency)
    taper = np.hanning(length + 2)[1:-1] ** 0.5
    terms = np.vstack([waves, np.ones(length), np.linspace(-1, 1, length)])
    # Near 100 Hz one of the waves all but vanishes, and `rcond` leaves it out.
    return waves, np.linalg.pinv(terms * taper, rcond=0.1)[:, : len(waves)] * taper[:, None]


class _Echo:
    """A stretch of signal that goes on by running back and forth, while its hum runs forwards."""

    def __init__(self, source: np.ndarray, sampling_frequency: float) -> None:
        waves, sizing = _hum_fit(source.shape[1], sampling_frequency)
        self._frequency, self._hum = sampling_frequency, source @ sizing
        rest = source - self._hum @ waves
        self._cycle = np.concatenate([rest[:, ::-1], rest], axis=1)
        self._taken = 0
        lag = max(round(_MEETING_SECONDS * sampling_frequency), 1)
        #: The RMS of the signal's change in the time over which a bridge meets it.
        self.roughness = np.sqrt(np.mean((rest[:, lag:] - rest[:, :-lag]) ** 2, 1, keepdims=True))

    def take(self, count: int) -> np.ndarray:
        samples = np.arange(self._taken, self._taken + count)
        self._taken += count
        hum = self._hum @ _hum_waves(samples, self._frequency)
        return self._cycle.take(samples, axis=1, mode="wrap") + hum


class Bridge:
    """Follows the signals of one electrode, whole checks at a time."""

    def __init__(self, sampling_frequency: float, signals: int) -> None:
        self._frequency = sampling_frequency
        self._shortest = round(_SHORTEST_SOURCE * sampling_frequency)
        self._longest = round(_LONGEST_SOURCE * sampling_frequency)
        self._meeting = max(round(_MEETING_SECONDS * sampling_frequency), 1)
        self._before = np.zeros((signals, self._longest))
        self._offset = np.zeros((signals, 1))
        self.interrupt()

    def interrupt(self) -> None:
        """The next samples do not follow the last, and may have another level."""
        self._is_broken = True
        self._echo: _Echo | None = None  # while a bridge is unfinished
        self._clean_from = 0  # where the last bridge ended, counted from the next sample

    def push(
        self, raw: np.ndarray, edges: np.ndarray, pulses: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        """Give `raw`, of shape (signals, samples), bridged. `edges` and `pulses` count from it."""
        if self._is_broken and not (pulses and pulses[0][0] <= 0):
            self._offset[:] = 0
            self._before = _finite(self._before)
            self._before = self._before - self._before[:, -1:] + _finite(raw[:, :1])
        self._is_broken = False
        if pulses or np.count_nonzero(self._offset):
            raw = self._bridged(raw, np.maximum(edges, 0), pulses)
        newest = raw[:, -self._longest :]
        self._before = np.concatenate([self._before[:, newest.shape[1] :], newest], axis=1)
        self._clean_from -= raw.shape[1]
        return raw

    def _bridged(
        self, raw: np.ndarray, edges: np.ndarray, pulses: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        joined = np.concatenate([self._before, raw - self._offset], axis=1)
        samples = joined[:, self._longest :]
        following = [*(start for start, _ in pulses[1:]), raw.shape[1]]
        for (announced, stop), next_start in zip(pulses, following, strict=False):
            start = max(announced, 0)
            echo = self._echo = self._echo or self._echo_before(joined, start)
            # A check cannot wait for later samples, so only the last one's part is bent.
            check = np.searchsorted(edges, stop, side="right")
            bent_from = max(start, edges[check - 1])
            samples[:, start:bent_from] = echo.take(bent_from - start)
            if check == len(edges):
                break
            unbent = echo.take(stop - bent_from)
            after = samples[:, stop : min(stop + self._meeting, next_start, edges[check])]
            miss = _finite(after - echo.take(after.shape[1])).mean(axis=1, keepdims=True)
            if (stepped := np.abs(miss) > _OFFSET_STEP).any():
                self._offset += miss * stepped
                samples[:, stop:] = raw[:, stop:] - self._offset
            ordinary = _ORDINARY_STEP * echo.roughness
            miss -= np.clip(miss, -ordinary, ordinary)
            samples[:, bent_from:stop] = unbent + miss * ~stepped * _bend(stop - bent_from)
            self._echo, self._clean_from = None, stop
        return np.ascontiguousarray(samples)

    def _echo_before(self, joined: np.ndarray, start: int) -> _Echo:
        """An echo of an earlier bridge would keep old signal alive for as long as pulses come."""
        length = min(max(start - self._clean_from, self._shortest), self._longest)
        end = self._longest + start
        return _Echo(_finite(joined[:, end - length : end].copy()), self._frequency)


def _bend(count: int) -> np.ndarray:
    """From 0 to 1, smoothly."""
    return (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2


def _finite(samples: np.ndarray) -> np.ndarray:
    """NaN outside a pulse is a fault for the checks to name. It must not spread by the bridges."""
    usable = np.abs(samples) <= _LARGEST_MICROVOLTS
    if usable.all():
        return samples
    total = np.where(usable, samples, 0).sum(axis=1, keepdims=True)
    return np.where(usable, samples, total / np.maximum(usable.sum(axis=1, keepdims=True), 1))


# Whether trains have left enough of the trailing 30 s to decide on.

#: Clean checks that a window needs. With 30 s on and 30 s off, one of two epochs always has them.
LEAST_CLEAN = 14 * FRAMES_PER_SECOND
#: The clean signal since a train must be as long as what it hid, within these bounds.
_LEAST_SINCE, _MOST_SINCE = 3 * FRAMES_PER_SECOND, 10 * FRAMES_PER_SECOND
_CLEAN, _HIDDEN = ".", "#"


class BlankingState(Enum):
    """What can be seen of the EEG at one check."""

    CLEAR = auto()
    HIDDEN = auto()  # by a train, or its settling
    RETURNING = auto()  # it is clean again, but there is too little of it yet


class BlankingHistory:
    """Remembers which of the last sixty checks were hidden."""

    def __init__(self) -> None:
        self._checks = _CLEAN * FRAMES_PER_EPOCH

    def note(self, is_hidden: bool) -> BlankingState:
        """Take the next check. While `is_whole`, clean ones need not be told."""
        self._checks = self._checks[1:] + (_HIDDEN if is_hidden else _CLEAN)
        if is_hidden:
            return BlankingState.HIDDEN
        to_train_end = self._checks.rstrip(_CLEAN)
        since = FRAMES_PER_EPOCH - len(to_train_end)
        train = len(to_train_end) - len(to_train_end.rstrip(_HIDDEN))
        is_fresh = since >= min(max(train, _LEAST_SINCE), _MOST_SINCE)
        is_enough = self._checks.count(_CLEAN) >= LEAST_CLEAN
        return BlankingState.CLEAR if is_fresh and is_enough else BlankingState.RETURNING

    @property
    def is_whole(self) -> bool:
        return _HIDDEN not in self._checks

    @property
    def clean(self) -> list[bool]:
        """For each of the sixty, oldest first."""
        return [check == _CLEAN for check in self._checks]

"""Which samples electrical stimuli have spoiled, and what stands in for them.

A pulse is bridged before any filter sees it, and in a window that bridge is interpolated afresh.
A train is left out, and a window is joined from the pieces between trains.
docs/gate.md gives the rules in words.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.limits import LONGEST_PULSE, MAX_SECONDS
from rtsleep.signal.conditioning import LARGEST_MICROVOLTS
from rtsleep.signal.faults import STIMULUS
from rtsleep.signal.frames import (
    DELAY,
    FRAME_SAMPLES,
    FRAMES_PER_EPOCH,
    FRAMES_PER_SECOND,
    BlankingState,
    Grid,
    Segment,
)
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY
from rtsleep.system.compiled import summing_kernel

#: Seconds by which an artefact may come before and after its announced time.
EARLY, LATENCY = 0.01, 0.15  # the latter allows for the amplifier's delay
#: A stimulus under a second settles for that share of the settling time, but at least for this.
_LEAST_SETTLING = 0.04
#: Pulses that blank more than this share of so many frames (3 s) leave too little to bridge from.
_MOST_BRIDGED, _CROWDING_FRAMES = 0.75, 6
#: Seconds that a bridge needs, within one frame, to come back to the signal without a step.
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

    What is said of a frame depends on no stimulus that begins after that frame.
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
        # The margin stays within the onset's own frame, since the one before may have been scored.
        own_frame = math.floor(max(onset, 0) * FRAMES_PER_SECOND)
        start = max(int((onset - EARLY) * self._frequency), self._grid.samples_for(own_frame))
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

    def hidden(self, frames: range) -> np.ndarray:
        """For each of these frames: whether it is left out, and not bridged."""
        edges = self._grid.samples_for(np.arange(frames.start - _CROWDING_FRAMES, frames.stop))
        in_trains = np.diff(self._trains.samples_before(edges[_CROWDING_FRAMES - 1 :]))
        before = self._pulses.samples_before(edges)
        in_pulses = before[_CROWDING_FRAMES:] - before[:-_CROWDING_FRAMES]
        most = _MOST_BRIDGED * self._frequency * _CROWDING_FRAMES / FRAMES_PER_SECOND
        return (in_trains.round() > 0) | (in_pulses.round() > most)

    def has_train(self, start: int, stop: int) -> bool:
        """Whether a train spoils any of these samples."""
        return bool(self._trains.within(start, stop))

    def pulses(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Each stretch to bridge that touches these samples, counted from `start`."""
        return [(first - start, end - start) for first, end in self._pulses.within(start, stop)]

    def bridged(self, frames: range) -> np.ndarray:
        """Which of these frames' samples are bridged, once they are resampled to 100 Hz."""
        first, count = (frames.start - 1) * FRAME_SAMPLES - DELAY, len(frames) * FRAME_SAMPLES
        bridged, per_sample = np.zeros(count, bool), self._frequency / SCORING_FREQUENCY
        start, stop = math.floor(first * per_sample), math.ceil((first + count) * per_sample)
        for span in self._pulses.within(start, stop):
            begin, end = (max(round(edge / per_sample) - first, 0) for edge in span)
            bridged[begin:end] = True
        return bridged

    def forget_before(self, frame: int) -> None:
        for spans in (self._trains, self._pulses):
            spans.forget_before(self._grid.samples_for(frame))


#: Clean frames that a window needs. With 30 s on and 30 s off, one of two epochs always has them.
LEAST_CLEAN = 14 * FRAMES_PER_SECOND
#: The clean signal since a train must be as long as what it hid, within these bounds.
_LEAST_SINCE, _MOST_SINCE = 3 * FRAMES_PER_SECOND, 10 * FRAMES_PER_SECOND
_CLEAN, _HIDDEN = ".", "#"


class Blanking:
    """The stage that bridges the pulses in `raw`, and notes `blanking` and `clean` near a train.

    Across a break it keeps which of the last sixty frames were hidden, and the last 0.4 s of
    signal, in case a pulse comes first. It forgets any change of offset that a pulse caused.
    """

    def __init__(self, sampling_frequency: float) -> None:
        self._bridge = _Bridge(sampling_frequency)
        self._recent = _CLEAN * FRAMES_PER_EPOCH  # a letter for each frame, the oldest first

    def push(self, segment: Segment) -> None:
        segment.raw = self._bridge.push(segment.raw, segment.edges, segment.pulses)
        self._note(segment, _CLEAN)

    def skip(self, segment: Segment) -> None:
        self._bridge.interrupt()
        self._note(segment, _HIDDEN if segment.absence == STIMULUS else _CLEAN)

    def _note(self, segment: Segment, letter: str) -> None:
        for number in segment.numbers:
            if letter == _CLEAN and _HIDDEN not in self._recent:
                return
            self._recent = self._recent[1:] + letter
            segment[number].blanking = self._state()
            segment[number].clean = self._recent.count(_CLEAN) / FRAMES_PER_EPOCH

    def _state(self) -> BlankingState:
        to_train_end = self._recent.rstrip(_CLEAN)
        since = FRAMES_PER_EPOCH - len(to_train_end)
        train = len(to_train_end) - len(to_train_end.rstrip(_HIDDEN))
        if not since:
            return BlankingState.HIDDEN
        is_fresh = since >= min(max(train, _LEAST_SINCE), _MOST_SINCE)
        is_enough = self._recent.count(_CLEAN) >= LEAST_CLEAN
        return BlankingState.CLEAR if is_fresh and is_enough else BlankingState.RETURNING


_SHORTEST_SOURCE, _LONGEST_SOURCE = 0.08, 0.4  # seconds that are mirrored
_MEETING_SECONDS = 0.01
#: A step of so many times the signal's own is left. Bending would make white noise look like EEG.
_ORDINARY_STEP = 2.0
#: µV. No EEG moves so far under a pulse: the electrode's offset has changed, and is taken out.
_OFFSET_STEP = 300.0


class _Bridge:
    """Replaces the samples under each pulse, and never reads one that it replaces.

    A straight line would make a loose lead look like EEG, and chop hum into noise that looks like
    wake. So a bridge mirrors the signal since the last pulse, carries its hum on in phase, and is
    bent to meet the signal after it.
    """

    def __init__(self, sampling_frequency: float) -> None:
        self._frequency = sampling_frequency
        self._shortest = round(_SHORTEST_SOURCE * sampling_frequency)
        self._longest = round(_LONGEST_SOURCE * sampling_frequency)
        self._meeting = max(round(_MEETING_SECONDS * sampling_frequency), 1)
        self._before = np.zeros(self._longest)
        self._offset = 0.0
        self.interrupt()

    def interrupt(self) -> None:
        """The next samples do not follow the last, and may have another level."""
        self._is_broken = True
        self._mirror: _Mirror | None = None  # while a bridge is unfinished
        self._clean_from = 0  # where the last bridge ended, counted from the next sample

    def push(
        self, raw: np.ndarray, edges: np.ndarray, pulses: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        """Give `raw` bridged. The arguments are a `Segment`'s."""
        if self._is_broken and not (pulses and pulses[0][0] <= 0):
            self._offset = 0.0
            self._before = _finite(self._before)
            self._before = self._before - self._before[-1] + _finite(raw[:1])
        self._is_broken = False
        if pulses or self._offset:
            raw = self._bridged(raw, edges, pulses)
        self._before = raw[-self._longest :]  # a frame is longer than that
        self._clean_from -= len(raw)
        return raw

    def _bridged(
        self, raw: np.ndarray, edges: np.ndarray, pulses: Sequence[tuple[int, int]]
    ) -> np.ndarray:
        joined = np.concatenate([self._before, raw - self._offset])
        samples = joined[self._longest :]
        following = [*(start for start, _ in pulses[1:]), len(raw)]
        for (announced, stop), next_start in zip(pulses, following, strict=False):
            start = max(announced, 0)
            mirror = self._mirror = self._mirror or self._mirror_before(joined, start)
            # A frame cannot wait for later samples, so only the last one's part is bent.
            frame = np.searchsorted(edges, stop, side="right")
            bent_from = max(start, edges[frame - 1])
            samples[start:bent_from] = mirror.take(bent_from - start)
            if frame == len(edges):
                break
            samples[bent_from:stop] = mirror.take(stop - bent_from)
            after = samples[stop : min(stop + self._meeting, next_start, edges[frame])]
            miss = _finite(after - mirror.take(len(after))).mean()
            if abs(miss) > _OFFSET_STEP:
                self._offset += miss
                samples[stop:] = raw[stop:] - self._offset
            else:
                ordinary = _ORDINARY_STEP * mirror.roughness
                miss -= min(max(miss, -ordinary), ordinary)
                samples[bent_from:stop] += miss * _bend(stop - bent_from)
            self._mirror, self._clean_from = None, stop
        return samples

    def _mirror_before(self, joined: np.ndarray, start: int) -> "_Mirror":
        """Mirroring an earlier bridge would keep old signal alive for as long as pulses come."""
        length = min(max(start - self._clean_from, self._shortest), self._longest)
        end = self._longest + start
        return _Mirror(_finite(joined[end - length : end]), self._frequency, self._meeting)


class _Mirror:
    """A stretch of signal that goes on by running back and forth, while its hum runs forwards."""

    def __init__(self, source: np.ndarray, sampling_frequency: float, lag: int) -> None:
        waves, sizing = _hum_fit(len(source), sampling_frequency)
        self._frequency, self._hum = sampling_frequency, source @ sizing
        rest = source - self._hum @ waves
        self._cycle = np.concatenate([rest[::-1], rest])
        self._taken = 0
        #: The RMS of the signal's change over `lag` samples.
        self.roughness = np.sqrt(np.mean((rest[lag:] - rest[:-lag]) ** 2))

    def take(self, count: int) -> np.ndarray:
        samples = np.arange(self._taken, self._taken + count)
        self._taken += count
        hum = self._hum @ _hum_waves(samples, self._frequency)
        return self._cycle.take(samples, mode="wrap") + hum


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


def _bend(count: int) -> np.ndarray:
    """From 0 to 1, smoothly."""
    return (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2


def _finite(samples: np.ndarray) -> np.ndarray:
    """NaN outside a pulse is a fault for the checks to name. It must not spread by the bridges."""
    usable = np.abs(samples) <= LARGEST_MICROVOLTS
    if usable.all():
        return samples
    return np.where(usable, samples, samples[usable].sum() / max(usable.sum(), 1))


_FADE = np.linspace(0, 1, 12)[1:-1]  # from one piece into the next, so that a seam is no step


def join_pieces(stretch: np.ndarray) -> np.ndarray:
    """A window from 30 s at 100 Hz that has NaN where trains hid it.

    The pieces are joined, and mirrored backwards to full length. The newest stays last.
    """
    changes = np.flatnonzero(np.diff(np.isnan(stretch), prepend=True, append=True))
    joined = np.empty(0)
    for start, stop in changes.reshape(-1, 2):
        piece = stretch[start:stop]
        if min(len(joined), len(piece)) < len(_FADE):  # a scrap at the window's start
            joined = piece
            continue
        seam = joined[-len(_FADE) :] * (1 - _FADE) + piece[: len(_FADE)] * _FADE
        joined = np.concatenate([joined[: -len(_FADE)], seam, piece[len(_FADE) :]])
    if not len(joined):
        return np.zeros(EPOCH_SAMPLES)  # all is hidden, and no such window is scored
    return np.pad(joined, (EPOCH_SAMPLES - len(joined), 0), "reflect")


#: Samples that share a model. The newest 10 s must owe nothing to the wake before them.
_AR_SAMPLES = EPOCH_SAMPLES // 3
_AR_ORDER, _AR_ROUNDS = 16, 4


def interpolate_linearly(window: np.ndarray, bridged: np.ndarray) -> np.ndarray:
    """The window with a straight line for each bridge."""
    kept = np.flatnonzero(~bridged)
    return np.interp(np.arange(len(window)), kept, window[kept])


def interpolate_ar(window: np.ndarray, bridged: np.ndarray) -> np.ndarray:
    """The window with its `bridged` samples drawn so that their spectrum is that of the others.

    A bridge must not wait for later samples, so it breaks the phase of every rhythm. A window has
    both sides. Each 10 s gets an autoregressive model, and the bridges a draw from that model given
    the samples around them. A few rounds of both make them agree (stochastic EM).
    """
    padded = np.concatenate([window[_AR_ORDER:0:-1], window])
    for start in range(0, EPOCH_SAMPLES, _AR_SAMPLES):
        part = padded[start : start + _AR_ORDER + _AR_SAMPLES]
        missing = _AR_ORDER + np.flatnonzero(bridged[start : start + _AR_SAMPLES])
        for noise in _noise()[:, start : start + _AR_SAMPLES] if len(missing) else ():
            whitener, spread = _burg(part)
            band, moves = _normal_equations(part, missing, whitener, spread * noise)
            _solve_banded(band, moves)
            part[missing] += moves
    return padded[_AR_ORDER:]


@cache
def _noise() -> np.ndarray:
    """Always the same, so that scores are. `RandomState` is frozen across NumPy's versions."""
    return np.random.RandomState(0).normal(size=(_AR_ROUNDS, EPOCH_SAMPLES))


@summing_kernel
def _burg(signal: np.ndarray) -> tuple[np.ndarray, float]:
    """Burg's method: the filter that leaves white noise, and the RMS of that noise."""
    whitener = np.zeros(_AR_ORDER + 1)
    whitener[0] = 1.0
    forward, backward = np.empty(len(signal)), np.empty(len(signal))
    count, power = len(signal), 0.0
    for index in range(count):
        forward[index] = backward[index] = signal[index]
    for order in range(1, _AR_ORDER + 1):
        ahead = forward[order:]
        both, power = 0.0, 1e-12
        for index in range(count - order):
            both += ahead[index] * backward[index]
            power += ahead[index] ** 2 + backward[index] ** 2
        reflection = -2 * both / power
        power *= (1 - reflection**2) / (2 * (count - order))
        for index in range(count - order):
            one, other = ahead[index], backward[index]
            ahead[index] = one + reflection * other
            backward[index] = other + reflection * one
        for lag in range(order // 2 + 1):
            low, high = whitener[lag], whitener[order - lag]
            whitener[lag], whitener[order - lag] = low + reflection * high, high + reflection * low
    return whitener, np.sqrt(max(power, 0.0))


@summing_kernel
def _normal_equations(
    signal: np.ndarray, missing: np.ndarray, whitener: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the moves of the `missing` samples that bring the whitened signal nearest to `noise`.

    They are banded: `band[row, back]` belongs to the column `row - back`.
    """
    errors = np.zeros(len(signal) + _AR_ORDER)  # beyond the end there are none
    for index in range(_AR_ORDER, len(signal)):
        total = noise[index - _AR_ORDER]
        for lag in range(_AR_ORDER + 1):
            total -= whitener[lag] * signal[index - lag]
        errors[index] = total
    band, moves = np.zeros((len(missing), _AR_ORDER + 1)), np.zeros(len(missing))
    for row in range(len(missing)):
        reach = min(_AR_ORDER + 1, len(signal) - missing[row])
        for lag in range(reach):
            moves[row] += whitener[lag] * errors[missing[row] + lag]
        for back in range(min(row, _AR_ORDER) + 1):
            apart, total = missing[row] - missing[row - back], 0.0
            for lag in range(min(reach, _AR_ORDER + 1 - apart)):
                total += whitener[lag] * whitener[lag + apart]
            band[row, back] = total
    return band, moves


@summing_kernel
def _solve_banded(band: np.ndarray, values: np.ndarray) -> None:
    """By Cholesky's method, in place. Importing SciPy's takes longer than scoring a night."""
    for row in range(len(values)):
        width = min(row, _AR_ORDER)
        for back in range(width, -1, -1):
            total = band[row, back]
            for further in range(1, width - back + 1):
                total -= band[row, back + further] * band[row - back, further]
            band[row, back] = total / band[row - back, 0] if back else np.sqrt(max(total, 1e-12))
        for back in range(1, width + 1):
            values[row] -= band[row, back] * values[row - back]
        values[row] /= band[row, 0]
    for row in range(len(values) - 1, -1, -1):
        values[row] /= band[row, 0]
        for back in range(1, min(row, _AR_ORDER) + 1):
            values[row - back] -= band[row, back] * values[row]

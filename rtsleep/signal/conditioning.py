"""From an amplifier's microvolts to the 100 Hz signal that the checks and the features see."""

import math
from functools import lru_cache
from typing import Self

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.base import Band
from rtsleep.limits import MAX_FREQUENCY, MIN_FREQUENCY
from rtsleep.signal.frames import DELAY, FRAME_SAMPLES, Grid, Segment, rate_ratio
from rtsleep.stages import SCORING_FREQUENCY
from rtsleep.system.compiled import kernel, summing_kernel

# Polyphase resampling to 100 Hz with carried state.

# With `DELAY` either side: flat to 42 Hz, and 63 dB down from 58 Hz, which removes 60 Hz mains.
_KAISER_BETA = 6.0


def prototype(down: int) -> np.ndarray:
    """The windowed sinc that cuts at 50 Hz, at the common multiple of both rates."""
    half = DELAY * down
    return np.sinc(np.arange(-half, half + 1) / down) * np.kaiser(2 * half + 1, _KAISER_BETA)


@lru_cache(maxsize=8)
def _phases(up: int, down: int) -> np.ndarray:
    taps = prototype(down)
    table = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T[:, ::-1]
    # Each phase sums to one. Otherwise an electrode's offset would turn into a ripple.
    return np.ascontiguousarray(table / table.sum(axis=1, keepdims=True))


class Resampler:
    """Gives each output sample as soon as the input sample at its time has come.

    `position` is the index of the first input sample. Output keeps to the grid that starts at
    index 0, so a resampler made after a gap is in step with the one before it.
    """

    def __init__(self, sampling_frequency: float, position: int = 0) -> None:
        ratio = rate_ratio(sampling_frequency)
        self._up, self._down = ratio.denominator, ratio.numerator
        self._phases = _phases(self._up, self._down)
        self._position = position
        self._next_output = math.ceil(position / ratio)
        self._history: np.ndarray | None = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Resample the next finite samples, of shape (signals, at least one sample)."""
        kept = self._phases.shape[1] - 1
        if self._history is None:
            self._history = np.repeat(samples[:, :1], kept, axis=1)
        joined = np.concatenate([self._history, samples], axis=1)
        offset = self._next_output * self._down - self._position * self._up
        self._position += samples.shape[1]
        count = -(-self._position * self._up // self._down) - self._next_output
        self._next_output += count
        self._history = joined[:, -kept:].copy()
        output = np.empty((len(joined), count))
        _convolve(self._phases, np.ascontiguousarray(joined, float), offset, self._down, output)
        return output


@summing_kernel
def _convolve(
    phases: np.ndarray, samples: np.ndarray, offset: int, down: int, output: np.ndarray
) -> None:
    """`offset` and the step `down` are in samples at the common multiple of both rates."""
    up, taps = phases.shape
    for signal in range(len(samples)):
        start, phase = offset // up, offset % up
        for index in range(output.shape[1]):
            total = 0.0
            for tap in range(taps):
                # An unsigned index needs no test for being negative, so the loop is vectorised.
                total += phases[phase, tap] * samples[signal, np.uint64(start + tap)]
            output[signal, index] = total
            start, phase = start + down // up, phase + down % up
            if phase >= up:
                start, phase = start + 1, phase - up


# Causal recursive filters with carried state.
#
# The designs are closed forms that the tests hold equal to SciPy's. Importing `scipy.signal` takes
# longer than scoring a whole night.

_NOT_QUITE_ZERO = 1e-30  # zeros would decay into slow subnormal numbers


def butterworth(order: int, cutoff: float, *, highpass: bool) -> np.ndarray:
    """Second-order sections, shape (order / 2, 6), of an even-order filter at 100 Hz."""
    warped = np.tan(np.pi * cutoff / SCORING_FREQUENCY)
    numerator = np.array([1.0, -2.0, 1.0]) if highpass else warped**2 * np.array([1.0, 2.0, 1.0])
    sections = []
    for pole in range(order // 2):
        damping = 2 * warped * np.sin(np.pi * (2 * pole + 1) / (2 * order))
        denominator = [1 + damping + warped**2, 2 * (warped**2 - 1), 1 - damping + warped**2]
        sections.append(np.concatenate([numerator, denominator]) / denominator[0])
    return np.array(sections)


def notch(frequency: float, width: float) -> np.ndarray:
    """One section at 100 Hz that removes `frequency`, `width` Hz wide at -3 dB."""
    gain = 1 / (1 + np.tan(np.pi * width / SCORING_FREQUENCY))
    middle = -2 * gain * np.cos(2 * np.pi * frequency / SCORING_FREQUENCY)
    return np.array([[gain, middle, gain, 1.0, middle, 2 * gain - 1]])


class Filter:
    """A cascade of sections that starts from the signal's own level, so an offset never rings."""

    def __init__(self, sections: np.ndarray) -> None:
        self._sections = sections
        self._state: np.ndarray | None = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Filter the next samples, of shape (signals, samples)."""
        if not samples.shape[1]:
            return samples
        if self._state is None:
            self._state = self._settled_at(samples[:, 0])
        if len(samples) != len(self._state):
            raise ValueError(f"a filter of {len(self._state)} signals was given {len(samples)}")
        filtered = np.array(samples, float, order="C")
        _run_sections(self._sections, self._state, filtered)
        return filtered

    def _settled_at(self, level: np.ndarray) -> np.ndarray:
        """For each signal and section: the last two inputs, and the last two outputs."""
        state = np.empty((len(level), len(self._sections), 4))
        for index, (b0, b1, b2, _, a1, a2) in enumerate(self._sections):
            output = level * (b0 + b1 + b2) / (1 + a1 + a2)
            state[:, index] = np.column_stack([level, level, output, output])
            level = output
        return state


@kernel
def _run_sections(sections: np.ndarray, state: np.ndarray, samples: np.ndarray) -> None:
    """In place, and in direct form I, where an output waits for the last by one multiplication."""
    for signal in range(len(samples)):
        for section in range(len(sections)):
            taps, own = sections[section], state[signal, section]
            b0, b1, b2, a1, a2 = taps[0], taps[1], taps[2], taps[4], taps[5]
            x1, x2, y1, y2 = own[0], own[1], own[2], own[3]
            for index in range(samples.shape[1]):
                x = samples[signal, index]
                fed = b0 * x + b1 * x1 + b2 * x2 + _NOT_QUITE_ZERO
                samples[signal, index] = y = fed - a2 * y2 - a1 * y1
                x1, x2, y1, y2 = x, x1, y, y1
            own[0], own[1], own[2], own[3] = x1, x2, y1, y2


# Both together, and the stage that keeps them to whole frames.

# 50 Hz mains lands on the Nyquist frequency, where this low-pass has its zeros.
_MAINS_STOP_HZ = 48.0
#: No amplifier gives more. Bounding the input keeps every later sum finite.
LARGEST_MICROVOLTS = 1e9
_RINGING_HUM = 50.0  # µV
_SHORTEST_OPENING, _LEAD_IN_SECONDS = 0.1, 1.0  # seconds


def validate_frequency(sampling_frequency: float, source: str) -> None:
    """Refuse a rate that cannot be scored. `source` starts the sentence."""
    if not MIN_FREQUENCY - 1e-3 <= sampling_frequency <= MAX_FREQUENCY:
        raise RtsleepError(
            f"{source} is sampled at {sampling_frequency:g} Hz, but scoring needs "
            f"{MIN_FREQUENCY} to {MAX_FREQUENCY:,} Hz; record at a rate in that range."
        )


class Conditioner:
    """Resamples, removes both kinds of mains, and applies a feature set's band. All causal."""

    def __init__(self, sampling_frequency: float, band: Band, position: int = 0) -> None:
        self._resampler = Resampler(sampling_frequency, position)
        mains = [butterworth(4, _MAINS_STOP_HZ, highpass=False)]
        if sampling_frequency - 60 < _MAINS_STOP_HZ:  # so slow that 60 Hz folded into the band
            mains.append(notch(sampling_frequency - 60, 1.0))
        self._mains = Filter(np.concatenate(mains))
        sections = [butterworth(band.order, band.low, highpass=True)]
        if band.high is not None:
            sections.append(butterworth(band.order, band.high, highpass=False))
        self._band = Filter(np.concatenate(sections))
        self._last: np.ndarray | None = None

    @classmethod
    def settled_on(
        cls, opening: np.ndarray, sampling_frequency: float, band: Band, position: int
    ) -> Self:
        """One for a signal that starts with `opening`, of shape (signals, samples).

        Filters start from the first sample's level. Loud hum puts that far from the signal's, and
        they would ring for seconds. So the hum is first faded in, over time that is thrown away.
        """
        lead_in = _lead_in(opening, sampling_frequency)
        conditioner = cls(sampling_frequency, band, position - lead_in.shape[1])
        if lead_in.size:
            conditioner.push(lead_in)
        return conditioner

    def push(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take µV of shape (signals, samples). Give it at 100 Hz, broad and within the band."""
        samples = np.ascontiguousarray(samples, float)
        if not np.abs(samples).max() <= LARGEST_MICROVOLTS:
            samples = self._held(samples)
        self._last = samples[:, -1:].copy()
        broad = self._mains.push(self._resampler.push(samples))
        return broad, self._band.push(broad)

    def _held(self, samples: np.ndarray) -> np.ndarray:
        """Hold the last usable value across NaN, which would stay in a filter for ever."""
        before = np.zeros((len(samples), 1)) if self._last is None else self._last
        joined = np.concatenate([before, samples], axis=1)
        usable = np.where(np.abs(joined) <= LARGEST_MICROVOLTS, np.arange(joined.shape[1]), 0)
        latest = np.maximum.accumulate(usable, axis=1)[:, 1:]
        return np.ascontiguousarray(np.take_along_axis(joined, latest, axis=1))


class Conditioning:
    """The stage that adds `broad` and `banded`, with exactly 50 samples for each frame.

    It keeps nothing across a break: the filters start again from the signal's new level.
    """

    def __init__(self, sampling_frequency: float, band: Band) -> None:
        self._frequency, self._band = sampling_frequency, band
        self._grid = Grid(sampling_frequency)
        self._conditioner: Conditioner | None = None
        self._early = np.empty((2, 0))  # a fractional rate can yield the next frame's first sample

    def push(self, segment: Segment) -> None:
        raw, frames_before, missed = segment.raw[None], segment.numbers.start - 1, 0
        if self._conditioner is None:
            position = self._grid.samples_for(frames_before)
            missed = self._grid.resampled_from(position) - frames_before * FRAME_SAMPLES
            opening = raw[:, : segment.edges[1]]
            self._conditioner = Conditioner.settled_on(
                opening, self._frequency, self._band, position
            )
        both = np.concatenate(self._conditioner.push(raw))
        both = np.concatenate([both[:, :missed], self._early, both], axis=1)
        count = len(segment.numbers) * FRAME_SAMPLES
        (segment.broad, segment.banded), self._early = both[:, :count], both[:, count:]

    def skip(self, segment: Segment) -> None:
        self._conditioner, self._early = None, np.empty((2, 0))


def _lead_in(opening: np.ndarray, sampling_frequency: float) -> np.ndarray:
    """The level and the hum of `opening`, continued backwards. Empty unless the hum is loud."""
    count = opening.shape[1]
    long_enough = count >= _SHORTEST_OPENING * sampling_frequency
    if not (long_enough and np.abs(opening).max() <= LARGEST_MICROVOLTS):
        return opening[:, :0]
    lead = round(_LEAD_IN_SECONDS * sampling_frequency)
    phases = 2 * np.pi * np.outer((50, 60), np.arange(-lead, count)) / sampling_frequency
    waves = np.concatenate([np.cos(phases), np.sin(phases)])
    level = opening.mean(axis=1, keepdims=True)
    # Near 100 Hz one of the waves all but vanishes, and `rcond` leaves it out.
    sizes = np.linalg.lstsq(waves[:, lead:].T, (opening - level).T, rcond=0.05)[0].T
    if np.abs(sizes).max() < _RINGING_HUM:
        return opening[:, :0]
    return level + sizes @ waves[:, :lead] * np.hanning(2 * lead)[:lead]

"""From an amplifier's microvolts to the 100 Hz signal that quality and features see."""

from typing import Self

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.base import Band
from rtsleep.limits import MAX_FREQUENCY, MIN_FREQUENCY
from rtsleep.signal.filters import Filter, butterworth, notch
from rtsleep.signal.frames import FRAME_SAMPLES, Grid, Segment
from rtsleep.signal.resample import Resampler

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

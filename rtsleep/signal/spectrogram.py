"""A signal prepared for the eye: a filtered trace, and a spectrum for each epoch."""

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal.conditioning import Conditioner
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY

TOP_HZ = 30
_SEGMENT = 400
BINS = TOP_HZ * _SEGMENT // SCORING_FREQUENCY
_WINDOW = np.hanning(_SEGMENT)
_BAND = Band(0.3, None, 2)


class Spectrogram:
    """Follows one signal. `spectra` maps an epoch to its power in dB at `BINS` frequencies."""

    def __init__(self, sampling_frequency: float) -> None:
        self._rate = sampling_frequency
        self._conditioner = Conditioner(sampling_frequency, _BAND)
        self._expected = self._first = 0
        self._kept = np.empty(0)  # from sample `_first` at 100 Hz on
        self.spectra: dict[int, np.ndarray] = {}

    def push(self, position: int, microvolts: np.ndarray) -> np.ndarray:
        """Take samples from `position` on, and give them filtered at 100 Hz."""
        if not len(microvolts):
            return microvolts
        if position != self._expected:
            self._conditioner = Conditioner(self._rate, _BAND, position)
            self._first = int(np.ceil(position / self._rate * SCORING_FREQUENCY))
            self._kept = np.empty(0)
        self._expected = position + len(microvolts)
        trace = self._conditioner.push(np.array(microvolts, float)[None])[1][0]
        self._kept = np.concatenate([self._kept, trace])
        while len(self._kept) >= (end := EPOCH_SAMPLES - self._first % EPOCH_SAMPLES):
            if end == EPOCH_SAMPLES:
                self.spectra[self._first // EPOCH_SAMPLES] = spectrum(self._kept[:end])
            self._first, self._kept = self._first + end, self._kept[end:]
        return trace


def spectrum(epoch: np.ndarray) -> np.ndarray:
    """The power in dB of 30 s at 100 Hz, at `BINS` frequencies from 0 up to `TOP_HZ`."""
    segments = np.lib.stride_tricks.sliding_window_view(epoch, _SEGMENT)[:: _SEGMENT // 2]
    power = (np.abs(np.fft.rfft(segments * _WINDOW)[:, :BINS]) ** 2).mean(axis=0)
    return (10 * np.log10(2 * power / (SCORING_FREQUENCY * _WINDOW @ _WINDOW) + 1e-6)).astype(
        np.float32
    )


def colour_limits(image: np.ndarray) -> tuple[float, float]:
    """The dB range to colour: it follows the signal, since amplifiers differ."""
    values = image[np.isfinite(image) & (image > -40)]
    low, high = np.percentile(values, [3, 99]) if len(values) else (-10, 25)
    return float(low), float(max(high, low + 1))

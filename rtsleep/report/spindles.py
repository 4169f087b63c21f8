"""Finds sleep spindles in one epoch. It compares the signal with itself, so gain does not matter.

The limits were chosen to agree with YASA's detector; tools/measure_spindles.py compares the two.
"""

import numpy as np

from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY

SHORTEST_SECONDS, LONGEST_SECONDS = 0.5, 3.0
#: A spindle lasts while its amplitude is this many times the epoch's median in the same band.
_EDGE_RATIO = 2.0
_PEAK_RATIO = 2.5
#: Its share of all power from 1 to 30 Hz. A spike, a twitch or alpha's flank has less.
_LEAST_SHARE = 0.3
_SMOOTHING = np.ones(round(0.3 * SCORING_FREQUENCY))


def _analytic_band(low: float, high: float, slope_hz: float) -> np.ndarray:
    """Gains that keep a band's positive frequencies alone, and so give its envelope."""
    frequencies = np.fft.fftfreq(EPOCH_SAMPLES, 1 / SCORING_FREQUENCY)
    inside = np.minimum(frequencies - low, high - frequencies)
    return np.clip(1 + inside / slope_hz, 0, 1)


_SIGMA_AND_BROAD = np.array([_analytic_band(12, 15, 1.5), _analytic_band(1, 30, 0.5)])


def find_spindles(window: np.ndarray) -> list[tuple[float, float]]:
    """The start and end, in seconds, of each spindle in 30 s of signal at 100 Hz."""
    with_level_ends = window - np.linspace(window[0], window[-1], len(window))
    analytic = np.fft.ifft(np.fft.fft(with_level_ends) * _SIGMA_AND_BROAD)
    powers = analytic.real**2 + analytic.imag**2
    sigma, broad = (np.convolve(power, _SMOOTHING, "same") for power in powers)
    usual = np.median(sigma)
    edges = np.flatnonzero(np.diff(sigma > _EDGE_RATIO**2 * usual, prepend=False, append=False))
    return [
        (start / SCORING_FREQUENCY, end / SCORING_FREQUENCY)
        for start, end in edges.reshape(-1, 2).tolist()
        if SHORTEST_SECONDS <= (end - start) / SCORING_FREQUENCY <= LONGEST_SECONDS
        and sigma[start:end].max() >= _PEAK_RATIO**2 * usual
        and sigma[start:end].sum() >= _LEAST_SHARE * broad[start:end].sum()
    ]

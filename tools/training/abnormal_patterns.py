"""Simulated patterns and artefacts to lay over real EEG, for training only.

Each function gives one window at 100 Hz, of no particular size. The ranges are wide on purpose:
they span the textbook forms, so that the network cannot learn one of them by heart.
"""

import numpy as np
from numpy.random import Generator

from rtsleep.signal.abnormal import WINDOW_SAMPLES
from rtsleep.stages import SCORING_FREQUENCY

TIME = np.arange(WINDOW_SAMPLES) / SCORING_FREQUENCY
_SECONDS = WINDOW_SAMPLES / SCORING_FREQUENCY
_AROUND = np.arange(-60, 100) / SCORING_FREQUENCY  # the time around one event


def between(random: Generator, low: float, high: float) -> float:
    """Even on a logarithmic scale."""
    return low * (high / low) ** random.random()


def wander(random: Generator, knots: int) -> np.ndarray:
    """A slow random curve of about unit size."""
    return np.interp(TIME, np.linspace(0, _SECONDS, knots), random.normal(size=knots))


def _bump(at: float, rise: float, fall: float) -> np.ndarray:
    time = _AROUND - at
    return np.exp(-0.5 * (time / np.where(time < 0, rise, fall)) ** 2)


def _train(
    random: Generator, wave: np.ndarray, rate: float, jitter: float, unevenness: float
) -> np.ndarray:
    """`wave` again and again. Its heights vary by `unevenness`, and its widths by half that."""
    count = int(rate * _SECONDS * 1.5) + 3
    gaps = np.exp(random.normal(0, jitter, count)) / rate
    onsets = np.cumsum(gaps) - gaps[0] - random.random() / rate
    since = TIME - onsets[onsets < _SECONDS][:, None]
    widths = np.exp(random.normal(0, unevenness / 2, (len(since), 1)))
    heights = np.exp(random.normal(0, unevenness, len(since)))
    return heights @ np.interp(since / widths, _AROUND, wave, left=0, right=0)


def discharges(random: Generator) -> np.ndarray:
    """Spikes, sharp or triphasic waves, or polyspikes, with or without a slow wave after."""
    rate = between(random, 0.33, 3.5)
    width = between(random, 0.014, min(0.1, 0.11 / rate))
    fall = width * random.uniform(0.8, 1.7)
    wave = _bump(0, width, fall)
    wave -= random.uniform(0, 0.7) * _bump(-2.2 * width, width * random.uniform(0.5, 1.2), width)
    wave -= random.uniform(0.1, 1) * _bump(2.3 * fall, fall, fall * random.uniform(1, 2.5))
    if random.random() < 0.25 and width < 0.035:
        for _ in range(random.integers(1, 4)):
            at = random.uniform(0.05, min(0.4, 0.5 / rate))
            spike = _bump(at, width, width) - 0.6 * _bump(at + 2 * width, width, fall)
            wave += random.uniform(0.4, 1) * spike
    slow = random.uniform(0.06, 0.17) / max(1, rate / 1.8)
    height = random.uniform(0.3 if width < 0.03 else 0, 0.8) * random.choice([1, 1, -1])
    wave += height * _bump(3 * fall + 1.5 * slow, slow, slow)
    return _train(random, wave, rate, random.uniform(0.04, 0.3), random.uniform(0.1, 0.4))


def seizure(random: Generator) -> np.ndarray:
    """A sharply contoured rhythm of 2.5 to 12 Hz, whose pace and size evolve."""
    trend = random.uniform(-0.5, 0.25) * (TIME / _SECONDS - 0.5)
    unrest = random.uniform(0.03, 0.25) * wander(random, 50)
    frequency = between(random, 2.5, 12)
    phase = 2 * np.pi * np.cumsum(frequency * np.exp(trend + unrest)) / SCORING_FREQUENCY
    decay, shift = random.uniform(0.35, 0.8), random.uniform(0, 2 * np.pi)
    rhythm = np.zeros(WINDOW_SAMPLES)
    for overtone in range(min(int(36 / frequency), 7)):
        angle = (overtone + 1) * phase + overtone * shift + random.normal(0, 0.4)
        rhythm += decay**overtone * np.cos(angle)
    rhythm *= np.exp(random.uniform(0.1, 0.35) * wander(random, 40) + 0.25 * wander(random, 4))
    if random.random() < 0.25:  # it starts within the window
        rhythm *= np.clip(TIME - random.uniform(0, 3.5), 0, 1)
    return rhythm


def bursts(random: Generator) -> np.ndarray:
    """One during the bursts of burst suppression, and zero between them."""
    while True:
        on, off = between(random, 0.5, 4), between(random, 1.5, 9)
        lengths = np.tile([on, off], 10) * np.exp(random.normal(0, 0.35, 20))
        edges = np.cumsum(lengths) - random.uniform(0, on + off)
        bursting = np.searchsorted(edges, TIME) % 2 == 0
        if 0.05 < bursting.mean() < 0.65:
            ramp = np.hanning(random.integers(10, 60))
            return np.convolve(bursting, ramp / ramp.sum(), "same")


def blinks(random: Generator) -> np.ndarray:
    rise = between(random, 0.035, 0.11)
    wave = _bump(0, rise, rise * random.uniform(1.2, 2.2))
    wave -= random.uniform(0, 0.3) * _bump(5 * rise, 2 * rise, 0.2)
    rate = between(random, 0.15, 1.3)
    return _train(random, wave, rate, random.uniform(0.15, 0.8), random.uniform(0.1, 0.35))


def heartbeat(random: Generator, speed: float) -> np.ndarray:
    """Narrower and steadier than discharges, with a T wave."""
    width = random.uniform(0.007, 0.018) / speed
    wave = _bump(0, width, width) - random.uniform(0, 0.8) * _bump(2.4 * width, width, width)
    wave -= random.uniform(0, 0.25) * _bump(-2.4 * width, width, width)
    wave += random.uniform(-0.15, 0.35) * _bump(random.uniform(0.2, 0.32) / speed, 0.06, 0.05)
    wave += random.uniform(0, 0.15) * _bump(-0.17, 0.025, 0.025)
    return _train(random, wave, between(random, 0.75, 1.8) * speed, random.uniform(0, 0.06), 0.07)


def pulses(random: Generator) -> np.ndarray:
    """A machine's: narrow, and alike to the sample, as through a filter at about 45 Hz."""
    rate, shift = between(random, 0.7, 10), random.choice([0, 0, random.uniform(0, np.pi)])
    frequencies = rate * np.arange(1, 49 / rate)
    sizes = np.sinc(frequencies * random.uniform(0.001, 0.02))
    since = TIME - random.random() / rate
    return sizes @ np.cos(2 * np.pi * np.outer(frequencies, since) + shift)


def lone_waves(random: Generator) -> np.ndarray:
    """A few K-complexes or vertex waves."""
    width = between(random, 0.04, 0.2)
    wave = _bump(0, width, width) - random.uniform(0.2, 1) * _bump(2.5 * width, width, 1.5 * width)
    return _train(random, wave, between(random, 0.1, 0.25), 0.6, 0.3)


def pops(random: Generator) -> np.ndarray:
    """An electrode's sudden steps, each of which decays."""
    wave = (_AROUND >= 0) * np.exp(-np.abs(_AROUND) / between(random, 0.01, 0.25))
    return _train(random, wave, between(random, 0.1, 1), 0.8, 0.5)


def muscle(random: Generator) -> np.ndarray:
    """Steady, in bursts, or in the rhythm of chewing."""
    noise = np.diff(random.normal(size=WINDOW_SAMPLES + 2))
    noise = noise[1:] + random.random() * noise[:-1]
    sort = random.random()
    if sort < 0.15:
        return noise * _train(random, _bump(0, 0.08, 0.1), between(random, 0.7, 2), 0.15, 0.3)
    return noise * (bursts(random) if sort < 0.35 else np.exp(0.4 * wander(random, 8)))


def tone(random: Generator) -> np.ndarray:
    """A line that cleaning has not caught yet."""
    return np.sin(2 * np.pi * between(random, 1, 49) * TIME + random.uniform(0, 2 * np.pi))


def spindles(random: Generator) -> np.ndarray:
    width = random.uniform(0.12, 0.3)
    swell = _train(random, _bump(0.2, width, width), between(random, 0.1, 0.4), 0.5, 0.3)
    frequency = random.uniform(10.5, 15) * np.exp(0.04 * wander(random, 12))
    return swell * np.cos(2 * np.pi * np.cumsum(frequency) / SCORING_FREQUENCY)


def smooth_rhythm(random: Generator) -> np.ndarray:
    """Alpha, slowed alpha or spindles, which wax and wane."""
    frequency = random.uniform(4, 14) * np.exp(0.07 * wander(random, 25))
    phase = 2 * np.pi * np.cumsum(frequency) / SCORING_FREQUENCY
    arch = random.uniform(0, 0.2) * np.cos(2 * phase)
    return (np.cos(phase) + arch) * np.abs(wander(random, random.integers(6, 20)))

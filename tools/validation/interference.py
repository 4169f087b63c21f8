"""Interference to add to EEG, in µV. Each kind is a function of the samples' times in seconds."""

from collections.abc import Callable

import numpy as np
import pywt

Kind = Callable[[np.ndarray], np.ndarray]


def line(
    hz: float,
    size: float,
    drift: tuple[float, float] = (0, 1),
    swell: tuple[float, float] = (0, 1),
) -> Kind:
    """`drift` is ± so many Hz over a period in seconds, and `swell` ± a share of the size."""

    def make(time: np.ndarray) -> np.ndarray:
        cycles = hz * time + drift[0] * drift[1] / (2 * np.pi) * _sine(time / drift[1])
        return size * (1 + swell[0] * _sine(time / swell[1])) * _sine(cycles + 0.1)

    return make


def together(*kinds: Kind) -> Kind:
    return lambda time: sum(kind(time) for kind in kinds)


def switched(kind: Kind, on: float, off: float) -> Kind:
    return lambda time: kind(time) * (time % (on + off) > off)


def mains(hz: float, size: float, harmonics: dict[int, float]) -> Kind:
    """A wandering grid. `harmonics` are shares of `size`. No filter keeps them from aliasing."""

    def make(time: np.ndarray) -> np.ndarray:
        wander = np.random.default_rng(0).normal(0, 0.025, int(time[-1] / 20) + 2)
        offset = np.interp(time, 20 * np.arange(len(wander)), wander)
        cycles = hz * time + np.cumsum(offset) * time[1]
        waves = (share * _sine(k * (cycles + 0.13)) for k, share in ({1: 1} | harmonics).items())
        return size * (1 + 0.1 * _sine(time / 47)) * sum(waves)

    return make


def pulses(hz: float, size: float, seconds: float) -> Kind:
    """Square pulses of that width, behind a filter at 60 Hz."""
    harmonics = np.arange(1, 60 / hz)
    sizes = 2 * size * seconds * hz * np.sinc(harmonics * hz * seconds)
    return lambda time: sum(
        own * _sine(k * hz * time + 0.25) for k, own in zip(harmonics, sizes, strict=True)
    )


def drawn_beat(time: np.ndarray) -> np.ndarray:
    """P, Q, R, S and T as bell curves: (seconds after R, width in seconds, height)."""
    waves = (
        (-0.17, 0.025, 0.1), (-0.03, 0.01, -0.12), (0, 0.011, 1), (0.03, 0.01, -0.25),
        (0.27, 0.05, 0.25),
    )  # fmt: skip
    return sum(height * np.exp(-0.5 * ((time - at) / width) ** 2) for at, width, height in waves)


def recorded_beat(time: np.ndarray) -> np.ndarray:
    """A real beat, from PyWavelets' sample ECG, read at 360 Hz."""
    ecg = pywt.data.ecg().astype(float)
    peak = 400 + ecg[400:600].argmax()
    beat = ecg[peak - 90 : peak + 170]
    beat -= np.linspace(beat[:10].mean(), beat[-10:].mean(), len(beat))
    return np.interp(time, np.arange(-90, 170) / 360, beat / beat.max(), left=0, right=0)


def heart(size: float, per_minute: float, variation: float, beat: Kind = drawn_beat) -> Kind:
    """Intervals vary by the share `variation`, at random and with the breath, as the size does."""

    def make(time: np.ndarray) -> np.ndarray:
        random, signal, at = np.random.default_rng(0), np.zeros(len(time)), 0.3
        while at < time[-1]:
            near = slice(*np.searchsorted(time, (at - 0.3, at + 0.5)))
            breath = _sine(at / 4.1)
            signal[near] += size * (1 + 0.1 * breath) * beat(time[near] - at)
            at += 60 / per_minute * np.exp(variation * (breath + random.normal()))
        return signal

    return make


def _sine(cycles: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * cycles)

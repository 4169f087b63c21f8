"""Synthetic EEG for the demo and for tests. It shows that parts work, never that they are right."""

from collections.abc import Sequence

import numpy as np

from rtsleep.stages import EPOCH_SECONDS

LOOSE = "loose electrode"
#: What the demo plays: each state, and for how many epochs.
NIGHT = (
    ("W", 10), ("N1", 3), ("N2", 10), ("N3", 10), ("N2", 4), ("REM", 11),
    ("W", 6), (LOOSE, 3), ("W", 7),
)  # fmt: skip

# For each stage, the RMS in µV of noise in a band: (from Hz, to Hz, RMS).
_BANDS = {
    "W": ((0.3, 3, 9), (3, 8, 4), (8.5, 11.5, 16), (13, 30, 6), (30, 49, 5.5)),
    "N1": ((0.3, 1, 24), (1, 3, 4), (3, 8, 6), (8, 13, 1.2), (13, 30, 2.5), (30, 49, 1.3)),
    "N2": ((0.3, 2, 14), (2, 4, 6), (4, 8, 6), (8, 13, 3), (13, 30, 2), (30, 49, 0.7)),
    "N3": ((0.4, 2, 48), (2, 4, 17), (4, 8, 10), (8, 13, 4.5), (13, 30, 2), (30, 49, 0.7)),
    "REM": ((0.3, 2, 9), (2, 4, 6.5), (4, 8, 7), (8, 13, 3), (13, 30, 2.6), (30, 49, 0.8)),
}
# Passing events: (how many an epoch, frequency in Hz, width in seconds, height in µV).
_EVENTS = {
    "W": ((6, 0.0, 0.12, 130),),  # blinks
    "N2": ((4, 13.0, 0.3, 28), (2, 1.2, 0.3, -95)),  # spindles and K-complexes
    "N3": ((3, 13.0, 0.3, 22), (6, 1.0, 0.6, -110)),  # spindles and trains of slow waves
}


def synthetic_eeg(
    states: Sequence[tuple[str, float]], sampling_frequency: float, seed: int = 0
) -> np.ndarray:
    """Make microvolts for each (state, epochs) in turn. A state is a stage or `LOOSE`."""
    random = np.random.default_rng(seed)
    return np.concatenate(
        [
            _stretch(state, epochs * EPOCH_SECONDS, sampling_frequency, random)
            for state, epochs in states
        ]
    )


def synthetic_eyes(
    states: Sequence[tuple[str, float]], sampling_frequency: float, seed: int = 0
) -> np.ndarray:
    """Make a forehead electrode's microvolts to go with `synthetic_eeg`. It blinks in wake."""
    random, stretches = np.random.default_rng([seed, 1]), []
    for state, epochs in states:
        stage = "W" if state == LOOSE else state  # it is the EEG's electrode that is loose
        seconds = epochs * EPOCH_SECONDS
        signal = _background(stage, round(seconds * sampling_frequency), sampling_frequency, random)
        signal *= 0.5
        for second in np.arange(2, seconds - 2, 4) if stage == "W" else ():
            blink = random.uniform(120, 200) * blink_shape(sampling_frequency)
            start = round((second + random.uniform(-1, 1)) * sampling_frequency)
            signal[start : start + len(blink)] += blink
        stretches.append(signal)
    return np.concatenate(stretches)


def blink_shape(sampling_frequency: float) -> np.ndarray:
    """A second that holds a blink of height 1 at 0.3 s. Lids close faster than they open."""
    time = np.arange(round(sampling_frequency)) / sampling_frequency - 0.3
    return np.exp(-0.5 * (time / np.where(time < 0, 0.04, 0.08)) ** 2)


def _stretch(
    state: str, seconds: float, sampling_frequency: float, random: np.random.Generator
) -> np.ndarray:
    count = round(seconds * sampling_frequency)
    if state == LOOSE:
        return random.normal(0, 60, count)
    signal = _background(state, count, sampling_frequency, random)
    for rate, frequency, width, height in _EVENTS.get(state, ()):
        reach = round(4 * width * sampling_frequency)
        time = np.arange(-reach, reach) / sampling_frequency
        event = height * np.exp(-0.5 * (time / width) ** 2) * np.cos(2 * np.pi * frequency * time)
        number = round(rate * seconds / EPOCH_SECONDS) * (count > len(event))
        for start in random.integers(max(count - len(event), 1), size=number):
            signal[start : start + len(event)] += event
    return signal


def _background(
    stage: str, count: int, sampling_frequency: float, random: np.random.Generator
) -> np.ndarray:
    frequencies = np.fft.rfftfreq(count, 1 / sampling_frequency)
    power = np.zeros(len(frequencies))
    for low, high, rms in _BANDS[stage]:
        shape = ((frequencies >= low) & (frequencies < high)) / (frequencies + 0.5)
        power += rms**2 * shape / shape.sum()
    white = np.fft.rfft(random.normal(size=count))
    return np.fft.irfft(white * np.sqrt(power * count / 2), count)

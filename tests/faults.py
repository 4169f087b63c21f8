"""Signals that must never open the gate, by the quality that each should get."""

import numpy as np

from rtsleep.signal.synthetic import synthetic_eeg


def eeg(state, seconds, rate=256, seed=0):
    return synthetic_eeg([(state, seconds / 30)], rate, seed)


def spike_wave(time, random, frequency=3.0, height=200.0):
    wander = 0.03 * np.sin(2 * np.pi * 0.2 * time)
    phase = (frequency * time + wander) % 1 / frequency
    spike = np.exp(-0.5 * ((phase - 0.05) / 0.012) ** 2)
    wave = np.exp(-0.5 * ((phase - 0.6 / frequency) / (0.18 / frequency)) ** 2)
    return height * (spike + 0.6 * wave) + random.normal(0, 5, len(time))


def faults(seconds, rate=256, seed=0):
    """Yield (name, quality, microvolts)."""
    random = np.random.default_rng(seed)
    awake = eeg("W", seconds, rate, seed)
    time = np.arange(len(awake)) / rate
    hiss = random.normal(size=len(time))

    def sine(frequency):
        return np.sin(2 * np.pi * frequency * time + 0.4)

    yield "zeros", "flat", np.zeros_like(time)
    yield "an offset", "flat", 4200 + 0.05 * hiss
    yield "NaN", "non-finite", np.full_like(time, np.nan)
    yield "some infinity", "non-finite", np.where(random.random(len(time)) < 0.1, np.inf, awake)
    yield "clipping", "clipped", np.clip(8 * awake, -60, 60)
    yield "one rail", "clipped", np.minimum(8 * awake, 0)
    yield "millivolts", "amplitude", 1000 * awake
    yield "50 Hz", "mains", awake + 8000 * sine(50)
    yield "60 Hz", "mains", awake + 3000 * sine(60)
    yield "rocking", "movement", awake + 700 * sine(1.1) + 300 * sine(2.7)
    yield "faint noise", "noise", 4 * hiss
    yield "loud noise", "noise", 80 * hiss
    for frequency in (2, 10, 23.3):
        yield f"a {frequency} Hz tone", "periodic", 50 * sine(frequency) + hiss
    yield "a square wave", "periodic", 50 * np.sign(sine(5)) + hiss
    yield "a stuck buffer", "periodic", np.resize(awake[: rate + 3], len(time))
    yield "spike and wave", "spike-wave", spike_wave(time, random) + 0.5 * awake
    yield "slow spike and wave", "spike-wave", spike_wave(time, random, 2.5, 150) + 0.5 * awake
    bursting = time % 7 > 5
    yield "burst suppression", "suppression", np.where(bursting, 4 * awake, 0.08 * awake)

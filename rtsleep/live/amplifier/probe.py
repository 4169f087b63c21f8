"""A first look at a stream's channels, for `doctor` and the picker."""

from dataclasses import dataclass

import numpy as np

from rtsleep.features.base import Band
from rtsleep.signal import measures
from rtsleep.signal.channels import Channel, Montage
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.epochs import EpochCutter
from rtsleep.signal.faults import OK
from rtsleep.signal.units import infer_unit

_BAND = Band(0.5, None, 2)


@dataclass(frozen=True)
class Look:
    """`unit` is how the channel would be read: None if unclear. Sizes are in µV."""

    unit: str | None
    amplitude: float
    mains: float
    mains_frequency: int
    quality: str
    trace: np.ndarray


def look_at(channel: Channel, values: np.ndarray, unit: str | None = None) -> Look:
    """Judge a few seconds of one channel, as the scorer would."""
    rate = channel.sampling_frequency
    name, factor = infer_unit(channel, values, unit)
    microvolts = np.ascontiguousarray(values * factor)
    moments = list(EpochCutter(rate, _BAND, ["eeg"]).push(microvolts[:, None]))
    faults = [moment.fault for moment in moments if moment.fault != OK]
    quality = (
        max(faults, key=faults.count) if len(faults) >= len(values) / rate / 2 and faults else OK
    )
    trace = Conditioner(rate, _BAND).push(microvolts[None])[1][0]
    waves = measures.mains_waves(rate)
    halves = microvolts[: len(microvolts) // waves.shape[1] * waves.shape[1]].reshape(
        -1, waves.shape[1]
    )
    with np.errstate(all="ignore"):
        parts = (halves - halves.mean(axis=1, keepdims=True)) @ waves.T
        hum = np.nan_to_num(np.median(np.hypot(parts[:, ::2], parts[:, 1::2]), axis=0))
    return Look(name, float(trace.std()), float(hum.max()), (50, 60)[hum.argmax()], quality, trace)


def true_rate(stamps: np.ndarray) -> float | None:
    """Samples a second by the timestamps."""
    if not np.isfinite(stamps).all() or np.ptp(stamps) <= 0:
        return None
    return float(1 / np.polyfit(np.arange(len(stamps)), stamps - stamps[0], 1)[0])


def look_at_montage(montage: Montage, values: np.ndarray, unit: str | None = None) -> Look:
    """Judge a montage's first signal, given the values of the channels that it reads."""
    return look_at(montage.channels[0], montage.derive(values)[:, 0], unit)

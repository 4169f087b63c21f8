"""Declared units, checked against the signal's size, and the conversion to microvolts."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.signal.channels import Channel
from rtsleep.signal.voltage import may_be_voltage, microvolts_per, validate_unit

_log = logging.getLogger(__name__)

_NAMES = {1e-3: "nV", 1.0: "uV", 1e3: "mV", 1e6: "V"}
_SURELY_EEG = (1.0, 300.0)  # µV. Under a factor of 1,000 wide, so at most one unit fits.
_BELIEVABLE = (0.3, 5000.0)
_POSSIBLE = (0.01, 1e6)
_QUIETEST_INPUT = 0.02  # µV. A shorted input is noisier than this on any amplifier.
_LOOK_SECONDS = 2
_LOOKS_TO_CHANGE, _LOOKS_TO_SETTLE = 3, 15
_LOOKS_BEFORE_REFUSAL = 14  # less than an epoch, so nothing is scored in a doubtful unit


class _Size(NamedTuple):
    """The typical swing of one channel's 2 s, as recorded, and whether it is white."""

    swing: float
    is_noise: bool


@dataclass
class _Case:
    """A declared unit that is still being judged. `factor` is how it is read for now."""

    factor: float | None = None
    latest: float | None = None
    streak: int = 0
    doubts: int = 0
    faint: int = 0


class UnitConverter:
    """Converts channels to µV, holding samples back 2 s at a time until their unit is known.

    A unit is final once it has fitted for 30 s: at first the electrodes may not be on yet.
    Channels that declare the same unit vote on it, so a silent reference or a loose electrode
    follows the rest. `override` is the user's `--unit`, and is never doubted.
    """

    def __init__(self, channels: Sequence[Channel], override: str | None = None) -> None:
        self._labels = labels = [channel.label for channel in channels]
        self._units = units = [channel.unit for channel in channels]
        self._look = math.ceil(_LOOK_SECONDS * channels[0].sampling_frequency)
        self._block, self._given = np.empty((0, len(units))), 0
        self.factors = np.array([microvolts_per(unit) or 1.0 for unit in units])
        self._open = {unit: _Case() for unit in units}
        self._any_known = False
        if override:
            self.factors[:] = validate_unit(override)
            self._open.clear()
            return
        for label, unit in zip(labels, units, strict=True):
            if not may_be_voltage(unit):
                raise RtsleepError(
                    f"Channel '{label}' is in '{unit}', which is no voltage; choose another "
                    "with --channel, or give its true unit with --unit."
                )

    @property
    def held(self) -> int:
        """How many samples have been taken and not yet given back."""
        return len(self._block) - self._given

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Take values of shape (samples, channels); give back those that are ready, in µV."""
        ready = []
        while self._open and len(samples):
            room = self._look - len(self._block)
            self._block, samples = np.concatenate([self._block, samples[:room]]), samples[room:]
            if self._any_known:
                ready.append(self.flush())
            if len(self._block) == self._look:
                for unit in list(self._open):
                    self._judge(unit, self._open[unit])
                ready.append(self.flush())
                self._block, self._given = self._block[:0], 0
        return np.concatenate([*ready, samples * self.factors]) if ready else samples * self.factors

    def flush(self) -> np.ndarray:
        """Give back what is held, at a gap or the end."""
        rest, self._given = self._block[self._given :] * self.factors, len(self._block)
        return rest

    def _judge(self, unit: str, case: _Case) -> None:
        members = [index for index, own in enumerate(self._units) if own == unit]
        sizes = [_size(self._block[:, index]) for index in members]
        declared, label = microvolts_per(unit), self._labels[members[0]]
        claim = f"says that it is in {unit}" if declared else "does not say what unit it is in"
        factor = _elect(case.factor or declared, sizes)
        case.streak = case.streak + 1 if factor and factor == case.latest else 1
        case.latest = factor
        may_change = not case.factor or case.streak >= _LOOKS_TO_CHANGE
        if factor and factor != case.factor and may_change:
            if factor != declared or case.factor:
                _log.warning(
                    "Channel '%s' %s, and its size fits only %s: reading it so. If that is wrong, "
                    "give --unit.",
                    label,
                    claim,
                    _NAMES[factor],
                )
            self.factors[members] = case.factor = factor
            self._any_known = True
        if case.streak >= _LOOKS_TO_SETTLE:
            del self._open[unit]
        size, is_noise = max(sizes)
        if declared and not case.factor and 0 < size * declared < _BELIEVABLE[0]:
            case.faint += 1
            if case.faint == _LOOKS_BEFORE_REFUSAL:
                _log.warning(
                    "Channel '%s' is too faint for EEG in %s. Check its lead, or give --unit.",
                    label,
                    unit,
                )
        possible = declared and _POSSIBLE[0] <= size * declared <= _POSSIBLE[1]
        case.doubts += bool(size and not (case.factor or possible or is_noise))
        if case.doubts == _LOOKS_BEFORE_REFUSAL and not case.factor:
            doubt = (
                f"Channel '{label}' {claim}, and its size (about {size:.2g}) does not settle "
                "the matter; give --unit as uV, mV or V."
            )
            if not self._any_known:
                raise RtsleepError(doubt)
            _log.warning("%s Until its size does, it is left out.", doubt)
            self.factors[members] = math.nan


def infer_unit(
    channel: Channel, values: np.ndarray, override: str | None
) -> tuple[str | None, float]:
    """The unit that the last 2 s of `values` would be read in, None if unclear, and its µV."""
    declared = microvolts_per(channel.unit)
    look = math.ceil(_LOOK_SECONDS * channel.sampling_frequency)
    factor = (
        validate_unit(override) if override else _fitting_factor(declared, _size(values[-look:]))
    )
    return (_NAMES[factor], factor) if factor else (None, declared or 1.0)


def _elect(declared: float | None, sizes: Sequence[_Size]) -> float | None:
    """The factor that fits the most channels. Plain noise votes only if nothing else can.

    A channel that is plainly EEG as declared has two votes, and a tie goes to the smaller factor:
    a dead input must not be magnified into EEG.
    """
    fits = [(size, factor) for size in sizes if (factor := _fitting_factor(declared, size))]
    voters = [(size, factor) for size, factor in fits if not size.is_noise] or fits
    votes = Counter[float]()
    for size, factor in voters:
        is_plain = factor == declared and _SURELY_EEG[0] <= size.swing * factor <= _SURELY_EEG[1]
        votes[factor] += 2 if is_plain else 1
    return max(sorted(votes), key=votes.__getitem__, default=None)


def _fitting_factor(declared: float | None, measured: _Size) -> float | None:
    size, is_noise = measured
    if declared and _BELIEVABLE[0] <= size * declared <= _BELIEVABLE[1]:
        return declared
    if declared and _QUIETEST_INPUT < size * declared < _BELIEVABLE[0]:
        return None  # a dead input, which must stay flat and not be magnified into EEG
    for factor in (1.0, 1e3, 1e6):
        # The faint hiss of a dead input has the size of EEG in a larger unit.
        hiss = is_noise and 1 < factor / (declared or 1) <= 1e3
        if _SURELY_EEG[0] <= size * factor <= _SURELY_EEG[1] and not hiss:
            return factor
    return None


def _size(block: np.ndarray) -> _Size:
    """Measure a 2 s block without its offset, drift and mains."""
    if not (np.abs(block) < 1e30).all():
        return _Size(0.0, True)
    edges = np.linspace(0, len(block), _LOOK_SECONDS * 50 + 1).astype(int)
    means = np.add.reduceat(block - block[0], edges[:-1]) / np.diff(edges)  # 20 ms each
    time = np.linspace(-1, 1, len(means))
    swing = means - means.mean() - time * (time @ means) / (time @ time)
    if np.median(np.abs(np.diff(means))) <= 1e-9 * np.abs(means).max():  # flat, or a lone step
        return _Size(0.0, True)
    unit_swing = swing / (np.abs(swing).max() or 1.0)
    likeness = [unit_swing[lag:] @ unit_swing[:-lag] for lag in range(1, 6)]
    white = len(swing) * np.sum(np.square(likeness)) < 25 * (unit_swing @ unit_swing) ** 2
    return _Size(1.48 * float(np.median(np.abs(swing - np.median(swing)))), bool(white))

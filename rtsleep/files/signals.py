"""The signals that a model needs, read from a recording in microvolts."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import Recording
from rtsleep.files.recordings.opening import open_recording
from rtsleep.signal.channels import Montage, check_one_for_each, choose_montage
from rtsleep.signal.units import UnitConverter
from rtsleep.stages import EPOCH_SECONDS

#: (samples missing before the block, µV of shape (samples, signals)).
Blocks = Iterator[tuple[int, np.ndarray]]


class Signals:
    """A recording with its channels chosen. The arguments are those of `choose_montage`.

    Without `pool` there is one signal for each of `kinds`, as training needs. With it there may be
    several electrodes: those requested, or else up to `pool` of the best.
    """

    def __init__(
        self,
        source: str | Path | Recording,
        requested: Sequence[str] = (),
        kinds: Sequence[str] = ("eeg",),
        preferred: Sequence[str] = (),
        unit: str | None = None,
        *,
        pool: int = 0,
    ) -> None:
        self.recording = open_recording(source)
        if not pool:
            check_one_for_each(requested, kinds)
        channels, title = self.recording.channels, self.recording.title
        choose = partial(
            choose_montage, channels, title, requested, kinds, preferred, unit, most=pool or 1
        )
        self.montage = choose() if requested else self._choose_live(choose)
        self.sampling_frequency = self.montage.sampling_frequency
        self._unit = unit
        if self.recording.duration < EPOCH_SECONDS - 1e-6:
            raise RtsleepError(
                f"{title} is too short: it lasts {self.recording.duration:g} s, and scoring "
                f"needs at least {EPOCH_SECONDS} s."
            )

    def _choose_live(self, choose: Callable[..., Montage]) -> Montage:
        """Pass over channels that hold nothing, such as a reference kept as a row of zeros."""
        channels = self.recording.channels
        useless = {n for n in range(len(channels)) if not self.recording.is_readable(n)}
        montage = choose(useless=useless)
        if self._constant([index for index in montage.indices if index not in useless]):
            rate = montage.sampling_frequency
            alike = {n for n, channel in enumerate(channels) if channel.sampling_frequency == rate}
            return choose(useless=useless | self._constant(sorted(alike - useless)))
        return montage

    def _constant(self, indices: list[int]) -> set[int]:
        """Those that never change. Reading stops once every channel has."""
        lowest, highest = np.full(len(indices), np.inf), np.full(len(indices), -np.inf)
        for _, values in self.recording.blocks(indices) if indices else ():
            lowest = np.fmin(lowest, np.fmin.reduce(values, axis=0, initial=np.inf))
            highest = np.fmax(highest, np.fmax.reduce(values, axis=0, initial=-np.inf))
            if (highest > lowest).all():
                break
        return {index for n, index in enumerate(indices) if not highest[n] > lowest[n]}

    def blocks(self) -> Blocks:
        """Read the signals from start to end."""
        converter = UnitConverter(self.montage.channels, self._unit)
        expected = 0
        for position, values in self.recording.blocks(self.montage.indices):
            if position > expected:
                yield 0, self.montage.derive(converter.flush())
            yield position - expected, self.montage.derive(converter.push(values))
            expected = position + len(values)
        yield 0, self.montage.derive(converter.flush())

"""The signals that a model needs, read from a recording in microvolts."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import Recording
from rtsleep.files.recordings.opening import open_recording
from rtsleep.signal.channels import Montage, choose_montage, validate_one_for_each
from rtsleep.signal.frames import FRAMES_PER_EPOCH, Grid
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
            validate_one_for_each(requested, kinds)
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
        return read_blocks(self.recording, self.montage, self._unit)


def read_blocks(recording: Recording, montage: Montage, unit: str | None) -> Blocks:
    converter = UnitConverter(montage.channels, unit)
    expected = 0
    for position, values in recording.blocks(montage.indices):
        if position > expected:
            yield 0, montage.derive(converter.flush())
        yield position - expected, montage.derive(converter.push(values))
        expected = position + len(values)
    yield 0, montage.derive(converter.flush())


def without_epochs(blocks: Blocks, sampling_frequency: float, epochs: Sequence[int]) -> Blocks:
    """The same signal with a gap for each of these epochs, which are in order."""
    grid = Grid(sampling_frequency)
    edges = grid.samples_for(np.add.outer(np.array(epochs, int), [0, 1]).ravel() * FRAMES_PER_EPOCH)
    position = given_until = 0
    for missing, block in blocks:
        start = position + missing
        position = start + len(block)
        inside = edges[edges.searchsorted(start, "right") : edges.searchsorted(position)]
        for first, end in pairwise([start, *inside.tolist(), position]):
            is_between_gaps = edges.searchsorted(first, "right") % 2 == 0
            if is_between_gaps and end > first:
                yield first - given_until, block[first - start : end - start]
                given_until = end
        if given_until < position:  # the block ends in a gap, and the signal may too
            yield position - given_until, block[:0]
            given_until = position

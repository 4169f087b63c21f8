"""The signals that a model needs, read from a recording in microvolts."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import Recording
from rtsleep.files.recordings.opening import open_recording
from rtsleep.signal.channels import Montage, choose_eyes, choose_montage, validate_one_for_each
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


# A recording's eye channels, read beside its EEG and at the EEG's rate.


class EyeSignals:
    """The signals that `--eyes` names, in the recording of `eeg`."""

    def __init__(self, eeg: Signals, requested: Sequence[str], unit: str | None = None) -> None:
        self._eeg, self._unit, recording = eeg, unit, eeg.recording
        self.montage = choose_eyes(recording.channels, recording.title, requested, unit)
        for index, channel in zip(self.montage.indices, self.montage.channels, strict=True):
            if not recording.is_readable(index):
                raise RtsleepError(
                    f"Channel '{channel.label}' of {recording.title} cannot be read; choose "
                    "another with --eyes, or export the recording again."
                )

    def blocks(self) -> Blocks:
        """The EEG's blocks, each with a further column for each eye signal."""
        own = read_blocks(self._eeg.recording, self.montage, self._unit)
        reader, position = _Reader(own, len(self.montage.labels)), 0
        ratio = self.montage.sampling_frequency / self._eeg.sampling_frequency
        for missing, block in self._eeg.blocks():
            start = position + missing
            position = start + len(block)
            if not len(block):
                eyes = reader.nothing(0)
            elif ratio == 1:
                eyes = reader.read(start, position)
            else:
                eyes = _resampled(reader, np.arange(start, position) * ratio, ratio)
            yield missing, np.hstack([block, eyes])


class _Reader:
    """Gives any stretch of some blocks that starts no earlier than the one before it."""

    def __init__(self, blocks: Blocks, signals: int) -> None:
        self._blocks, self._signals = blocks, signals
        self._kept: deque[tuple[int, np.ndarray]] = deque()  # each with its position
        self._end = 0

    def nothing(self, count: int) -> np.ndarray:
        return np.full((count, self._signals), np.nan)

    def read(self, start: int, stop: int) -> np.ndarray:
        while self._end < stop and (following := next(self._blocks, None)):
            missing, block = following
            self._kept.append((self._end + missing, block))
            self._end += missing + len(block)
        while self._kept and self._kept[0][0] + len(self._kept[0][1]) <= start:
            self._kept.popleft()
        values = self.nothing(stop - start)
        for first, block in self._kept:
            part = block[max(start - first, 0) : max(stop - first, 0)]
            values[max(first - start, 0) :][: len(part)] = part
        return values


def _resampled(reader: _Reader, places: np.ndarray, ratio: float) -> np.ndarray:
    """The values at `places`, which lie `ratio` samples apart, from past samples alone.

    They are interpolated one sample late. A faster signal is first averaged, against aliasing.
    """
    width, newest = max(round(ratio), 1), places.astype(int)
    start = max(newest[0] - width, 0)
    values, share = reader.read(start, newest[-1] + 1), (places - newest)[:, None]
    total = np.zeros((len(places), values.shape[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        for age in range(width):
            later, earlier = (values[np.maximum(newest - start - n, 0)] for n in (age, age + 1))
            total += earlier + share * (later - earlier)
    return total / width

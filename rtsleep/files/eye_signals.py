"""A recording's eye channels, read beside its EEG and at the EEG's rate."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.signals import Blocks, Signals, read_blocks
from rtsleep.signal.channels import choose_eyes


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

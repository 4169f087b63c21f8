"""Any stretch of a session's signals, without reading what comes before it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.files.brainvision_headers import SAMPLE_TYPE
from rtsleep.files.recordings.edf import Recording
from rtsleep.records.session import files_of_run
from rtsleep.records.session_channels import MICROVOLTS, StoredChannel, other_channels, other_files
from rtsleep.signal.channels import Channel, choose_montage
from rtsleep.stages import EPOCH_SECONDS


class RunEeg:
    """One run's signals, in the files that it had when this was made. `labels` were scored."""

    def __init__(self, folder: Path, run: dict[str, Any]) -> None:
        self.labels: list[str] = list(run["signals"])
        self.sampling_frequency: float = run["sampling_frequency"]
        self._run = run
        self._files, self._other_files = files_of_run(folder, run), other_files(folder, run)

    def position_of(self, epoch: int) -> int:
        """The number, within the run, of an epoch's first sample."""
        seconds = (epoch - self._run["first_epoch"]) * EPOCH_SECONDS
        return round(seconds * self.sampling_frequency)

    def spans(self) -> list[tuple[int, int]]:
        """The samples that each EDF file holds, without the padding of its last record."""
        spans = []
        for first, path in self._files:
            recording = Recording(path)
            rate, every = recording.channels[0].sampling_frequency, range(len(recording.channels))
            length = round(recording.duration * rate)
            last = recording.excerpt(every, max(length - round(rate), 0), length)
            if len(last):
                padding = int(np.isfinite(last[::-1]).any(axis=1).argmax())
                spans.append((first, first + length - padding))
        return spans

    def read(self, start: int, stop: int, signal: int) -> np.ndarray:
        """The microvolts of one of `labels`, by its place, with NaN where nothing was stored."""
        microvolts, derivation = np.full(stop - start, np.nan), self._run["derivations"][signal]
        for path, place, low, high in _pieces(self._files, start, stop):
            recording = Recording(path)
            montage = choose_montage(recording.channels, recording.title, [derivation])
            values = recording.excerpt(montage.indices, low, high)
            microvolts[place:][: len(values)] = montage.derive(values)[:, 0]
        return microvolts

    def channels(self) -> list[StoredChannel]:
        """Every channel that is stored: those that the signals were made from, and the others."""
        labels = self._run.get("channels", self.labels)
        kinds = (Channel(label, MICROVOLTS, self.sampling_frequency).kind for label in labels)
        used = [
            StoredChannel(label, MICROVOLTS, "EOG" if kind == "eog" else "EEG")
            for label, kind in zip(labels, kinds, strict=True)
        ]
        return used + other_channels(self._run)

    def read_channels(self, start: int, stop: int) -> np.ndarray:
        """Shape (samples, `channels`), with NaN where nothing was stored."""
        others = len(other_channels(self._run))
        used = len(self.channels()) - others
        samples = np.full((stop - start, used + others), np.nan, SAMPLE_TYPE)
        for path, place, low, high in _pieces(self._files, start, stop):
            values = Recording(path).excerpt(range(used), low, high)
            samples[place : place + len(values), :used] = values
        for path, place, low, high in _pieces(self._other_files, start, stop):
            offset = low * others * SAMPLE_TYPE.itemsize
            values = np.fromfile(path, SAMPLE_TYPE, (high - low) * others, offset=offset)
            count = len(values) // others  # a kill may have cut a sample short
            samples[place : place + count, used:] = values[: count * others].reshape(-1, others)
        return samples


def _pieces(
    files: Sequence[tuple[int, Path]], start: int, stop: int
) -> Iterator[tuple[Path, int, int, int]]:
    """Each file that may hold some of a stretch, its place in the stretch, and its own samples."""
    ends = [*(first for first, _ in files[1:]), stop]
    for (first, path), end in zip(files, ends, strict=False):
        low, high = max(start, first), min(stop, end)
        if low < high:
            yield path, low - start, low - first, high - first

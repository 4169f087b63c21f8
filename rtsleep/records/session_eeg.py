"""Any stretch of a session's EEG, without reading what comes before it."""

from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.files.recordings.edf import Recording
from rtsleep.records.session import files_of_run
from rtsleep.signal.channels import choose_montage
from rtsleep.stages import EPOCH_SECONDS


class RunEeg:
    """The signals that one run scored, as far as they were written when this was made."""

    def __init__(self, folder: Path, run: dict[str, Any]) -> None:
        self.labels: list[str] = list(run["signals"])
        self.sampling_frequency: float = run["sampling_frequency"]
        self._run = run
        self._files = files_of_run(folder, run)

    def position_of(self, epoch: int) -> int:
        """The number, within the run, of an epoch's first sample."""
        seconds = (epoch - self._run["first_epoch"]) * EPOCH_SECONDS
        return round(seconds * self.sampling_frequency)

    def read(self, start: int, stop: int, signal: int) -> np.ndarray:
        """The microvolts of one of `labels`, by its place, with NaN where nothing was stored."""
        microvolts, derivation = np.full(stop - start, np.nan), self._run["derivations"][signal]
        ends = [*(first for first, _ in self._files[1:]), stop]
        for (first, path), end in zip(self._files, ends, strict=False):
            low, high = max(start, first), min(stop, end)
            if low < high:
                recording = Recording(path)
                montage = choose_montage(recording.channels, recording.title, [derivation])
                values = recording.excerpt(montage.indices, low - first, high - first)
                microvolts[low - start :][: len(values)] = montage.derive(values)[:, 0]
        return microvolts

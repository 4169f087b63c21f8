"""The channels that are not scored, as BrainVision files that open whenever the process dies.

They have files and a thread of their own, and give way when the disk is in trouble. So nothing in
them can cost the EEG a sample, its resolution or its room.
"""

import logging
import os
import shutil
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError, describe
from rtsleep.files.brainvision_headers import SAMPLE_TYPE, brainvision_headers
from rtsleep.live.recording.folder import Place
from rtsleep.records.session_channels import StoredChannel, other_name
from rtsleep.stages import DAY_SECONDS
from rtsleep.system.disk import DiskQueue, open_private, write_at, write_whole

_log = logging.getLogger(__name__)
_LEAST_FREE_BYTES = 10**9  # left for the EEG, the scores and the journal
_LONGEST_FILLED_GAP = 600  # seconds. A longer gap starts a file.


class OthersWriter:
    """Takes samples in the scoring thread. Its private methods run in the disk's."""

    def __init__(
        self,
        place: Place,
        run: int,
        channels: Sequence[StoredChannel],
        sampling_frequency: float,
        start: datetime,
        disk: DiskQueue,
    ) -> None:
        self._place, self._run, self._channels = place, run, channels
        self._rate, self._start, self._disk = sampling_frequency, start, disk
        self._path: Path | None = None
        self._first = self._end = 0  # the positions that the file spans
        self._is_giving_way = self._is_behind = False

    def push(self, position: int, samples: np.ndarray, drift: float) -> None:
        """Take floats of shape (samples, channels), `drift` seconds off the grid."""
        if not self._disk.has_room(samples.nbytes):
            if not self._is_behind:
                _log.warning("WARNING: the disk is slow, so the unscored channels have gaps.")
            self._is_behind = True
        elif len(samples):
            self._disk.submit(partial(self._try_to_write, position, samples, drift), samples.nbytes)

    def _try_to_write(self, position: int, samples: np.ndarray, drift: float) -> None:
        try:
            folder = self._place.current()
            if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
                raise RtsleepError(f"The disk has under {_LEAST_FREE_BYTES / 1e9:g} GB free.")
            self._write(folder, position, samples, drift)
        except (OSError, RtsleepError) as error:
            if not self._is_giving_way:
                _log.warning("WARNING: unscored channels are not being kept. %s", describe(error))
            self._is_giving_way = True
        else:
            if self._is_giving_way:
                _log.info("The unscored channels are being kept again.")
            self._is_giving_way = False

    def _write(self, folder: Path, position: int, samples: np.ndarray, drift: float) -> None:
        path = self._path
        if (
            path is None
            or path.parent != folder
            or position - self._end > _LONGEST_FILLED_GAP * self._rate
            or position - self._first >= DAY_SECONDS * self._rate
        ):
            self._begin_file(folder, position, samples, drift)
            return
        file = open_private(path, 0)
        try:
            while self._end < position:
                count = min(position - self._end, round(self._rate))
                self._append(file, np.full((count, len(self._channels)), np.nan, SAMPLE_TYPE))
            self._append(file, samples)
        finally:
            os.close(file)

    def _append(self, file: int, samples: np.ndarray) -> None:
        write_at(file, (self._end - self._first) * samples[0].nbytes, samples.tobytes())
        self._end += len(samples)

    def _begin_file(self, folder: Path, position: int, samples: np.ndarray, drift: float) -> None:
        path = folder / other_name(self._run, position)
        write_whole(path, samples.tobytes())  # no reader accepts a header without samples
        start = self._start + timedelta(seconds=position / self._rate + drift)
        channels = [(channel.label, channel.unit) for channel in self._channels]
        for header, content in brainvision_headers(path, channels, self._rate, start).items():
            write_whole(header, content)
        self._path, self._first, self._end = path, position, position + len(samples)

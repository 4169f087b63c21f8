"""A session's EEG as EDF files that open whenever the process dies.

Records are appended and synced before the header counts them. EDF has 16 bits, so each lead
has a range of its own, centred on its offset, and one that leaves its range starts a new file.
"""

import itertools
import math
import os
import unicodedata
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from rtsleep.files.recordings.edf_header import (
    COUNT_OFFSET,
    MISSING,
    SESSION_EQUIPMENT,
    SIGNAL_FIELD_WIDTHS,
)
from rtsleep.live.recording.folder import Place
from rtsleep.records.session import eeg_files, eeg_name
from rtsleep.stages import DAY_SECONDS, HOUR_SECONDS
from rtsleep.system.disk import DiskQueue, open_private, write_at, write_whole

_FINE_RANGE = 2048  # µV either side of the offset: steps of 0.06 µV
_COARSE_RANGE = 4 * _FINE_RANGE  # beyond this, a fine range is restored once the signal is calm
_CALM_SECONDS = 5
#: Seconds. A gap that is shorter, in a file that is younger, is stored as NaN and starts no file.
#: It doubles while gaps keep coming, or a bad link would leave thousands of files.
_LEAST_PATIENCE, _MOST_PATIENCE, _PATIENCES_TO_FORGET = 20, 1800, 10
#: A file's samples are evenly spaced, so one that has drifted this far ends, if it is this old.
_MOST_DRIFT_SECONDS, _DRIFT_FILE_SECONDS = 1.0, HOUR_SECONDS
_LARGEST = 4_000_000  # µV. With the range around it, this still fits a header field.
_TOP = 32767
_FILE_SECONDS = DAY_SECONDS
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def record_shape(sampling_frequency: float) -> tuple[int, str]:
    """Samples in a record and its duration as written: exact, and at most 0.5 s if that can be."""

    def duration(samples: int) -> str:
        return f"{samples / sampling_frequency:.6f}".rstrip("0").rstrip(".")

    def merit(samples: int) -> tuple[Fraction, bool, int]:
        error = abs(samples / Fraction(duration(samples)) - Fraction(str(sampling_frequency)))
        return error, samples > sampling_frequency / 2, -samples

    quarter = sampling_frequency / 4
    whole = [round(sampling_frequency * part) for part in (0.2, 0.25, 0.4, 0.5, 1.0)]
    if merit(best := min(whole, key=merit))[0]:
        best = min([best, *range(math.ceil(quarter), int(2 * quarter))], key=merit)
    return best, duration(best)


class EegWriter:
    """Takes samples in the scoring thread, and hands finished records to the disk's."""

    def __init__(
        self,
        place: Place,
        run: int,
        labels: Sequence[str],
        sampling_frequency: float,
        start: datetime,
        disk: DiskQueue,
    ) -> None:
        self._run, self._labels = run, labels
        self._rate, self._start, self._disk = sampling_frequency, start, disk
        self._length, self._duration = record_shape(sampling_frequency)
        self._place = place
        self._numbers = itertools.count(max(eeg_files(place.folder), default=0) + 1)
        self._position = 0  # of the first sample in `_rest`
        self._rest = np.empty((0, len(labels)))
        self._file: _EdfFile | None = None
        self._centre = self._reach = self._calm_centre = np.zeros(len(labels))
        self._first, self._calm_since = 0, np.zeros(len(labels), int)
        self._patience = _LEAST_PATIENCE
        self.drift = self._first_drift = 0.0  # true seconds less nominal ones, now and at `_first`

    def push(self, samples: np.ndarray) -> None:
        """Take µV of shape (samples, channels)."""
        self._rest = np.concatenate([self._rest, samples])
        if whole := len(self._rest) // self._length * self._length:
            records, self._rest = self._rest[:whole], self._rest[whole:]
            self._store(records.reshape(-1, self._length, len(self._labels)))

    def skip(self, count: int) -> None:
        """The next sample comes after `count` missing ones, as a rule in a new file."""
        if max(self._age, count / self._rate) < self._patience:
            for done in range(0, count, piece := 10 * self._length):
                self.push(np.full((min(piece, count - done), len(self._labels)), np.nan))
            return
        often = self._age < _PATIENCES_TO_FORGET * self._patience
        self._patience = min(2 * self._patience, _MOST_PATIENCE) if often else _LEAST_PATIENCE
        resume = self._position + len(self._rest) + count
        self.finish()
        self._position = resume

    def finish(self) -> None:
        """Fill the last record, and end the file."""
        self.push(np.full((-len(self._rest) % self._length, len(self._labels)), np.nan))
        self._end_file()

    @property
    def _age(self) -> float:
        """Seconds of signal in the present file."""
        return (self._position - self._first) / self._rate

    def _store(self, records: np.ndarray) -> None:
        records = np.where(np.isfinite(records), records, np.nan).clip(-_LARGEST, _LARGEST)
        lows, highs = np.fmin.reduce(records, axis=1), np.fmax.reduce(records, axis=1)
        digital: list[bytes] = []
        for record, low, high in zip(records, lows, highs, strict=True):
            if not self._fits(low, high):
                self._append(digital)
                digital = []
                self._begin_file(low, high)
            scaled = np.rint((record - self._centre) * (_TOP / self._reach))
            digital.append(np.where(np.isnan(scaled), MISSING, scaled).T.astype("<i2").tobytes())
            self._position += self._length
        self._append(digital)

    def _fits(self, low: np.ndarray, high: np.ndarray) -> bool:
        has_drifted = abs(self.drift - self._first_drift) >= _MOST_DRIFT_SECONDS
        oldest = _DRIFT_FILE_SECONDS if has_drifted else _FILE_SECONDS
        if self._file is None or self._age >= oldest:
            return False
        if self._outgrown(low, high).any():
            return False
        if self._reach.max() <= _COARSE_RANGE:
            return True
        is_calm = np.fmax(high - self._calm_centre, self._calm_centre - low) < _FINE_RANGE / 2
        self._calm_centre = np.where(is_calm, self._calm_centre, (low + high) / 2)
        self._calm_since[~is_calm] = self._position
        return not (self._has_calmed & (self._reach > _COARSE_RANGE)).any()

    def _outgrown(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.fmax(high - self._centre, self._centre - low) >= self._reach

    @property
    def _has_calmed(self) -> np.ndarray:
        return self._position - self._calm_since >= _CALM_SECONDS * self._rate

    def _begin_file(self, low: np.ndarray, high: np.ndarray) -> None:
        # So that files stay few, a lead keeps its range until it calms, and one that outgrew its
        # range at once gets a far wider one.
        least = np.zeros(len(self._labels))
        if self._file is not None:
            growth = 4 if self._age < _CALM_SECONDS else 0
            kept = np.where(self._has_calmed, 0, self._reach)
            least = np.where(self._outgrown(low, high), growth * self._reach, kept)
        self._end_file()
        self._centre = np.rint(np.nan_to_num((low + high) / 2))
        spread = np.fmax(np.ceil(2 * (high - low)), least)
        self._reach = spread.clip(_FINE_RANGE, _LARGEST + 1)
        self._first = self._calm_since[:] = self._position
        self._first_drift = self.drift
        header = partial(self._header, self._first, self.drift, self._centre, self._reach)
        self._file = _EdfFile(self._place, self._numbers, header)

    def _append(self, records: list[bytes]) -> None:
        if not records or self._file is None:
            return
        if self._disk.has_room(size := sum(map(len, records))):
            self._file.waiting.extend(records)
            self._disk.submit(self._file.flush, size)
        else:  # these are lost, so what follows belongs in a file of its own
            self._end_file()

    def _end_file(self) -> None:
        if self._file is not None:
            self._disk.submit(self._file.close)
        self._file = None

    def _header(
        self, first: int, drift: float, centre: np.ndarray, reach: np.ndarray, records_before: int
    ) -> bytes:
        first += records_before * self._length
        start = self._start + timedelta(seconds=first / self._rate + drift)
        count = len(self._labels)
        date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
        fields = [
            ("0", 8),  # the version
            ("X X X X", 80),  # the patient, who is not named
            (f"Startdate {date} run={self._run} sample={first} {SESSION_EQUIPMENT}", 80),
            (f"{start:%d.%m.%y%H.%M.%S}", 16),
            (str(256 * (count + 1)), 52),  # the header's size, and a reserved field
            ("0", 8),  # the records, which are counted as they come
            (self._duration, 8),
            (str(count), 4),
        ]
        columns = [
            self._labels,
            [""] * count,  # the transducer
            ["uV"] * count,
            [f"{lowest:.0f}" for lowest in centre - reach],
            [f"{highest:.0f}" for highest in centre + reach],
            [str(-_TOP)] * count,
            [str(_TOP)] * count,
            [""] * count,  # the filters
            [str(self._length)] * count,
            [""] * count,  # reserved
        ]
        for column, width in zip(columns, SIGNAL_FIELD_WIDTHS, strict=True):
            fields += [(text, width) for text in column]
        return b"".join(
            unicodedata.normalize("NFKD", text).encode("ascii", "ignore")[:width].ljust(width)
            for text, width in fields
        )


class _EdfFile:
    """One file. Its methods run in the disk's thread, and may be run again after a failure."""

    def __init__(
        self, place: Place, numbers: Iterator[int], header: Callable[[int], bytes]
    ) -> None:
        self._place, self._numbers, self._header = place, numbers, header
        self._size = self._records = self._records_elsewhere = 0
        self._path: Path | None = None
        self._file: int | None = None
        self.waiting: deque[bytes] = deque()

    def flush(self) -> None:
        """Write every waiting record with one sync, so that a slow disk catches up."""
        if not (records := self.waiting.copy()):
            return
        folder = self._place.current()
        if self._path is None or self._path.parent != folder:  # the rest is a file of its own
            with suppress(OSError):
                self.close()
            self._path = folder / eeg_name(next(self._numbers))
            self._records, self._records_elsewhere = 0, self._records_elsewhere + self._records
        content, count = b"".join(records), str(self._records + len(records)).encode().ljust(8)
        if not self._records:  # no reader accepts a file without a record, so it appears with one
            header = self._header(self._records_elsewhere)
            header = header[:COUNT_OFFSET] + count + header[COUNT_OFFSET + 8 :]
            write_whole(self._path, header + content)
            self._size = len(header)
        else:
            self._file = open_private(self._path, 0) if self._file is None else self._file
            try:
                write_at(self._file, self._size, content)
            except OSError:
                os.ftruncate(self._file, self._size)
                raise
            os.fsync(self._file)
            write_at(self._file, COUNT_OFFSET, count)
        self._size += len(content)
        self._records += len(records)
        for _ in records:
            self.waiting.popleft()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            try:
                os.fsync(file)
            finally:
                os.close(file)

"""EDF, EDF+C, EDF+D and BDF, read by records in flat memory.

edfio is not used here: it loads a whole BDF, and joins EDF+D records over their gaps.
"""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings import base
from rtsleep.files.recordings.base import Annotation
from rtsleep.files.recordings.edf_header import MISSING, SignalHeader, decode_field, read_header
from rtsleep.limits import MAX_DAYS, MAX_SECONDS
from rtsleep.signal.channels import Channel

_log = logging.getLogger(__name__)

_BATCH_BYTES = 2**20
_TIME = rb"([+-][0-9]{1,12}(?:\.[0-9]*)?)"
_RECORD_ONSET = re.compile(_TIME + rb"[\x14\x15]")
_ANNOTATION_LIST = re.compile(_TIME + rb"(?:\x15([0-9]{1,12}(?:\.[0-9]*)?))?\x14(.*)", re.DOTALL)


class Recording(base.Recording):
    """An EDF or BDF file. Opening it reads the header and at most one record."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._header = header = read_header(self.path)
        self.channels = tuple(
            Channel(s.label, s.unit, round(s.samples_per_record / header.record_duration, 9))
            for s in header.signals
        )
        self.has_date = header.has_date
        self._timed = header.discontinuous and bool(header.annotation_signals)
        self._origin = 0.0
        if header.annotation_signals and header.signals and header.records:
            self._origin = self._stamp(next(self._batches(count=1))[0]) or 0.0

    @property
    def start(self) -> datetime | None:
        if self._header.start is None:
            return None
        return self._header.start + timedelta(seconds=self._origin)

    @property
    def duration(self) -> float:
        header = self._header
        if not self._timed or not header.records:
            return header.records * header.record_duration
        return self._onset(next(self._batches(header.records - 1))[0]) + header.record_duration

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        signals = [self._header.signals[index] for index in indices]
        for signal in signals:
            if math.isnan(signal.gain):
                raise RtsleepError(
                    f"Channel '{signal.label}' of '{self.path}' has a broken range in the header; "
                    "choose another with --channel, or export the recording again."
                )
        length, position = signals[0].samples_per_record, 0
        for records in self._batches():
            values = np.stack([self._physical(records, signal) for signal in signals], axis=1)
            first = 0
            for index, record in enumerate(records if self._timed else ()):
                expected = position + (index - first) * length
                actual = round(self._onset(record) / self._header.record_duration * length)
                if actual < expected - length // 2:
                    raise self._broken_times("its records go back in time")
                if actual > expected + 1:  # one sample is rounding in the time stamp
                    if index > first:
                        yield position, values[first * length : index * length]
                    position, first = actual, index
            yield position, values[first * length :]
            position += len(values) - first * length

    def excerpt(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop` of a file without gaps, or as many of them as it has."""
        signals = [self._header.signals[index] for index in indices]
        length = signals[0].samples_per_record
        first, skipped = divmod(start, length)
        records = next(self._batches(first, math.ceil(stop / length) - first), None)
        if records is None:
            return np.empty((0, len(signals)))
        values = np.stack([self._physical(records, signal) for signal in signals], axis=1)
        return values[skipped : skipped + stop - start]

    def is_readable(self, index: int) -> bool:
        """Tell whether the header gives a channel a usable range."""
        return not math.isnan(self._header.signals[index].gain)

    def annotations(self) -> list[Annotation]:
        found: list[Annotation] = []
        not_utf8 = False
        for records in self._batches() if self._header.annotation_signals else ():
            for signal in self._header.annotation_signals:
                for entry in re.finditer(rb"[^\0]+", self._bytes(records, signal).tobytes()):
                    if not (match := _ANNOTATION_LIST.match(entry[0])):
                        continue
                    onset, duration = float(match[1]) - self._origin, float(match[2] or 0)
                    for text in filter(None, match[3].split(b"\x14")):
                        not_utf8 |= text.decode("utf-8", "ignore").encode() != text
                        found.append(Annotation(onset, duration, decode_field(text)))
                    base.check_size(self.path, markers=len(found))
        if not_utf8:
            _log.warning("The annotations of '%s' are not UTF-8; reading Latin-1.", self.path)
        return found

    def _batches(self, first: int = 0, count: int | None = None) -> Iterator[np.ndarray]:
        size = self._header.record_bytes
        count = count or max(1, _BATCH_BYTES // size)
        with self.path.open("rb") as file:
            file.seek(self._header.size + first * size)
            for start in range(first, self._header.records, count):
                wanted = min(count, self._header.records - start) * size
                if len(raw := file.read(wanted)) < wanted:
                    raise RtsleepError(f"'{self.path}' shrank while it was read; try again.")
                yield np.frombuffer(raw, np.uint8).reshape(-1, size)

    def _bytes(self, records: np.ndarray, signal: SignalHeader) -> np.ndarray:
        length = signal.samples_per_record * self._header.sample_bytes
        return np.ascontiguousarray(records[..., signal.byte_offset : signal.byte_offset + length])

    def _physical(self, records: np.ndarray, signal: SignalHeader) -> np.ndarray:
        raw = self._bytes(records, signal).ravel()
        if self._header.sample_bytes == 2:
            digital = raw.view("<i2")
        else:
            wide = np.zeros((len(raw) // 3, 4), np.uint8)
            wide[:, 1:] = raw.reshape(-1, 3)
            digital = wide.view("<i4").ravel() >> 8
        values = digital * signal.gain + signal.offset
        if self._header.is_of_a_session:
            values[digital == MISSING] = np.nan
        return values

    def _stamp(self, record: np.ndarray) -> float | None:
        raw = self._bytes(record, self._header.annotation_signals[0]).tobytes()
        match = _RECORD_ONSET.match(raw)
        if match and abs(float(match[1])) > MAX_SECONDS:
            raise self._broken_times(f"its records span over the limit of {MAX_DAYS} days")
        return float(match[1]) if match else None

    def _onset(self, record: np.ndarray) -> float:
        if (stamp := self._stamp(record)) is None:
            raise self._broken_times("a record has no time")
        return stamp - self._origin

    def _broken_times(self, cause: str) -> RtsleepError:
        return RtsleepError(f"'{self.path}' is broken ({cause}); export the recording again.")

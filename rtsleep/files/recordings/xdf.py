"""XDF, as LabRecorder writes it: one EEG stream, any markers and eyelids, on one clock.

pyxdf reads a stream in one pass. Its samples go to a temporary file as they come, and are read
back in pieces.
"""

import logging
import re
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import cached_property, lru_cache
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import (
    Annotation,
    Recording,
    Stretch,
    check_size,
    damaged,
    find_stream,
    list_streams,
    pieces,
)
from rtsleep.files.recordings.formats import first_bytes
from rtsleep.files.recordings.xdf_bytes import open_xdf
from rtsleep.files.recordings.xdf_headers import Stream, read_headers
from rtsleep.files.recordings.xdf_times import StampSieve, lay_out
from rtsleep.limits import MAX_XDF_STAMPS, MIN_FREQUENCY
from rtsleep.signal.eyelids import EyelidReader, Eyelids
from rtsleep.signal.frames import FRAMES_PER_SECOND

_log = logging.getLogger(__name__)

_SPOOLED_IN_MEMORY_BYTES = 16 * 2**20
#: Stamps that gain or lose more than this share show that the declared rate is wrong.
_MOST_DRIFT = 0.05
_NOTABLE_DRIFT_SECONDS = 5
#: A faster tracker is thinned towards this rate, which is ample for the eyelids.
_TRACKER_FREQUENCY = 50
_NO_INDICES, _NO_STAMPS = np.empty(0, int), np.empty(0)


class SeveralStreamsError(RtsleepError):
    """The user must choose. `choices` holds what `--stream` takes, by the words to show."""

    choices: dict[str, str]


class XdfRecording(Recording):
    """Opening it reads the headers alone. The first use of its times reads the stream."""

    is_from_lsl = True

    def __init__(self, path: Path, stream: str = "") -> None:
        self.path, self._headers = path, read_headers(path)
        streams = list(self._headers.streams.values())
        self._stream = _choose_eeg(path, streams, stream)
        self._marker_streams = list(filter(_is_markers, streams))
        check_size(path, channels=self._stream.channel_count)
        self.channels = self._stream.channels

    @property
    def title(self) -> str:
        return f"the stream '{self._stream.name}' in '{self.path}'"

    @property
    def start(self) -> datetime | None:
        return self._headers.start_of(self._stream)

    @property
    def duration(self) -> float:
        return self._samples.duration

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        for piece in pieces(self._samples.timing.stretches, len(self.channels)):
            yield piece.position, self._samples.read(piece)[:, list(indices)].astype(float)

    def marker_streams(self) -> list[str]:
        return [stream.name for stream in self._marker_streams]

    def annotations(self) -> list[Annotation]:
        places = range(len(self._marker_streams))
        return [marker for place in places for marker in self._markers(place)]

    def eyelids(self, stream: str) -> Iterator[tuple[float, Eyelids]]:
        streams = [own for own in self._headers.streams.values() if not own.is_text]
        names = [own.name for own in streams]
        tracker = streams[find_stream(names, stream, "numeric stream", self.path, "--eyes-stream")]
        if tracker is self._stream:
            raise RtsleepError(f"'{stream}' is the EEG; give --eyes-stream the tracker's stream.")
        check_size(self.path, channels=tracker.channel_count)
        reader = EyelidReader([channel.label for channel in tracker.channels])
        seconds, values = self._tracked(tracker, reader.indices)
        ends = np.arange(int(self.duration * FRAMES_PER_SECOND) + 1) / FRAMES_PER_SECOND
        edges = seconds.searchsorted(ends)
        if edges[0] == edges[-1]:
            _log.warning("No sample of '%s' lies within the EEG of '%s'.", stream, self.path)
        for end, first, last in zip(ends[1:].tolist(), edges, edges[1:], strict=False):
            yield end, reader.read(values[first:last]) if last > first else Eyelids.UNSEEN

    def _tracked(self, tracker: Stream, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The EEG's seconds at a tracker's samples, in order, and the values of some channels.

        Each is placed by its own stamp, since a camera seldom keeps the rate that it declares.
        """
        step, count = max(1, int(tracker.sampling_frequency / _TRACKER_FREQUENCY)), 0

        def thinned(values: Any, stamps: np.ndarray) -> tuple[Any, np.ndarray]:
            nonlocal count
            kept = slice(-count % step, None, step)
            count += len(stamps)
            _check_stamps(self.path, count // step)
            return values[kept, list(indices)].astype(float), stamps[kept].copy()

        values, stamps = _load(self.path, self._headers.whole_bytes, tracker.number, thinned)
        seconds = self._samples.timing.seconds_at(stamps)
        order = np.argsort(seconds, kind="stable")
        return seconds[order], values[order]

    def _markers(self, place: int) -> list[Annotation]:
        stream, count = self._marker_streams[place], 0

        def counted(values: Any, stamps: np.ndarray) -> tuple[Any, np.ndarray]:
            nonlocal count
            count += len(stamps)
            check_size(self.path, channels=stream.channel_count, markers=count)
            return values, stamps

        check_size(self.path, channels=stream.channel_count)
        values, stamps = _load(self.path, self._headers.whole_bytes, stream.number, counted)
        onsets = self._samples.timing.seconds_at(stamps).tolist()
        texts = [_marker_text(row) for row in values]
        return [
            Annotation(onset, 0.0, text)
            for onset, text in zip(onsets, texts, strict=True)
            if text and np.isfinite(onset)
        ]

    @cached_property
    def _samples(self) -> "_Samples":
        facts, stream = self.path.stat(), self._stream
        version = (facts.st_size, facts.st_mtime_ns, zlib.crc32(first_bytes(self.path, 2**20)))
        size = self._headers.whole_bytes
        return _read_once(self.path, version, size, stream.number, stream.sampling_frequency)


def _is_markers(stream: Stream) -> bool:
    """Text, or codes with no fixed rate. A mouse's or an eye tracker's numbers are none."""
    says_so = re.search("marker|event|trig|stim", stream.content, re.IGNORECASE)
    is_codes = not stream.sampling_frequency and bool(says_so or stream.channel_count == 1)
    return stream.is_text or is_codes


def _marker_text(row: Sequence[Any]) -> str:
    cells = (cell if isinstance(cell, str) else f"{cell:.15g}" for cell in row)
    return ",".join(cells).strip(", ")


def _choose_eeg(path: Path, streams: Sequence[Stream], wanted: str) -> Stream:
    """Never one of several by default: another may be another person."""
    signals = [stream for stream in streams if stream.sampling_frequency and not stream.is_text]
    names = [stream.name for stream in signals]
    if wanted:
        return signals[find_stream(names, wanted, "signal stream", path, "--stream")]
    if not signals:
        others = list_streams([stream.name for stream in streams])
        raise RtsleepError(
            f"'{path}' has no stream with a fixed sampling rate (it has {others}); record again "
            "with the EEG stream ticked."
        )
    eeg = [stream for stream in signals if stream.content.casefold() in ("eeg", "exg")]
    candidates = eeg or signals
    candidates = [s for s in candidates if s.sampling_frequency >= MIN_FREQUENCY] or candidates
    candidates = [stream for stream in candidates if stream.has_samples] or candidates
    if len(candidates) == 1 and (eeg or not candidates[0].content):
        return candidates[0]
    numbers = {f"#{signals.index(stream) + 1}": stream for stream in candidates}
    choices = {
        f"{number} '{s.name}' ({s.channel_count} channel(s) at {s.sampling_frequency:g} Hz)": number
        for number, s in numbers.items()
    }
    problem = "several EEG streams" if eeg else "no stream that says it is EEG"
    error = SeveralStreamsError(
        f"'{path}' has {problem}; choose among {', '.join(choices)} with --stream and a name or a "
        f'number, as in --stream "{next(iter(numbers))}".'
    )
    error.choices = choices
    raise error


class _Samples:
    """One stream's samples in a temporary file, which goes when this does, and their times."""

    def __init__(self, path: Path, size: int | None, number: int, rate: float) -> None:
        self._path, self._sieve, self._kept = path, StampSieve(rate), 0
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        indices, stamps = _load(path, size, number, self._take)
        if not len(stamps) or not np.isfinite(stamps).all():
            raise RtsleepError(
                f"The stream in '{path}' has no samples with times; choose another with --stream, "
                "or record again."
            )
        self.timing = lay_out(indices, stamps, self._sieve.count, rate)
        last = self.timing.stretches[-1]
        self.duration = (last.position + last.length) / rate
        check_size(path, seconds=self.duration)
        self._judge_times(rate, stored=(last.index + last.length) / rate)

    def read(self, piece: Stretch) -> np.ndarray:
        with self._lock:
            self._file.seek(piece.index * self._sample.itemsize)
            return np.frombuffer(
                self._file.read(piece.length * self._sample.itemsize), self._sample
            )

    def _take(self, values: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Store a chunk. pyxdf gets back some stamps to correct, with their indices as values."""
        self._sample = np.dtype((values.dtype, values.shape[1:]))
        self._file.write(values.tobytes())
        indices, stamps = self._sieve.push(stamps)
        self._kept += len(stamps)
        _check_stamps(self._path, self._kept)
        return (indices, stamps) if len(stamps) else (_NO_INDICES, _NO_STAMPS)

    def _judge_times(self, rate: float, stored: float) -> None:
        drift, gaps = self.timing.drift, len(self.timing.stretches) - 1
        # Where samples are stamped in chunks, too few of them show as a gap after each chunk.
        slowness = self.duration / stored if gaps > max(stored, 10) else 1 + drift
        if abs(slowness - 1) > _MOST_DRIFT:
            measured = f"{rate / slowness:.4g} Hz" if slowness > 0 else "no time passing"
            raise RtsleepError(
                f"The stream in '{self._path}' declares {rate:g} Hz, but its time stamps show "
                f"{measured}; correct the rate or the stamps in the program that sends it."
            )
        if gaps:
            _log.warning(
                "'%s' has %d gap(s), of %.1f s in all. They keep their times and are unscored.",
                self._path,
                gaps,
                self.duration - stored,
            )
        if abs(drift) * self.duration > _NOTABLE_DRIFT_SECONDS:
            _log.warning(
                "Seconds in '%s' count samples at the declared %g Hz. By the end they are %.0f s "
                "%s the clock.",
                self._path,
                rate,
                abs(drift) * self.duration,
                "behind" if drift > 0 else "ahead of",
            )


def _check_stamps(path: Path, count: int) -> None:
    if count > MAX_XDF_STAMPS:
        raise RtsleepError(
            f"'{path}' is too long, or its time stamps too uneven, for the limit of "
            f"{MAX_XDF_STAMPS:,} stamps to look at; export it in parts, or as EDF."
        )


@lru_cache(maxsize=1)
def _read_once(
    path: Path, version: tuple[int, ...], size: int | None, number: int, rate: float
) -> _Samples:
    """A command may open a file several times. `version` changes when the file does."""
    return _Samples(path, size, number, rate)


class _Abort(BaseException):
    """Carries an error past pyxdf, which takes every `Exception` for damage and reads on."""


def _load(
    path: Path,
    size: int | None,
    number: int,
    take: Callable[[Any, np.ndarray], tuple[Any, np.ndarray]],
) -> tuple[Any, np.ndarray]:
    """The values and stamps that `take` keeps of each chunk, on the recorder's clock.

    With a `size`, the file is read only that far.
    """
    import pyxdf

    def on_chunk(values: Any, stamps: np.ndarray, header: Any, _: int) -> tuple[Any, Any, Any]:
        try:
            return *take(values, stamps), header
        except (RtsleepError, OSError) as error:
            raise _Abort(error) from None

    complaints, logger = BufferingHandler(capacity=2**62), logging.getLogger("pyxdf")
    complaints.setLevel(logging.ERROR)
    logger.addHandler(complaints)  # or its tracebacks would be printed
    try:
        with open_xdf(path, size) as file, np.errstate(all="ignore"):
            streams, _ = pyxdf.load_xdf(file, number, on_chunk=on_chunk, dejitter_timestamps=False)
        values, stamps = streams[0]["time_series"], streams[0]["time_stamps"]
    except _Abort as abort:
        raise abort.args[0] from None
    except Exception as error:
        raise damaged(path, str(error)) from None
    finally:
        logger.removeHandler(complaints)
    if complaints.buffer or size is not None:
        _log.warning("'%s' is cut off or damaged in places. Reading what is whole.", path)
    return values, stamps

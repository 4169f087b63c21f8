"""XDF, as LabRecorder writes it: one EEG stream, any markers and eyelids, on one clock.

The EEG is read in one pass. Its samples go to a temporary file, and are read back in pieces.
"""

import logging
import re
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import (
    Annotation,
    Recording,
    Spool,
    check_size,
    find_stream,
    list_streams,
    pieces,
)
from rtsleep.files.recordings.formats import first_bytes
from rtsleep.files.recordings.xdf_chunks import Chunk, Stream, read_headers, read_samples
from rtsleep.files.recordings.xdf_times import (
    MEASURING_SECONDS,
    SAME_TIME_SECONDS,
    SenderClock,
    Timing,
)
from rtsleep.limits import MAX_SECONDS, MAX_XDF_STAMPS, MIN_FREQUENCY
from rtsleep.signal.eyelids import EyelidReader, Eyelids
from rtsleep.signal.frames import FRAMES_PER_SECOND
from rtsleep.signal.gaps import RATE_TOLERANCE

_log = logging.getLogger(__name__)

_EEG_TYPES = ("eeg", "exg")
_NOTABLE_DRIFT_SECONDS = 5
#: A faster tracker is thinned towards this rate, which is ample for the eyelids.
_TRACKER_FREQUENCY = 50


class SeveralStreamsError(RtsleepError):
    """The user must choose. `choices` holds what `--stream` takes, by the words to show."""

    choices: dict[str, str]


class XdfRecording(Recording):
    """Opening it reads the headers alone. The first use of its times reads the stream."""

    is_from_lsl = True

    def __init__(self, path: Path, stream: str = "") -> None:
        self.path = path
        self._created, self._streams = read_headers(path)
        self._stream = _choose_eeg(path, self._streams, stream)
        self._marker_streams = list(filter(_is_markers, self._streams))
        check_size(path, channels=self._stream.channel_count)
        self.channels = self._stream.channels

    @property
    def title(self) -> str:
        return f"the stream '{self._stream.name}' in '{self.path}'"

    @property
    def start(self) -> datetime | None:
        """When the recorder began, or when the stream's samples did if that was later."""
        if self._created is None or not self._stream.measurements:
            return self._created
        joined = min(SenderClock(own).times[0] for own in self._streams if own.measurements)
        seconds = self._samples.timing.began - (joined - MEASURING_SECONDS)
        is_late = SAME_TIME_SECONDS < seconds < MAX_SECONDS
        return self._created + timedelta(seconds=seconds) if is_late else self._created

    @property
    def duration(self) -> float:
        return self._samples.timing.duration

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        for piece in pieces(self._samples.timing.stretches, len(self.channels)):
            values = self._samples.spool.read(self._samples.row, piece.index, piece.length)
            with np.errstate(invalid="ignore"):
                chosen = values[:, list(indices)].astype(float)
            yield piece.position, chosen

    def marker_streams(self) -> list[str]:
        return [stream.name for stream in self._marker_streams]

    def annotations(self) -> list[Annotation]:
        places = range(len(self._marker_streams))
        return [marker for place in places for marker in self._markers(place)]

    def eyelids(self, stream: str) -> Iterator[tuple[float, Eyelids]]:
        streams = [own for own in self._streams if not own.is_text]
        names = [own.name for own in streams]
        tracker = streams[find_stream(names, stream, "numeric stream", self.path, "--eyes-stream")]
        if tracker is self._stream:
            raise RtsleepError(f"'{stream}' is the EEG; give --eyes-stream the tracker's stream.")
        reader = EyelidReader([channel.label for channel in tracker.channels])
        step = max(1, int(tracker.sampling_frequency / _TRACKER_FREQUENCY))
        seconds, values = self._placed(tracker, list(reader.indices), step)
        ends = np.arange(int(self.duration * FRAMES_PER_SECOND) + 1) / FRAMES_PER_SECOND
        edges = seconds.searchsorted(ends)
        if edges[0] == edges[-1]:
            _log.warning("No sample of '%s' lies within the EEG of '%s'.", stream, self.path)
        for end, first, last in zip(ends[1:].tolist(), edges, edges[1:], strict=False):
            seen = values[first:last].astype(float)
            yield end, reader.read(seen) if len(seen) else Eyelids.UNSEEN

    def _markers(self, place: int) -> list[Annotation]:
        seconds, values = self._placed(self._marker_streams[place], slice(None))
        check_size(self.path, markers=len(seconds))
        markers = zip(seconds.tolist(), map(_marker_text, values), strict=True)
        return [Annotation(onset, 0.0, text) for onset, text in markers if text]

    def _placed(
        self, stream: Stream, columns: list[int] | slice, step: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The EEG's seconds at every `step`-th sample of another stream, in order, and its values.

        Each is placed by its own stamp, since a camera seldom keeps the rate that it declares.
        """
        clock, count, parts = SenderClock(stream), 0, []
        for chunk in _whole_chunks(self.path, stream):
            kept = np.arange(-count % step, len(chunk.stamps), step)
            count += len(chunk.stamps)
            _check_stamps(self.path, count // step)
            stamps = clock.on_recorder(chunk)[kept]
            parts.append((stamps, np.full(len(kept), chunk.place), chunk.values[kept][:, columns]))
        if not parts:
            return np.empty(0), np.empty(0)
        stamps, places, values = map(np.concatenate, zip(*parts, strict=True))
        seconds, guessed = self._samples.timing.seconds_at(stamps, places)
        if guessed:
            _log.warning(
                "%d stamp(s) of '%s' in '%s' are on an unknown clock, so those samples are placed "
                "by when they were written, about a second late.",
                guessed,
                stream.name,
                self.path,
            )
        order = np.argsort(seconds, kind="stable")
        return seconds[order], values[order]

    @cached_property
    def _samples(self) -> "_Samples":
        facts = self.path.stat()
        version = (facts.st_size, facts.st_mtime_ns, zlib.crc32(first_bytes(self.path, 2**20)))
        return _read_once(self.path, version, self._stream)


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
    eeg = [stream for stream in signals if stream.content.casefold() in _EEG_TYPES]
    for stream in streams:
        is_meant = stream.content.casefold() in _EEG_TYPES and not eeg and not wanted
        is_named = bool(wanted) and wanted == stream.name and wanted not in names
        if (is_meant or is_named) and not stream.sampling_frequency and not stream.is_text:
            raise RtsleepError(
                f"The stream '{stream.name}' in '{path}' declares no sampling rate, and scoring "
                "needs a fixed one; set it in the program that sends it, or export it as EDF."
            )
    if wanted:
        return signals[find_stream(names, wanted, "signal stream", path, "--stream")]
    if not signals:
        others = list_streams([stream.name for stream in streams])
        raise RtsleepError(
            f"'{path}' has no stream with a fixed sampling rate (it has {others}); record again "
            "with the EEG stream ticked."
        )
    candidates = eeg or signals
    candidates = [s for s in candidates if s.sampling_frequency >= MIN_FREQUENCY] or candidates
    candidates = [stream for stream in candidates if stream.places] or candidates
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
    """The EEG's samples in a temporary file, which goes when this does, and their times."""

    def __init__(self, path: Path, stream: Stream) -> None:
        self.spool, self.timing = Spool(), Timing(stream)
        for count, chunk in enumerate(_whole_chunks(path, stream)):
            _check_stamps(path, count)
            self.row = np.dtype((chunk.values.dtype, chunk.values.shape[1:]))
            self.spool.write(chunk.values)
            self.timing.take(chunk)
        if not self.timing.count:
            raise RtsleepError(
                f"The stream in '{path}' has no samples; choose another with --stream, or record "
                "again."
            )
        check_size(path, seconds=self.timing.count / stream.sampling_frequency)
        self.timing.lay_out()
        check_size(path, seconds=self.timing.duration)
        _judge_times(path, self.timing, stream.sampling_frequency)


def _whole_chunks(path: Path, stream: Stream) -> Iterator[Chunk]:
    check_size(path, channels=stream.channel_count)
    is_whole = True
    for chunk in read_samples(path, stream):
        is_whole &= chunk is not None
        if chunk is not None:
            yield chunk
    if not is_whole:
        _log.warning("'%s' is cut off or damaged in places. Reading what is whole.", path)


def _judge_times(path: Path, timing: Timing, rate: float) -> None:
    gaps, stored = len(timing.stretches) - 1, timing.count / rate
    # A rate that is too low shows as a gap every few seconds.
    slowness = timing.duration / stored if gaps > max(stored / 10, 10) else 1 + timing.gain
    if slowness < RATE_TOLERANCE:  # the stamps stand still, and so say nothing
        return
    if abs(slowness - 1) > RATE_TOLERANCE:
        raise RtsleepError(
            f"The stream in '{path}' declares {rate:g} Hz, but its time stamps show "
            f"{rate / slowness:.3g} Hz; correct the rate or the stamps in its sender."
        )
    if gaps:
        _log.warning(
            "'%s' has %d gap(s), of %.1f s in all. They keep their times and are unscored.",
            path,
            gaps,
            timing.duration - stored,
        )
    if timing.was_clock_set:
        _log.warning("The sender's clock in '%s' was set. That is taken as no gap.", path)
    if (drift := abs(timing.gain) * timing.duration) > _NOTABLE_DRIFT_SECONDS:
        _log.warning(
            "Seconds in '%s' count samples at the declared %g Hz. By the end they are %.0f s %s "
            "the clock.",
            path,
            rate,
            drift,
            "behind" if timing.gain > 0 else "ahead of",
        )


def _check_stamps(path: Path, count: int) -> None:
    if count > MAX_XDF_STAMPS:
        raise RtsleepError(
            f"'{path}' is over the limit of {MAX_XDF_STAMPS:,} stamps or chunks in a stream; "
            "export it in parts, or as EDF."
        )


@lru_cache(maxsize=1)
def _read_once(path: Path, version: tuple[int, ...], stream: Stream) -> _Samples:
    """A command may open a file several times. `version` changes when the file does."""
    return _Samples(path, stream)

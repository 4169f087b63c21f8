"""BrainVision: a header, the samples and the markers, in three files.

The two text files are read as any text that people edit: renaming a recording means retyping them.
"""

import logging
import math
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import islice, pairwise
from pathlib import Path, PureWindowsPath

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import (
    Annotation,
    Recording,
    Spool,
    Stretch,
    check_size,
    damaged,
    pieces,
)
from rtsleep.files.recordings.formats import beside, first_bytes
from rtsleep.files.text import fold, parse_number, read_text
from rtsleep.limits import MAX_CONFIG_BYTES, MAX_HYPNOGRAM_BYTES
from rtsleep.signal.channels import Channel

_log = logging.getLogger(__name__)

_TYPES = {"int_16": "<i2", "uint_16": "<u2", "int_32": "<i4", "ieee_float_32": "<f4"}
_UNITS = {"": "uV", "uv": "uV", "μv": "uV", "mv": "mV", "nv": "nV", "v": "V"}
#: Keys that change how the samples are laid out, unless they are 0.
_UNREAD_KEYS = ("ChannelOffset", "DataOffset", "SegmentHeaderSize", "TrailerSize")
_NEW_SEGMENT = "new segment"
_STAMP_DIGITS = 20
#: A segment's time is the computer's, so a smaller difference is no pause.
_LEAST_GAP_SECONDS = 0.1


@dataclass(frozen=True)
class _Marker:
    """`index` and `length` count samples. Only a new segment has a `time`."""

    index: int
    length: int
    text: str
    starts_segment: bool
    time: datetime | None


class BrainVisionRecording(Recording):
    """A pause between two segments is a gap."""

    def __init__(self, path: Path) -> None:
        self.path, sections = path, _read_sections(path, MAX_CONFIG_BYTES)
        header = {
            key: value
            for section in ("common infos", "binary infos", "ascii infos")
            for key, value in sections.get(section, {}).items()
        }
        count = int(_number(path, header, "NumberOfChannels"))
        check_size(path, channels=count)
        self._rate = round(1e6 / _number(path, header, "SamplingInterval"), 9)
        if not 0 < self._rate < math.inf:
            raise damaged(path, f"its sampling rate is {self._rate:g} Hz")
        lines = sections.get("channel infos", {})
        described = [_channel(path, lines, n, self._rate) for n in range(1, count + 1)]
        self.channels = tuple(channel for channel, _ in described)
        self._resolutions = np.array([resolution for _, resolution in described])
        self._samples = _Samples(path, header, count)
        self._marks = _read_markers(path, header.get("markerfile", ""))
        timed = [(mark.index, mark.time) for mark in self._marks if mark.time]
        self._start = timed[0][1] if timed and timed[0][0] == 0 else None
        self._stretches = _segments(timed, self._samples.count, self._rate)
        check_size(path, seconds=self.duration, markers=len(self._marks))

    @property
    def start(self) -> datetime | None:
        return self._start

    @property
    def duration(self) -> float:
        return self._stretches[-1].end / self._rate

    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        for piece in pieces(self._stretches, len(self.channels)):
            with np.errstate(all="ignore"):
                values = self._samples.read(piece, indices) * self._resolutions[list(indices)]
            yield piece.position, values

    def annotations(self) -> list[Annotation]:
        firsts, found = [stretch.index for stretch in self._stretches], []
        for mark in self._marks:
            if mark.text and not mark.starts_segment:
                stretch = self._stretches[bisect_right(firsts, mark.index) - 1]
                onset = (stretch.position + mark.index - stretch.index) / self._rate
                duration = mark.length / self._rate if mark.length > 1 else 0.0  # 1 is an instant
                found.append(Annotation(onset, duration, mark.text))
        return found


class _Samples:
    """The file of samples, whose size must fit the header. Text is first turned into numbers."""

    def __init__(self, header_path: Path, header: dict[str, str], channels: int) -> None:
        name = header.get("datafile", "")
        if (path := _named_file(header_path, name, ".eeg", ".dat")) is None:
            raise RtsleepError(
                f"The samples of '{header_path}' are missing; put '{name}' beside it."
            )
        _refuse_other_layouts(header_path, header)
        self._path, self._spool = path, None
        orientation = _choice(header_path, header, "DataOrientation", "multiplexed", "vectorized")
        self._by_channel = orientation == "vectorized"
        # A V-Amp stores one more channel than its header lists.
        self._width = channels + (header_path.suffix.lower() == ".ahdr")
        if _choice(header_path, header, "DataFormat", "binary", "ascii") == "ascii":
            self._type = np.dtype(float)
            self._spool = _from_text(path, header, None if self._by_channel else self._width)
            values = self._spool.size / self._type.itemsize
        else:
            self._type = np.dtype(_TYPES[_choice(header_path, header, "BinaryFormat", *_TYPES)])
            if fold(header.get("usebigendianorder", "")) == "yes":
                self._type = _big_endian(path, self._type)
            values = path.stat().st_size / self._type.itemsize
        self.count = int(values // self._width)
        self._check_count(values, parse_number(header.get("datapoints", "")) or self.count)

    def read(self, piece: Stretch, indices: Sequence[int]) -> np.ndarray:
        if self._by_channel:
            firsts = (index * self.count + piece.index for index in indices)
            return np.stack([self._values(first, piece.length) for first in firsts], axis=1)
        values = self._values(piece.index * self._width, piece.length * self._width)
        return values.reshape(-1, self._width)[:, list(indices)]

    def _values(self, first: int, count: int) -> np.ndarray:
        if self._spool:
            return self._spool.read(self._type, first, count)
        values = np.fromfile(self._path, self._type, count, offset=first * self._type.itemsize)
        if len(values) < count:
            raise RtsleepError(f"'{self._path}' shrank while it was read; try again.")
        return values

    def _check_count(self, values: float, stated: float) -> None:
        if values == stated * self._width:
            return
        sizes = (
            f"it holds {values:,.0f} values, and its header gives {self._width} channel(s) of "
            f"{stated:,.0f}"
        )
        if stated != self.count and stated and values % stated == 0:
            raise RtsleepError(
                f"'{self._path}' does not fit its header ({sizes}); check NumberOfChannels and "
                "BinaryFormat, or copy it again."
            )
        if self._by_channel:  # so where each channel starts is unknown
            raise damaged(self._path, sizes)
        _log.warning("'%s' may be cut off: %s. Reading what is there.", self._path, sizes)


def _refuse_other_layouts(path: Path, header: dict[str, str]) -> None:
    if fold(header.get("segmentationtype", "notsegmented")) != "notsegmented":
        raise RtsleepError(f"'{path}' holds epochs, not a continuous signal; give the raw file.")
    if fold(header.get("datatype", "timedomain")) != "timedomain":
        raise RtsleepError(f"'{path}' holds spectra or complex numbers; give the raw file.")
    for key in _UNREAD_KEYS:
        if parse_number(header.get(fold(key), "")):
            raise RtsleepError(f"'{path}' has a {key}, which is not read; export it as EDF.")


def _big_endian(path: Path, little: np.dtype) -> np.dtype:
    """The key is meant for integers alone. Floats in the wrong order have wild exponents."""
    big = little.newbyteorder()
    if little.kind != "f":
        return big
    start = first_bytes(path, min(2**16, path.stat().st_size // 4 * 4))
    with np.errstate(invalid="ignore"):
        exponents = {own: np.frexp(np.frombuffer(start, own))[1] for own in (little, big)}
    return min(exponents, key=lambda own: np.abs(exponents[own]).sum())


def _from_text(path: Path, header: dict[str, str], width: int | None) -> Spool:
    """The numbers of an ASCII file, in order. Each line must have `width` of them, if given."""
    lines, columns = (
        max(0, int(parse_number(header.get(key, "")) or 0)) for key in ("skiplines", "skipcolumns")
    )
    comma, spool = b"." if header.get("decimalsymbol") == "," else b" ", Spool()
    with path.open("rb") as file:
        for number, line in islice(enumerate(file, 1), min(lines, 2**31), None):
            cells = line.replace(b",", comma).split()[columns:]
            try:
                if cells and width not in (None, len(cells)):
                    raise ValueError(f"{len(cells)} values for {width} channel(s)")
                spool.write(np.array(cells, float))
            except ValueError as error:
                raise RtsleepError(
                    f"Line {number} of '{path}' does not fit its header ({str(error)[:80]}); "
                    "check SkipLines, SkipColumns and DecimalSymbol."
                ) from None
    return spool


def _read_sections(path: Path, limit: int) -> dict[str, dict[str, str]]:
    """The `key=value` lines under each `[section]`, with folded keys and section names."""
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, read_text(path, limit).split("\n")):
        key, equals, value = line.partition("=")
        if heading := re.fullmatch(r"\[(.*)\]", line):
            entries = sections.setdefault(fold(heading[1]), {})
        elif equals and not line.startswith(";"):
            entries[fold(key)] = value.strip().strip('"')
    return sections


def _number(path: Path, header: dict[str, str], key: str) -> float:
    value = parse_number(header.get(fold(key), ""))
    if value is None or value <= 0:
        raise damaged(path, f"it is no BrainVision header with a {key} above 0")
    return value


def _choice(path: Path, header: dict[str, str], key: str, *known: str) -> str:
    if (value := fold(header.get(fold(key), ""))) not in known:
        raise RtsleepError(
            f"In '{path}', {key} is neither {' nor '.join(map(str.upper, known))}; correct it, or "
            "export the recording as EDF."
        )
    return value


def _channel(path: Path, lines: dict[str, str], number: int, rate: float) -> tuple[Channel, float]:
    """A channel, and how many of its unit one stored step is."""
    if (line := lines.get(f"ch{number}")) is None:
        raise damaged(path, f"it has no line Ch{number}")
    label, _, step, unit, *_ = map(str.strip, f"{line},,,".split(","))
    if parse_number(unit) is not None:
        raise RtsleepError(
            f"Ch{number} of '{path}' has a decimal comma in its resolution; write a point."
        )
    if not (resolution := parse_number(step or "1")):
        raise damaged(path, f"Ch{number} has '{step[:20]}' as its resolution")
    unit = _UNITS.get(fold(unit), unit)
    kind = "" if unit in _UNITS.values() else "misc"
    return Channel(label.replace(r"\1", ","), unit, rate, kind), resolution


def _named_file(header: Path, name: str, *endings: str) -> Path | None:
    """The file that the header names or, if the files were renamed, the one named like it."""
    name = PureWindowsPath(name.replace("$b", header.stem)).name
    if name and (named := header.with_name(name)).is_file():
        return named
    found = beside(header, *endings)
    if name and found:
        _log.warning("'%s' names '%s', which is not there; reading '%s'.", header, name, found.name)
    return found


def _read_markers(header: Path, name: str) -> list[_Marker]:
    if (path := _named_file(header, name, ".vmrk", ".amrk")) is None:
        if name:
            _log.warning("'%s' is missing, so the start and any pauses are unknown.", name)
        return []
    markers, untimed = [], 0
    for key, line in _read_sections(path, MAX_HYPNOGRAM_BYTES).get("marker infos", {}).items():
        kind, text, point, length, _, stamp, *_ = map(str.strip, f"{line},,,,,".split(","))
        if (first := parse_number(point)) is None:
            raise damaged(path, f"{key.title()} has '{point[:20]}' as its position")
        starts_segment, time = fold(kind) == _NEW_SEGMENT, None
        if starts_segment:
            with suppress(ValueError):  # anonymised files have zeros
                time = datetime.strptime(stamp[:_STAMP_DIGITS], "%Y%m%d%H%M%S%f")
            untimed += time is None and first > 1
        markers.append(
            _Marker(
                index=max(int(first) - 1, 0),
                length=int(parse_number(length) or 0),
                text=(text or kind).replace(r"\1", ","),
                starts_segment=starts_segment,
                time=time,
            )
        )
    if untimed:
        _log.warning("'%s' has %d pause(s) of unknown length, which are joined.", path, untimed)
    return sorted(markers, key=lambda marker: marker.index)


def _segments(timed: list[tuple[int, datetime]], count: int, rate: float) -> list[Stretch]:
    """Lay `count` samples out in time, given each segment's first sample and start."""
    stretches, index, position = [], 0, 0
    for (earlier, earlier_time), (later, later_time) in pairwise(timed):
        gap = (later_time - earlier_time).total_seconds() - (later - earlier) / rate
        if gap >= _LEAST_GAP_SECONDS and index < later < count:
            stretches.append(Stretch(index, position, later - index))
            position += later - index + round(gap * rate)
            index = later
    return [*stretches, Stretch(index, position, count - index)]

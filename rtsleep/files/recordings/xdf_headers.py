"""What an XDF file says of its streams, read without their samples.

pyxdf's own listing leaves out the channels, and fails on a file that was cut off.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from io import BufferedIOBase
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import damaged
from rtsleep.files.recordings.formats import GZIP, first_bytes
from rtsleep.files.text import parse_number
from rtsleep.limits import MAX_CHANNELS, MAX_XDF_HEADER_BYTES
from rtsleep.signal.channels import Channel

_LENGTH_WIDTHS = (1, 4, 8)
_LONGEST_LABEL = 80


class _Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4


@dataclass
class Stream:
    """One stream. `joined` is the recorder's clock when it first measured this stream's."""

    number: int
    name: str
    content: str
    sampling_frequency: float
    is_text: bool
    channel_count: int
    channels: tuple[Channel, ...]
    has_samples: bool = False
    joined: float | None = None


@dataclass
class Headers:
    """`created` is when the recorder began, if it says."""

    created: datetime | None = None
    streams: dict[int, Stream] = field(default_factory=dict)


def open_xdf(path: Path) -> BufferedIOBase:
    return gzip.open(path, "rb") if first_bytes(path).startswith(GZIP) else path.open("rb")


def read_headers(path: Path) -> Headers:
    """Read up to the end, or to the first damage. pyxdf gets past that when it reads samples."""
    headers = Headers()
    with open_xdf(path) as file, suppress(EOFError, struct.error, zlib.error, gzip.BadGzipFile):
        if file.read(4) != b"XDF:":
            raise RtsleepError(f"'{path}' is not an XDF file; check that it is the recording.")
        for tag, length in _chunks(file):
            if tag == _Tag.FILE_HEADER:
                with suppress(ValueError):
                    created = _text(_xml(path, file, length), "datetime")
                    headers.created = datetime.fromisoformat(created)
            elif tag in (_Tag.STREAM_HEADER, _Tag.SAMPLES, _Tag.CLOCK_OFFSET):
                (number,) = struct.unpack("<I", file.read(4))
                if tag == _Tag.STREAM_HEADER:
                    headers.streams[number] = _stream(path, number, _xml(path, file, length - 4))
                elif stream := headers.streams.get(number):
                    _note(path, stream, tag, file, length)
    return headers


def _chunks(file: BufferedIOBase) -> Iterator[tuple[int, int]]:
    """Yield each chunk's tag and length, with the file at its content."""
    while 2 <= (length := _length(file)) < 2**40:
        end = file.tell() + length
        yield int.from_bytes(file.read(2), "little"), length - 2
        file.seek(end)


def _length(file: BufferedIOBase) -> int:
    width = int.from_bytes(file.read(1))
    return int.from_bytes(file.read(width), "little") if width in _LENGTH_WIDTHS else 0


def _note(path: Path, stream: Stream, tag: int, file: BufferedIOBase, length: int) -> None:
    if tag == _Tag.SAMPLES:
        count = _length(file)
        if count > length:  # pyxdf would make room for them all
            raise damaged(path, f"it claims {count:,} samples in {length:,} bytes")
        stream.has_samples |= count > 0
    elif stream.joined is None:
        measured, offset = struct.unpack("<dd", file.read(16))
        stream.joined = measured + offset


def _xml(path: Path, file: BufferedIOBase, length: int) -> Element:
    if not 0 <= length <= MAX_XDF_HEADER_BYTES:
        limit = MAX_XDF_HEADER_BYTES >> 20
        raise damaged(path, f"it claims a header of {length:,} bytes, and the limit is {limit} MB")
    try:
        return fromstring(file.read(length).decode("utf-8", "replace"), forbid_dtd=True)
    except (ParseError, ValueError):
        raise damaged(path, "a header is not plain XML") from None


def _text(element: Element, key: str) -> str:
    return " ".join((element.findtext(key) or "").split())[:_LONGEST_LABEL]


def _stream(path: Path, number: int, info: Element) -> Stream:
    rate, count = (parse_number(_text(info, key)) for key in ("nominal_srate", "channel_count"))
    if rate is None or count is None or rate < 0 or count < 0:
        raise damaged(path, "a stream has no rate or no number of channels")
    # Some amplifiers put their channels straight under <desc>.
    entries = info.findall("desc/channels/channel") or info.findall("desc/channel")
    channels = []
    for place in range(min(int(count), MAX_CHANNELS)):
        entry = entries[place] if place < len(entries) else Element("channel")
        label = _text(entry, "label") or _text(entry, "name") or f"Channel {place + 1}"
        channels.append(Channel(label, _text(entry, "unit"), rate, _text(entry, "type")))
    return Stream(
        number=number,
        name=_text(info, "name"),
        content=_text(info, "type"),
        sampling_frequency=rate,
        is_text=_text(info, "channel_format") == "string",
        channel_count=int(count),
        channels=tuple(channels),
    )

"""What an XDF file says of its streams, read without their samples.

pyxdf's own listing leaves out the channels, and fails on a file that was cut off.
"""

import math
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import IntEnum
from io import BufferedIOBase
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import damaged
from rtsleep.files.recordings.xdf_bytes import open_xdf
from rtsleep.files.text import parse_number
from rtsleep.limits import MAX_CHANNELS, MAX_SECONDS, MAX_XDF_HEADER_BYTES
from rtsleep.signal.channels import Channel

_LENGTH_WIDTHS = (1, 4, 8)
_LONGEST_CHUNK_BYTES = 2**40
_LONGEST_LABEL = 80
#: LabRecorder measures a stream's clock this long after it joins, and as often from then on.
_MEASURING_SECONDS = 5
_SAME_TIME_SECONDS = 2 * _MEASURING_SECONDS


class _Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4


@dataclass
class Stream:
    """One stream. `joined` is the recorder's clock when it first measured this stream's.

    `first_stamp` is that of its first sample, by its own clock, which is `offset` behind the
    recorder's. `first_written` is about the recorder's clock when it wrote that sample.
    """

    number: int
    name: str
    content: str
    sampling_frequency: float
    is_text: bool
    channel_count: int
    channels: tuple[Channel, ...]
    has_samples: bool = False
    joined: float | None = None
    offset: float = 0.0
    first_stamp: float = math.nan
    first_written: float = math.nan


@dataclass
class Headers:
    """`created` is when the recorder began, if it says.

    `whole_bytes` is where pyxdf must stop, if the file is cut off where that would make it fail.
    """

    created: datetime | None = None
    streams: dict[int, Stream] = field(default_factory=dict)
    whole_bytes: int | None = None

    def start_of(self, stream: Stream) -> datetime | None:
        """When the recorder began, or when the stream's samples did if that was later."""
        if self.created is None or stream.joined is None:
            return self.created
        joinings = [other.joined for other in self.streams.values() if other.joined is not None]
        began = stream.first_stamp + stream.offset
        # A sender may stamp by any clock, so its stamp must fit the sample's place in the file.
        if not abs(began - stream.first_written) < _SAME_TIME_SECONDS:
            began = stream.joined - _MEASURING_SECONDS
        seconds = began - (min(joinings) - _MEASURING_SECONDS)
        is_late = _SAME_TIME_SECONDS < seconds < MAX_SECONDS
        return self.created + timedelta(seconds=seconds) if is_late else self.created


def read_headers(path: Path) -> Headers:
    """Read up to the end, or to the first damage. pyxdf gets past that when it reads samples."""
    headers, clock = Headers(), math.nan  # the recorder's, at the latest measurement
    with open_xdf(path) as file, suppress(zlib.error):
        if file.read(4) != b"XDF:":
            raise RtsleepError(f"'{path}' is not an XDF file; check that it is the recording.")
        start = file.tell()
        try:
            while 2 <= (length := _length(file)) < _LONGEST_CHUNK_BYTES:
                end = file.tell() + length
                (tag,) = _unpack(file, "<H")
                if tag == _Tag.FILE_HEADER:
                    headers.created = _created(_xml(path, file, length - 2))
                elif tag == _Tag.STREAM_HEADER:
                    (number,) = _unpack(file, "<I")
                    headers.streams[number] = _stream(path, number, _xml(path, file, length - 6))
                elif tag == _Tag.SAMPLES:
                    _note_samples(path, headers, file, length, clock)
                elif tag == _Tag.CLOCK_OFFSET:
                    clock = _note_offset(headers, file) or clock
                start = file.seek(end)
        except EOFError:
            headers.whole_bytes = start
    return headers


def _read(file: BufferedIOBase, count: int) -> bytes:
    if len(content := file.read(count)) < count:
        raise EOFError
    return content


def _unpack(file: BufferedIOBase, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, _read(file, struct.calcsize(layout)))


def _length(file: BufferedIOBase) -> int:
    width = int.from_bytes(file.read(1))
    return int.from_bytes(_read(file, width), "little") if width in _LENGTH_WIDTHS else 0


def _note_samples(
    path: Path, headers: Headers, file: BufferedIOBase, length: int, clock: float
) -> None:
    (number,), count = _unpack(file, "<I"), _length(file)
    if (stream := headers.streams.get(number)) is None or not count:
        return
    if count > length:  # pyxdf would make room for them all
        raise damaged(path, f"it claims {count:,} samples in {length:,} bytes")
    if not stream.has_samples and any(file.read(1)):  # a zero says that it has no stamp
        (stream.first_stamp,), stream.first_written = _unpack(file, "<d"), clock
    stream.has_samples = True


def _note_offset(headers: Headers, file: BufferedIOBase) -> float | None:
    """Gives the recorder's clock, unless the measurement failed."""
    number, measured, offset = _unpack(file, "<Idd")
    # LabRecorder also writes a measurement that timed out, with whatever its memory held.
    if (stream := headers.streams.get(number)) is None or not 1 < measured + offset < math.inf:
        return None
    if stream.joined is None:
        stream.joined, stream.offset = measured + offset, offset
    return measured + offset


def _xml(path: Path, file: BufferedIOBase, length: int) -> Element:
    if not 0 <= length <= MAX_XDF_HEADER_BYTES:
        limit = MAX_XDF_HEADER_BYTES >> 20
        raise damaged(path, f"it claims a header of {length:,} bytes, and the limit is {limit} MB")
    content = _read(file, length)
    try:
        text = content.decode()
    except UnicodeDecodeError:  # a sender on Windows may write µV in its own code page
        text = content.decode("cp1252", "replace")
    try:
        return fromstring(text, forbid_dtd=True)
    except (ParseError, ValueError):
        raise damaged(path, "a header is not plain XML") from None


def _created(info: Element) -> datetime | None:
    try:
        return datetime.fromisoformat(_text(info, "datetime"))
    except ValueError:
        return None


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

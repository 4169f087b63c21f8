"""The chunks of an XDF file, in their order: headers, samples and measurements of the clocks.

pyxdf is not used: it holds every sample, and forgets the order, which is all that says when the
recorder wrote a sample and which measurement of a restarted sender's clock belongs to it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml.ElementTree import fromstring
from numpy.lib.stride_tricks import sliding_window_view

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import damaged
from rtsleep.files.recordings.formats import GZIP, ZLIB, first_bytes
from rtsleep.files.text import parse_number
from rtsleep.limits import MAX_CHANNELS, MAX_UNPIECED_BYTES, MAX_XDF_HEADER_BYTES
from rtsleep.signal.channels import Channel

_TYPES = {
    "int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4",
    "double64": "<f8",
}  # fmt: skip
#: A recorder writes this now and then, so that a reader can find its place after damage.
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_EITHER_PACKING = 32 + zlib.MAX_WBITS
_PIECE_BYTES = 2**16
_LONGEST_LABEL = 80


class _Tag(IntEnum):
    DAMAGE = -1
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4


class Chunk(NamedTuple):
    """Samples that were written together. `values` has a row for each of the `stamps`."""

    place: int
    values: Any
    stamps: np.ndarray


@dataclass(unsafe_hash=True)
class Stream:
    """One stream. A place counts chunks: `places` are those of its first and last samples.

    Each of `measurements` is a place, the sender's clock, and how far the recorder's was ahead.
    """

    number: int
    name: str
    content: str
    sampling_frequency: float
    value_format: str
    channel_count: int
    channels: tuple[Channel, ...]
    measurements: list[tuple[int, float, float]] = field(default_factory=list, compare=False)
    places: tuple[int, int] | None = None

    @property
    def is_text(self) -> bool:
        return self.value_format == "string"


def read_headers(path: Path) -> tuple[datetime | None, list[Stream]]:
    """When the recorder began, if it says, and everything of each stream but its samples."""
    created, streams = None, {}
    for place, (tag, content) in enumerate(_chunks(path)):
        number, rest = int.from_bytes(content[:4], "little"), content[4:]
        if tag == _Tag.FILE_HEADER:
            with suppress(ValueError):
                created = datetime.fromisoformat(_text(_xml(path, content), "datetime"))
        elif tag == _Tag.STREAM_HEADER:
            streams[number] = _stream(path, number, _xml(path, rest))
        elif (stream := streams.get(number)) is None:
            continue
        elif tag == _Tag.SAMPLES and any(rest[1:]):  # else it counts none
            stream.places = (stream.places[0] if stream.places else place, place)
        elif tag == _Tag.CLOCK_OFFSET and len(rest) == struct.calcsize("<dd"):
            sender, offset = struct.unpack("<dd", rest)
            # LabRecorder also writes a measurement that timed out, with whatever its memory held.
            if 1 < sender + offset < math.inf:
                stream.measurements.append((place, sender, offset))
    return created, list(streams.values())


def read_samples(path: Path, stream: Stream) -> Iterator[Chunk | None]:
    """A stream's chunks, and None wherever the file is damaged or cut off."""
    if stream.value_format not in (*_TYPES, "string"):
        raise damaged(path, f"the stream '{stream.name}' has no format that XDF defines")
    own, previous = struct.pack("<I", stream.number), 0.0
    step = 1 / stream.sampling_frequency if stream.sampling_frequency else 0.0
    for place, (tag, content) in enumerate(_chunks(path)):
        if tag == _Tag.DAMAGE:
            yield None
        elif tag == _Tag.SAMPLES and content.startswith(own):
            try:
                values, stamps = _samples(content[4:], stream)
            except (ValueError, IndexError, struct.error):
                yield None
                continue
            if len(stamps):
                # A sample with no stamp follows the one before it at the declared rate.
                stamps, rows = np.append(previous, stamps), np.arange(len(stamps) + 1)
                stamped = np.maximum.accumulate(rows * np.isfinite(stamps))
                stamps = (stamps[stamped] + (rows - stamped) * step)[1:]
                previous = stamps[-1]
                yield Chunk(place, values, stamps)


def _pieces(path: Path) -> Iterator[bytes]:
    """The file's bytes, unpacked, up to where the packing is cut off or damaged."""
    is_packed = first_bytes(path).startswith((GZIP, ZLIB))
    unpacker = zlib.decompressobj(_EITHER_PACKING)
    with path.open("rb") as file, suppress(zlib.error):
        for piece in iter(partial(file.read, _PIECE_BYTES), b""):
            if not is_packed:
                yield piece
            while is_packed and piece:
                yield unpacker.decompress(piece, _PIECE_BYTES)
                piece = unpacker.unconsumed_tail
                if unpacker.eof:  # gzip allows several parts in a row
                    piece, unpacker = unpacker.unused_data, zlib.decompressobj(_EITHER_PACKING)
        yield unpacker.flush()


def _chunks(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each chunk's tag and content. After damage it goes on from the next boundary."""
    pieces, buffer = _pieces(path), bytearray()

    def has(count: int) -> bool:
        while len(buffer) < count and (piece := next(pieces, None)) is not None:
            buffer.extend(piece)
        return len(buffer) >= count

    if not has(4) or buffer[:4] != b"XDF:":
        raise RtsleepError(f"'{path}' is not an XDF file; check that it is the recording.")
    del buffer[:4]
    while has(1):
        length = start = 0
        with suppress(ValueError):
            has(1 + buffer[0])
            length, start = _length(buffer, 0)
        if 2 <= length <= MAX_UNPIECED_BYTES and has(start + length):
            tag = int.from_bytes(buffer[start : start + 2], "little")
            yield tag, bytes(buffer[start + 2 : start + length])
            del buffer[: start + length]
            continue
        yield _Tag.DAMAGE, b""
        while (found := buffer.find(_BOUNDARY)) < 0:
            del buffer[: -len(_BOUNDARY)]
            if not has(len(buffer) + 1):
                return
        del buffer[: found + len(_BOUNDARY)]


def _length(content: bytes | bytearray, at: int) -> tuple[int, int]:
    """A number that is written after its own width, and where it ends."""
    if at >= len(content) or content[at] not in (1, 4, 8):
        raise ValueError("no length")
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


def _samples(content: bytes, stream: Stream) -> tuple[Any, np.ndarray]:
    """The values and stamps of a chunk. A stamp that is left out is NaN."""
    count, at = _length(content, 0)
    size = 0 if stream.is_text else np.dtype(_TYPES[stream.value_format]).itemsize
    starts, stamps, texts = [], [], []
    for _ in range(count):
        has_stamp = content[at]
        stamps.append(struct.unpack_from("<d", content, at + 1)[0] if has_stamp else math.nan)
        at += 9 if has_stamp else 1
        starts.append(at)
        at += size * stream.channel_count
        for _ in range(0 if size else stream.channel_count):
            length, first = _length(content, at)
            at = first + length
            texts.append(content[first:at].decode(errors="replace"))
    if at != len(content):
        raise ValueError("the samples do not fill their chunk")
    if stream.is_text or not count:
        return np.array(texts, object).reshape(count, stream.channel_count), np.array(stamps)
    rows = sliding_window_view(np.frombuffer(content, np.uint8), size * stream.channel_count)
    return rows[starts].view(_TYPES[stream.value_format]), np.array(stamps)


def _xml(path: Path, content: bytes) -> Element:
    if len(content) > MAX_XDF_HEADER_BYTES:
        raise RtsleepError(
            f"'{path}' has a header over the limit of {MAX_XDF_HEADER_BYTES >> 20} MB; export "
            "the EEG as EDF."
        )
    try:
        text = content.decode()
    except UnicodeDecodeError:  # a sender on Windows may write µV in its own code page
        text = content.decode("cp1252", "replace")
    try:
        return fromstring(text, forbid_dtd=True)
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
        value_format=_text(info, "channel_format"),
        channel_count=int(count),
        channels=tuple(channels),
    )

"""Recognising rtsleep's own stages, which must never pass for an expert's."""

import gzip
import re
import zlib
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from rtsleep.files.recordings.formats import GZIP, first_bytes

#: Stands near the start of every hypnogram that is converted from rtsleep's own scores.
MACHINE_MARK = "scored-by-rtsleep"
_LOOKED_AT_BYTES = 2**14
_SCORES_HEADING = re.compile(rb"(^|[,;\t|])[ \"']*p_wake[ \"']*($|[,;\t|\r])", re.MULTILINE)


class Origin(Enum):
    """Where a file's stages come from."""

    SCORES = auto()
    CONVERTED_SCORES = auto()
    ELSEWHERE = auto()


def origin_of(path: Path) -> Origin:
    """A scores CSV is known by its `p_wake` heading, whatever other columns it has."""
    start = first_bytes(path, _LOOKED_AT_BYTES) if path.is_file() else b""
    if start.startswith(GZIP):
        with suppress(EOFError, gzip.BadGzipFile, zlib.error), gzip.open(path) as file:
            start = file.read(_LOOKED_AT_BYTES)
    # Without these bytes, UTF-16 and text with a byte-order mark or hard spaces is ASCII.
    start = start.translate(None, bytes([0, *range(128, 256)])).lower()
    if _SCORES_HEADING.search(start):
        return Origin.SCORES
    return Origin.CONVERTED_SCORES if MACHINE_MARK.encode() in start else Origin.ELSEWHERE


def is_machine_scored(path: Path) -> bool:
    return origin_of(path) is not Origin.ELSEWHERE

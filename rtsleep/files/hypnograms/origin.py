"""Recognising rtsleep's own stages, which must never pass for an expert's."""

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from rtsleep.files.recordings.formats import GZIP, first_bytes

#: Stands near the start of every hypnogram that is converted from rtsleep's own scores.
MACHINE_MARK = "scored-by-rtsleep"
_LOOKED_AT_BYTES = 2**14
_SCORES_HEADING = re.compile(rb"(^|[,;\t|])[ \"']*p_wake[ \"']*($|[,;\t|\r])", re.MULTILINE)


def is_scores_csv(path: Path) -> bool:
    """It is known by its `p_wake` heading, whatever other columns it has."""
    return bool(_SCORES_HEADING.search(_start(path)))


def is_machine_scored(path: Path) -> bool:
    """Tell a scores CSV, or a file that was converted from one."""
    return is_scores_csv(path) or MACHINE_MARK.encode() in _start(path)


def _start(path: Path) -> bytes:
    start = first_bytes(path, _LOOKED_AT_BYTES) if path.is_file() else b""
    if start.startswith(GZIP):
        with suppress(EOFError, gzip.BadGzipFile, zlib.error), gzip.open(path) as file:
            start = file.read(_LOOKED_AT_BYTES)
    # Without these bytes, UTF-16 and text with a byte-order mark or hard spaces is ASCII.
    return start.translate(None, bytes([0, *range(128, 256)])).lower()

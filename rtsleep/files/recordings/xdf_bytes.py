"""The bytes of an XDF file, packed or not.

LabRecorder packs `.xdfz` with zlib, and other programs with gzip. pyxdf opens only the second, and
only when it is whole.
"""

import io
import sys
import zlib
from pathlib import Path
from typing import Any

from rtsleep.files.recordings.formats import GZIP, ZLIB, first_bytes

_EITHER_PACKING = 32 + zlib.MAX_WBITS
_PIECE_BYTES = 2**16


def open_xdf(path: Path, size: int | None = None) -> io.BufferedReader:
    """Open the file's unpacked content, or the first `size` bytes of that."""
    is_packed = first_bytes(path).startswith((GZIP, ZLIB))
    content = _Unpacked(path) if is_packed else io.FileIO(path)
    return io.BufferedReader(content if size is None else _Beginning(content, size))


class _View(io.RawIOBase):
    """Reads another file, and closes it."""

    def __init__(self, file: io.RawIOBase) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()


class _Beginning(_View):
    def __init__(self, file: io.RawIOBase, size: int) -> None:
        super().__init__(file)
        self._size = size

    def readinto(self, buffer: Any) -> int | None:
        return self._file.readinto(memoryview(buffer)[: max(0, self._size - self._file.tell())])

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)


class _Unpacked(_View):
    """It ends where the file was cut off. Going back unpacks it again from the start."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._rewind()

    def readinto(self, buffer: Any) -> int:
        content = self._unpack(len(buffer))
        buffer[: len(content)] = content
        return len(content)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        goal = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position}.get(whence, sys.maxsize)
        if goal < self._position:
            self._rewind()
        while self._position < goal and self._unpack(goal - self._position):
            pass
        return self._position

    def _rewind(self) -> None:
        self._file.seek(0)
        self._unpacker, self._position = zlib.decompressobj(_EITHER_PACKING), 0

    def _unpack(self, most: int) -> bytes:
        while True:
            packed = self._unpacker.unconsumed_tail
            if self._unpacker.eof:  # gzip allows several parts in a row
                packed = self._unpacker.unused_data + (self._file.read(len(GZIP)) or b"")
                if not packed.startswith(GZIP):
                    return b""
                self._unpacker = zlib.decompressobj(_EITHER_PACKING)
            packed = packed or self._file.read(_PIECE_BYTES) or b""
            content = self._unpacker.decompress(packed, min(most, _PIECE_BYTES))
            if content or not packed:
                self._position += len(content)
                return content

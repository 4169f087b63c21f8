"""Carrying the model's memory over a short restart, so that it need not warm up again.

It is no record, and so not in the journal: if the file is lost, the model only starts afresh.
"""

import io
import json
import math
import time
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.stager import ElectrodeMemory
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.disk import DiskQueue, write_whole

MEMORY_FILE, _FORMAT_VERSION = "memory.npz", 1
_CLOSING_SECONDS = 0.2


class CarriedMemory:
    """The newest memory of a patient's or a bed's model, kept in their `folder`.

    Only the same `model` gets it back, and only under the same `key`, which says whose EEG it is.
    """

    def __init__(
        self, folder: Path, model: str, disk: DiskQueue, local_time: Callable[[], datetime]
    ) -> None:
        self._path, self._model = folder / MEMORY_FILE, model
        self._disk, self._local_time = disk, local_time
        self._stored = b""
        with suppress(OSError):
            self._stored = self._path.read_bytes()

    def recall(self, key: str) -> dict[str, ElectrodeMemory]:
        """By electrode, with epochs counted from now. The stager forgets what is too old."""
        try:
            with np.load(io.BytesIO(self._stored)) as arrays:
                about = json.loads(str(arrays["about"]))
                age = self._local_time().timestamp() - about["time"]
                if about["key"] != [_FORMAT_VERSION, self._model, key] or age < 0:
                    return {}
                missed = math.ceil(age / EPOCH_SECONDS)
                return {
                    name: ElectrodeMemory(_joined(parts, arrays), epochs, last - missed - 1)
                    for name, (parts, epochs, last) in about["electrodes"].items()
                }
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            return {}

    def keep(self, key: str, memories: Mapping[str, ElectrodeMemory], epoch: int) -> None:
        """Call when `epoch` has been scored. It never waits for the disk."""
        arrays: dict[str, Any] = {}
        try:
            electrodes = {
                name: (_parted(memory, arrays), epochs, last - epoch)
                for name, (memory, epochs, last) in memories.items()
            }
        except TypeError:  # an outside model's memory may be anything
            return
        about = {"key": [_FORMAT_VERSION, self._model, key], "electrodes": electrodes}
        arrays["about"] = json.dumps({**about, "time": self._local_time().timestamp()})
        size = sum(np.asarray(each).nbytes for each in arrays.values())
        self._disk.submit(partial(self._write, arrays), size)

    def close(self) -> None:
        self._disk.close(time.monotonic() + _CLOSING_SECONDS)

    def _write(self, arrays: dict[str, Any]) -> None:
        content = io.BytesIO()
        np.savez(content, **arrays)
        with suppress(OSError):  # the next epoch tries again, and the journal raises the alarm
            write_whole(self._path, content.getvalue())


def _parted(memory: Any, arrays: dict[str, Any]) -> Any:
    """A memory as JSON, with each of its arrays put in `arrays` and named in its place."""
    if memory is None:
        return None
    if type(memory) is tuple:
        return [_parted(part, arrays) for part in memory]
    if not isinstance(memory, np.ndarray) or memory.dtype.hasobject:
        raise TypeError
    arrays[name := str(len(arrays))] = memory
    return name


def _joined(parts: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(parts, list):
        return tuple(_joined(part, arrays) for part in parts)
    return None if parts is None else arrays[parts]

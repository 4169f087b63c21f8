"""What every recording offers, whatever its format."""

import logging
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.limits import MAX_ANNOTATIONS, MAX_CHANNELS, MAX_DAYS, MAX_SECONDS
from rtsleep.signal.channels import Channel
from rtsleep.signal.eyelids import Eyelids

_log = logging.getLogger(__name__)

#: The one marker stream of a format that has annotations and no streams.
ANNOTATIONS = "annotations"
#: How many values a reader holds at a time.
BLOCK_VALUES = 2**20
_SPOOLED_IN_MEMORY_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Annotation:
    """An annotation or a marker. `onset` counts seconds from the first sample."""

    onset: float
    duration: float
    text: str


@dataclass(frozen=True)
class Stretch:
    """Samples with no gap: the place of the first in the file, and its position in time."""

    index: int
    position: int
    length: int

    @property
    def end(self) -> int:
        """The position after its last sample."""
        return self.position + self.length


class Spool:
    """Values in a temporary file, for a format that cannot be read from the middle."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock, self.size = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def write(self, values: np.ndarray) -> None:
        """Append. Everything is written before anything is read."""
        self.size += self._file.write(values.tobytes())

    def read(self, item: np.dtype, first: int, count: int) -> np.ndarray:
        with self._lock:
            self._file.seek(first * item.itemsize)
            return np.frombuffer(self._file.read(count * item.itemsize), item)


class Recording(ABC):
    """Channels, samples in pieces, and markers.

    A position counts samples from the first, missing ones included. A recording's seconds are
    positions over the declared rate.
    """

    path: Path
    channels: tuple[Channel, ...]
    #: False if the date of `start` was made up to hide the true one. Its time of day still holds.
    has_date = True
    #: Whether its marker streams are those of LSL, under their own names.
    is_from_lsl = False

    @property
    @abstractmethod
    def start(self) -> datetime | None:
        """The local time of the first sample, if the file knows it."""

    @property
    @abstractmethod
    def duration(self) -> float:
        """Seconds from the first sample to the last, gaps included."""

    @abstractmethod
    def blocks(self, indices: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (position of the first sample, values of shape (samples, channels)).

        The channels must share a rate. Values are in their declared units. Positions jump at gaps.
        """

    @abstractmethod
    def annotations(self) -> list[Annotation]:
        """Every annotation or marker that has text."""

    @property
    def title(self) -> str:
        """How a message names the recording."""
        return f"'{self.path}'"

    def is_readable(self, index: int) -> bool:
        """Tell whether the file says enough of a channel to read it."""
        return True

    def marker_streams(self) -> list[str]:
        """The names that `markers` takes."""
        return [ANNOTATIONS] if self.annotations() else []

    def markers(self, stream: str) -> list[Annotation]:
        """The markers of one stream, by its name or as `#2`, in order of time."""
        place = find_stream(self.marker_streams(), stream, "marker stream", self.path)
        markers = sorted(self._markers(place), key=lambda marker: marker.onset)
        if markers and not any(0 <= marker.onset <= self.duration for marker in markers):
            _log.warning("No marker of '%s' lies within the EEG of '%s'.", stream, self.path)
        return markers

    def eyelids(self, stream: str) -> Iterator[tuple[float, Eyelids]]:
        """What an eye tracker's stream showed in each half second, by the time of its end."""
        raise RtsleepError(
            f"{self.title} holds no tracker's stream '{stream}', as only an XDF file can; give "
            '--eyes-stream "" to score it without.'
        )

    def _markers(self, place: int) -> list[Annotation]:
        return self.annotations()


def list_streams(names: Sequence[str]) -> str:
    return ", ".join(f"#{number} '{name}'" for number, name in enumerate(names, 1)) or "none"


def find_stream(names: Sequence[str], wanted: str, kind: str, path: Path, flag: str = "") -> int:
    """The place of the one stream that `wanted` means: a name, or a number such as `#2`."""
    numbers = [f"#{number}" for number in range(1, len(names) + 1)]
    if wanted in numbers:
        return numbers.index(wanted)
    found = [place for place, name in enumerate(names) if name == wanted] or [
        place for place, name in enumerate(names) if name.casefold() == wanted.strip().casefold()
    ]
    if len(found) == 1:
        return found[0]
    problem = f"several {kind}s named" if found else f"no {kind}"
    raise RtsleepError(
        f"'{path}' has {problem} '{wanted}' (it has {list_streams(names)}); give "
        f'{flag or "one of them"} by name, or by number as in "#1".'
    )


def pieces(stretches: Sequence[Stretch], channel_count: int) -> Iterator[Stretch]:
    """Cut stretches into pieces that are small enough to hold."""
    most = max(1, BLOCK_VALUES // channel_count)
    for stretch in stretches:
        for first in range(0, stretch.length, most):
            length = min(most, stretch.length - first)
            yield Stretch(stretch.index + first, stretch.position + first, length)


def check_size(path: Path, *, channels: int = 1, seconds: float = 0, markers: int = 0) -> None:
    """Refuse a recording that is beyond the limits of docs/files.md."""
    if not 1 <= channels <= MAX_CHANNELS:
        problem = f"claims {channels:,} channels, and the limit is {MAX_CHANNELS:,}"
    elif not seconds <= MAX_SECONDS:
        problem = f"spans over the limit of {MAX_DAYS} days"
    elif markers > MAX_ANNOTATIONS:
        problem = f"has over {MAX_ANNOTATIONS:,} markers"
    else:
        return
    raise RtsleepError(f"'{path}' {problem}; export the part that you need.")


def damaged(path: Path, cause: str) -> RtsleepError:
    """The error for a file that is known to break its format."""
    return RtsleepError(f"'{path}' is damaged or cut off ({cause}); copy or export it again.")

"""One connection to a stream of EEG or eyelids."""

import math
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.live.amplifier.description import check_scorable, describe_stream
from rtsleep.live.amplifier.identity import Candidate
from rtsleep.live.amplifier.timeline import SenderClocks
from rtsleep.live.transport.liblsl import lsl
from rtsleep.live.transport.marker_streams import StreamLostError, connect
from rtsleep.live.transport.search import Sighting, named, search

_PIECE_SECONDS, _PIECE_VALUES = 5, 2**21
_QUEUE_BYTES, _LEAST_QUEUE_SECONDS = 2**26, 60
_SAMPLE_BYTES, _VALUE_BYTES = 64, 8  # as liblsl keeps them
_SEARCH_SECONDS = 2.0


class Pull(NamedTuple):
    """Samples in the stream's unit, with stamps as sent. `is_full` says that more may wait."""

    samples: np.ndarray
    stamps: np.ndarray
    clocks: SenderClocks
    is_full: bool


def only_stream(name: str, found: Sequence[Sighting]) -> Sighting:
    """The one stream found. Two are refused: either may be another patient."""
    if len(found) > 1:
        places = " and ".join(f"{stream.host} ('{stream.source}')" for stream in found)
        raise RtsleepError(
            f"Two streams are named '{name}', on {places}; give each amplifier its own stream name."
        )
    return found[0]


def connect_now(name: str) -> "Inlet":
    """Connect to a stream that must already be there."""
    if not (found := named(name, search(_SEARCH_SECONDS))):
        raise RtsleepError(f"No stream named '{name}' answers; start it, and see rtsleep streams.")
    try:
        return Inlet(only_stream(name, found))
    except StreamLostError as error:
        raise RtsleepError(f"The stream {error}.") from None


class Inlet:
    """Never reused after a loss, and never recovers by itself: liblsl would take a look-alike."""

    def __init__(self, stream: Sighting, check: Callable[[Any], None] = check_scorable) -> None:
        check(stream.info)
        rate, count = stream.info.nominal_srate(), stream.info.channel_count()
        # Room for a fast replay to run ahead, or for a minute of the largest amplifier.
        bytes_a_second = rate * (_SAMPLE_BYTES + _VALUE_BYTES * count)
        seconds = max(_LEAST_QUEUE_SECONDS, int(_QUEUE_BYTES / bytes_a_second))
        self._inlet = lsl().StreamInlet(stream.info, max_buflen=seconds, recover=False)
        self.most = math.ceil(min(_PIECE_SECONDS * rate, _PIECE_VALUES / count))
        self._buffer = np.empty((self.most, count), self._inlet.np_dtype)
        info, self._correction = connect(self._inlet, stream)
        self._created_at, self._is_local = info.created_at(), stream.host == socket.gethostname()
        self.description = describe_stream(info, stream.origin)
        self.candidate = Candidate(stream, self.description, self._created_at + self._correction)

    def pull(self, indices: Sequence[int], wanted: int, timeout: float) -> Pull | None:
        """Wait for `wanted` samples or `timeout`, then take all there is, up to `most`."""
        try:
            samples, stamps = self._inlet.pull_chunk(
                timeout, self.most, self._buffer, min(max(wanted, 1), self.most), as_numpy=True
            )
        except RuntimeError:
            raise StreamLostError from None
        if not len(stamps):
            return None
        with suppress(RuntimeError, TimeoutError):
            self._correction = self._inlet.time_correction(0.0)
        theirs = lsl().local_clock() - self._correction
        unix = time.time() if self._is_local else None
        clocks = SenderClocks(theirs, unix, theirs - self._created_at)
        is_full = len(stamps) == self.most
        return Pull(samples[:, indices].astype(float), np.array(stamps), clocks, is_full)

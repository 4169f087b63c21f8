"""One connection to an EEG stream."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.live.amplifier.description import check_scorable, describe_stream
from rtsleep.live.network import find_named, lsl

_CALL_SECONDS = 1.5
_PIECE_SECONDS = 5
_QUEUE_BYTES = 2**26
_CORRECTION_STEP = 0.005  # the estimate's own jitter is not worth following


class StreamLostError(Exception):
    """The stream ended or did not answer."""


def only_stream(name: str, found: Sequence[Any]) -> Any:
    """The one stream found. Two are refused: either may be another patient."""
    if len(found) > 1:
        places = " and ".join(f"{info.hostname()} ('{info.source_id()}')" for info in found)
        raise RtsleepError(
            f"Two streams are named '{name}', on {places}; give each amplifier its own stream name."
        )
    check_scorable(found[0])
    return found[0]


def connect_now(name: str) -> "Inlet":
    """Connect to a stream that must already be there."""
    with suppress(StreamLostError):
        if found := find_named(name, 2.0):
            return Inlet(only_stream(name, found))
    raise RtsleepError(f"No stream named '{name}' answers; start it, and see rtsleep streams.")


class Inlet:
    """Never reused after a loss, and never recovers by itself: liblsl would take a look-alike."""

    def __init__(self, info: Any) -> None:
        rate, count = info.nominal_srate(), info.channel_count()
        # Room for a fast replay to run ahead, or for a minute of the largest amplifier.
        seconds = max(60, int(_QUEUE_BYTES / (rate * (64 + 8 * count))))
        self._inlet = lsl().StreamInlet(info, max_buflen=seconds, recover=False)
        self.most = math.ceil(min(_PIECE_SECONDS * rate, 2**21 / count))
        self._buffer = np.empty((self.most, count), self._inlet.np_dtype)
        try:
            self.description = describe_stream(self._inlet.info(_CALL_SECONDS))
            self._correction = self._inlet.time_correction(2 * _CALL_SECONDS)
            self._inlet.open_stream(_CALL_SECONDS)
        except (RuntimeError, TimeoutError):
            raise StreamLostError from None
        self.opened_at = lsl().local_clock()

    def pull(
        self, indices: Sequence[int], wanted: int, timeout: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Wait for `wanted` samples or `timeout`, then take all there is, up to `most`.

        Gives the channels at `indices` in the stream's unit, and stamps on this machine's clock.
        """
        try:
            samples, stamps = self._inlet.pull_chunk(
                timeout, self.most, self._buffer, min(max(wanted, 1), self.most), as_numpy=True
            )
        except RuntimeError:
            raise StreamLostError from None
        with suppress(RuntimeError, TimeoutError):
            correction = self._inlet.time_correction(0.0)
            if abs(correction - self._correction) > _CORRECTION_STEP:
                self._correction = correction
        return samples[:, indices].astype(float), stamps + self._correction

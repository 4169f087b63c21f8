"""Finds a stream's blinks in the background, as the scorer would. It holds no Qt."""

import threading
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.base import Band
from rtsleep.live.amplifier.inlet import connect_now
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.signal.channels import Montage
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.eyes import BlinkDetector
from rtsleep.signal.faults import OK
from rtsleep.signal.frames import DELAY
from rtsleep.signal.units import UnitConverter
from rtsleep.stages import SCORING_FREQUENCY

#: A blink is found up to 2 s after its peak, and must then stay in sight for a while.
TRACE_SECONDS = 15
_BAND = Band(0.3, 20, 2)
_KEPT_SAMPLES = TRACE_SECONDS * SCORING_FREQUENCY
_PULL_SECONDS = 0.2


class Blinks(NamedTuple):
    """The newest `traces`, of shape (signals, samples) in µV at 100 Hz, and every blink so far.

    `peaks` are in seconds from the traces' end. `qualities` has each signal's.
    """

    traces: np.ndarray
    peaks: tuple[float, ...]
    qualities: tuple[str, ...]


class BlinkWatch:
    """The detector needs unbroken samples, so it has its own connection. No method blocks."""

    def __init__(self, stream: str, eyes: Montage, unit: str) -> None:
        self.source = (stream, eyes, unit)
        self.seen = Blinks(np.empty((len(eyes.labels), 0)), (), (OK,) * len(eyes.labels))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, args=self.source, daemon=True)
        self._thread.start()

    @property
    def has_ended(self) -> bool:
        """The stream was lost or refused. The preview of its EEG says why."""
        return not self._thread.is_alive()

    def close(self) -> None:
        self._stopping.set()

    def _follow(self, stream: str, eyes: Montage, unit: str) -> None:
        rate, units = eyes.sampling_frequency, UnitConverter(eyes.channels, unit)
        detector, conditioner = BlinkDetector(rate, len(eyes.labels)), Conditioner(rate, _BAND)
        alone = [BlinkDetector(rate, 1) for _ in eyes.labels]  # to say which electrode is bad
        peaks: list[float] = []
        qualities = list(self.seen.qualities)
        drawn = -DELAY  # samples of trace so far, which lags behind the signal
        with suppress(RtsleepError, StreamLostError):
            inlet = connect_now(stream)
            while not self._stopping.is_set():
                pull = inlet.pull(eyes.indices, inlet.most, _PULL_SECONDS)
                if pull is None or not len(signals := eyes.derive(units.push(pull.samples))):
                    continue
                peaks += [peak for frame in detector.push(signals) for peak in frame.blinks]
                for column, own in enumerate(alone):
                    for frame in own.push(signals[:, [column]]):
                        qualities[column] = frame.quality
                _, new = conditioner.push(np.ascontiguousarray(signals.T))
                drawn += new.shape[1]
                traces = np.hstack([self.seen.traces, new])[:, -_KEPT_SAMPLES:]
                from_end = tuple(at - drawn / SCORING_FREQUENCY for at in peaks)
                self.seen = Blinks(traces, from_end, tuple(qualities))

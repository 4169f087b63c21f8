"""A first look at a stream's channels, for `doctor` and the picker."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.base import Band
from rtsleep.live.amplifier.description import StreamDescription, check_scorable
from rtsleep.live.amplifier.inlet import connect_now
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.network import Network
from rtsleep.signal.channels import Channel, Montage
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.ecg import remove_new
from rtsleep.signal.eyes import BlinkDetector
from rtsleep.signal.faults import FAULTS, FILTERS, OK
from rtsleep.signal.frames import FRAMES_PER_SECOND
from rtsleep.signal.pipeline import Pipeline
from rtsleep.signal.quality import mains_waves
from rtsleep.signal.units import infer_unit
from rtsleep.stages import SCORING_FREQUENCY

_BAND = Band(0.5, None, 2)
_FAULTY_SHARE = 0.25  # of the checks
#: The quality of an ECG. The scorer needs 30 s to know one, and until then sees abnormal EEG.
HEARTBEAT = "heartbeat"
_PROBLEMS = {**FAULTS, HEARTBEAT: "the signal is a heartbeat (an ECG), not EEG"}
_LEFT_OF_AN_ECG = 0.5  # of its RMS, at most, once the beats are taken out
_SHORTEST_ECG = 4 * SCORING_FREQUENCY  # samples


@dataclass(frozen=True)
class Look:
    """`unit` is how the channel would be read: None if unclear. Sizes are in µV."""

    unit: str | None
    amplitude: float
    mains: float
    mains_frequency: int
    quality: str
    trace: np.ndarray

    @property
    def problem(self) -> str:
        """Why it could not be scored, or nothing."""
        if self.quality != OK:
            return _PROBLEMS[self.quality]
        return "" if self.unit else "its unit is unclear"


def look_at(channel: Channel, values: np.ndarray, unit: str | None = None) -> Look:
    """Judge a few seconds of one channel, as the scorer would."""
    rate = channel.sampling_frequency
    name, factor = infer_unit(channel, values, unit)
    microvolts = np.ascontiguousarray(values * factor)
    frames = [frame for (frame,) in Pipeline(rate, _BAND, ["eeg"]).push(microvolts[:, None])]
    quality = _usual([frame.fault for frame in frames], len(values) / rate * FRAMES_PER_SECOND)
    trace = Conditioner(rate, _BAND).push(microvolts[None])[1][0]
    if _is_ecg(trace):
        quality = HEARTBEAT
    elif frames and frames[-1].fault in FILTERS:  # that verdict needs all of the signal
        quality = frames[-1].fault
    waves = mains_waves(rate)
    length = waves.shape[1]
    halves = microvolts[: len(microvolts) // length * length].reshape(-1, length)
    with np.errstate(all="ignore"):
        parts = (halves - halves.mean(axis=1, keepdims=True)) @ waves.T
        hum = np.nan_to_num(np.median(np.hypot(parts[:, ::2], parts[:, 1::2]), axis=0))
    return Look(name, float(trace.std()), float(hum.max()), (50, 60)[hum.argmax()], quality, trace)


def _is_ecg(trace: np.ndarray) -> bool:
    rest = trace.copy()
    has_beats = len(trace) >= _SHORTEST_ECG and remove_new(rest) is not None
    return has_beats and rest.std() < _LEFT_OF_AN_ECG * trace.std()


def true_rate(stamps: np.ndarray) -> float | None:
    """Samples a second by the timestamps."""
    if not np.isfinite(stamps).all() or np.ptp(stamps) <= 0:
        return None
    return float(1 / np.polyfit(np.arange(len(stamps)), stamps - stamps[0], 1)[0])


def look_at_eyes(
    eyes: Montage, values: np.ndarray, unit: str | None = None
) -> list[tuple[str, str, int]]:
    """Each eye signal's label, quality and blinks, given the values of all the channels."""
    signals, looks = eyes.derive(values[:, eyes.indices]), []
    for label, (plus, _), signal in zip(eyes.labels, eyes.pairs, signals.T, strict=True):
        _, factor = infer_unit(eyes.channels[plus], signal, unit)
        frames = BlinkDetector(eyes.sampling_frequency, 1).push(signal[:, None] * factor)
        quality = _usual([frame.quality for frame in frames], len(frames))
        looks.append((label, quality, sum(len(frame.blinks) for frame in frames)))
    return looks


def _usual(qualities: Sequence[str], frames: float) -> str:
    """The commonest fault, if enough of so many frames have one."""
    faults = [quality for quality in qualities if quality != OK]
    is_faulty = faults and len(faults) >= _FAULTY_SHARE * frames
    return max(faults, key=faults.count) if is_faulty else OK


def look_at_electrodes(
    montage: Montage, kinds: Sequence[str], values: np.ndarray, unit: str | None = None
) -> list[tuple[str, Look]]:
    """Judge each signal that would be pooled, given the values of all the stream's channels.

    For a model of several `kinds`, that is the first alone.
    """
    signals = montage.derive(values[:, montage.indices])
    return [
        (montage.labels[n], look_at(montage.channels[montage.pairs[n][0]], signals[:, n], unit))
        for n in range(len(montage.labels) if len(kinds) == 1 else 1)
    ]


# The streams on offer and the newest seconds of one, gathered in the background for the picker.

PREVIEW_SECONDS = 6
_LEAST_SECONDS = 2  # of signal, to judge its unit by
_SILENCE_SECONDS, _PULL_SECONDS, _RETRY_SECONDS = 2.0, 0.3, 0.5


class Preview:
    """No method blocks."""

    def __init__(self) -> None:
        self._directory = Directory(Network())
        self._stopping = threading.Event()
        self._latest: tuple[StreamDescription, np.ndarray] | str = ""

    @property
    def names(self) -> list[str]:
        """The streams that could be scored."""
        names = set()
        self._directory.refresh(eager=True)
        for stream in self._directory.streams:
            with suppress(RtsleepError):
                check_scorable(stream.info)
                names.add(stream.name)
        return sorted(names)

    def watch(self, name: str) -> None:
        """Follow this stream from now on."""
        self._stopping.set()
        self._stopping, self._latest = threading.Event(), f"Connecting to '{name}'…"
        threading.Thread(target=self._follow, args=(name, self._stopping), daemon=True).start()

    def latest(self) -> tuple[StreamDescription, np.ndarray]:
        """The stream and its newest samples. Raises an error that says why, if there are none."""
        if isinstance(latest := self._latest, str):
            if latest:
                raise RtsleepError(latest)
            searching = "Searching. Start the amplifier's LSL program."
            raise RtsleepError("Choose a stream." if self.names else searching)
        return latest

    def close(self) -> None:
        self._stopping.set()

    def _follow(self, name: str, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self._listen(name, stopping)
            except (RtsleepError, StreamLostError) as error:
                silent = f"'{name}' sends nothing. Start the acquisition in its program."
                if not stopping.is_set():
                    self._latest = str(error) or silent
                stopping.wait(_RETRY_SECONDS)

    def _listen(self, name: str, stopping: threading.Event) -> None:
        inlet = connect_now(name)
        stream, heard_at = inlet.description, time.monotonic()
        every, kept = list(range(len(stream.channels))), np.empty((0, len(stream.channels)))
        while time.monotonic() - heard_at < _SILENCE_SECONDS:
            pull = inlet.pull(every, inlet.most, _PULL_SECONDS)
            if stopping.is_set():
                return
            if pull is None:
                continue
            heard_at = time.monotonic()
            most = int(PREVIEW_SECONDS * stream.sampling_frequency)
            kept = np.concatenate([kept, pull.samples])[-most:]
            if len(kept) > _LEAST_SECONDS * stream.sampling_frequency:
                self._latest = (stream, kept)
        raise StreamLostError

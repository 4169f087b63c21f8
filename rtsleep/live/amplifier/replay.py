"""A recording as an LSL stream."""

import hashlib
import math
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.opening import open_recording
from rtsleep.limits import MIN_FREQUENCY
from rtsleep.live.amplifier.description import REPLAY_SOURCE
from rtsleep.live.transport.liblsl import check_name, lsl

_TICK_SECONDS = 0.02
# LSL has no back-pressure: it drops what a receiver is too slow for. These rates are safe.
_MOST_SAMPLES_PER_SECOND, _MOST_VALUES_PER_SECOND, _MOST_SPEED = 150_000, 2_000_000, 1200
# An inlet loses what it has not yet read when its outlet goes. So the stream stays this long, and
# a second more for each 40 of its speed, at which a listener on a busy computer falls behind.
_LINGER_SECONDS, _SPEED_FOR_A_SECOND = 3.0, 40


class Replay:
    """Streams every channel at `rate`, or else the EEG's, with its label and declared unit.

    Samples are stamped on the nominal grid, so at more than real time the stamps run ahead of the
    clock. Gaps in the recording are kept.
    """

    def __init__(
        self, path: Path, name: str, speed: float = 1.0, rate: float | None = None, stream: str = ""
    ) -> None:
        check_name(name, "--name")
        if not speed > 0:
            raise RtsleepError(f"--speed is {speed:g}; give a number above 0, such as 1 or 30.")
        self.name, self._recording = name, open_recording(path, stream)
        channels = self._recording.channels
        usable = [
            n
            for n, c in enumerate(channels)
            if self._recording.is_readable(n) and c.sampling_frequency
        ]
        if not usable or not self._recording.duration:
            raise RtsleepError(f"'{path}' holds no signal; give the recording, not its hypnogram.")
        eeg = [n for n in usable if channels[n].kind == "eeg"] or usable
        rates = Counter(channels[n].sampling_frequency for n in eeg)
        self.rate = rate or max(rates, key=lambda own: (own >= MIN_FREQUENCY, rates[own], own))
        self.indices = [n for n in usable if channels[n].sampling_frequency == self.rate]
        self.channels = [channels[n] for n in self.indices]
        self.left_out = [c.label for n, c in enumerate(channels) if n not in self.indices]
        fastest = min(_MOST_SAMPLES_PER_SECOND, _MOST_VALUES_PER_SECOND / len(self.indices))
        self.speed = min(speed, _MOST_SPEED, max(fastest / self.rate, 1.0))
        self.duration = self._recording.duration
        self.sent = 0  # the position reached, gaps included
        self.pushed = 0  # samples
        self._outlet = self._open(path, stream)

    def _open(self, path: Path, stream: str) -> Any:
        # The same stream of the same file is the same source.
        digest = hashlib.sha256(bytes(path.resolve()) + stream.encode()).hexdigest()
        source = f"{REPLAY_SOURCE}-{digest[:12]}"
        info = lsl().StreamInfo(self.name, "EEG", len(self.channels), self.rate, "double64", source)
        info.desc().append_child_value("replay", "true")
        entries = info.desc().append_child("channels")
        for channel in self.channels:
            entry = entries.append_child("channel")
            entry.append_child_value("label", channel.label)
            entry.append_child_value("unit", channel.unit)
            entry.append_child_value("type", {"eeg": "EEG", "eog": "EOG"}.get(channel.kind, "Misc"))
        return lsl().StreamOutlet(info, max_buffered=math.ceil(max(60, 4 * self.speed)))

    def wait_for_listener(self, stop: threading.Event) -> None:
        """Wait, so that the first listener gets the first sample."""
        while not self._outlet.have_consumers() and not stop.wait(_TICK_SECONDS):
            pass

    def play(self, stop: threading.Event, start_at: float = 0.0) -> None:
        """Send the recording from `start_at` seconds on.

        Each push is timed from the start, so delays never add up.
        """
        clock = lsl().local_clock
        start, step = None, max(1, round(self.rate * self.speed * _TICK_SECONDS))
        for position, values in self._blocks(round(start_at * self.rate)):
            start = start or clock()  # finding the place may take a while
            for first in range(0, len(values), step):
                chunk = np.ascontiguousarray(values[first : first + step])
                last = (position + first + len(chunk) - 1) / self.rate
                if stop.wait(max(0.0, start + last / self.speed - clock())):
                    return
                self._outlet.push_chunk(chunk, start + last)
                self.sent = position + first + len(chunk)
                self.pushed += len(chunk)

    def _blocks(self, skipped: int) -> Iterator[tuple[int, np.ndarray]]:
        for position, values in self._recording.blocks(self.indices):
            if len(kept := values[max(0, skipped - position) :]):
                yield max(0, position - skipped), kept

    def close(self, stop: threading.Event) -> None:
        """Give listeners time to read the end, unless stopped, and withdraw the stream."""
        seconds = _LINGER_SECONDS + self.speed / _SPEED_FOR_A_SECOND
        for _ in range(round(seconds / _TICK_SECONDS)):
            if not self._outlet.have_consumers() or stop.wait(_TICK_SECONDS):
                break
        del self._outlet

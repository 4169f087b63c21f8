"""The streams on offer and the newest seconds of one, gathered in the background for the picker."""

import threading
import time
from contextlib import suppress

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.live.amplifier.description import StreamDescription, check_scorable
from rtsleep.live.amplifier.inlet import connect_now
from rtsleep.live.transport.directory import Directory
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.network import Network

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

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
            searching = (
                "Choose a stream."
                if self.names
                else "Searching. Start the amplifier's LSL program."
            )
            raise RtsleepError(latest or searching)
        return latest

    def close(self) -> None:
        self._stopping.set()

    def _follow(self, name: str, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self._listen(name, stopping)
            except (RtsleepError, StreamLostError) as error:
                if not stopping.is_set():
                    self._latest = (
                        str(error)
                        or f"'{name}' sends nothing. Start the acquisition in its program."
                    )
                stopping.wait(0.5)

    def _listen(self, name: str, stopping: threading.Event) -> None:
        inlet = connect_now(name)
        stream, heard_at = inlet.description, time.monotonic()
        every, kept = list(range(len(stream.channels))), np.empty((0, len(stream.channels)))
        while time.monotonic() - heard_at < 2:
            pull = inlet.pull(every, inlet.most, 0.3)
            if stopping.is_set():
                return
            if pull is None:
                continue
            heard_at = time.monotonic()
            kept = np.concatenate([kept, pull.samples])[
                -int(PREVIEW_SECONDS * stream.sampling_frequency) :
            ]
            if len(kept) > 2 * stream.sampling_frequency:
                self._latest = (stream, kept)
        raise StreamLostError

"""Waiting for a stream, and after a loss for the very same source, without blocking the loop."""

import threading
from contextlib import suppress

from rtsleep.errors import RtsleepError
from rtsleep.live.amplifier.description import StreamDescription, origin_of
from rtsleep.live.amplifier.inlet import Inlet, StreamLostError, only_stream
from rtsleep.live.network import find_named


class Finder:
    """Searches in a thread until it has an inlet. `status` says why it has none yet.

    With `known`, only that source with the same rate and channels will do.
    """

    def __init__(self, name: str, known: StreamDescription | None = None) -> None:
        self._name, self._known = name, known
        self.status = "the stream was lost" if known else f"waiting for the stream '{name}'"
        self._result: Inlet | Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="find stream", daemon=True)
        self._thread.start()

    def take(self, timeout: float) -> Inlet | None:
        """The inlet, if one is ready within `timeout`. A first connection's refusal is raised."""
        self._thread.join(timeout)
        if isinstance(self._result, Exception):
            raise self._result
        return self._result

    def close(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        try:
            while self._result is None and not self._stopping.is_set():
                with suppress(StreamLostError):
                    self._result = self._again(self._known) if self._known else self._first()
        except Exception as error:
            self._result = error

    def _first(self) -> Inlet | None:
        found = find_named(self._name)
        return Inlet(only_stream(self._name, found)) if found else None

    def _again(self, known: StreamDescription) -> Inlet | None:
        found = find_named(self._name)
        if not found:
            self.status = "the stream was lost"
        elif len(found) > 1:
            self.status = f"two streams are named '{self._name}'"
            self._stopping.wait(1)
        elif origin_of(found[0]) != known.origin:
            host, source = origin_of(found[0])
            self.status = f"the stream came back from another source ('{source}' on {host})"
        elif (rate := found[0].nominal_srate()) != known.sampling_frequency:
            self.status = (
                "the stream came back at another rate "
                f"({rate:g} Hz, not {known.sampling_frequency:g} Hz)"
            )
        else:
            with suppress(RtsleepError):
                inlet = Inlet(only_stream(self._name, found))
                if inlet.description == known:
                    return inlet
            self.status = "the stream came back with other channels or units"
        return None

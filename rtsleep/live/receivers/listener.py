"""Following a marker stream by name, through restarts, in a thread of its own."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rtsleep.live.network import SEARCH_SECONDS, lsl, quoted

_POLL_SECONDS = 0.1
_FORGET_SECONDS = 2.0
_QUEUE = 200  # markers; liblsl counts them in hundreds

#: (marker, when it was sent on this machine's LSL clock). None says that the stream is gone.
Hear = Callable[[str | None, float], None]


class MarkerListener:
    """Passes on the newest marker, and only while exactly one stream has the name."""

    def __init__(self, name: str, hear: Hear) -> None:
        self._query, self._hear = f"name={quoted(name)}", hear
        self._stopping = threading.Event()
        self.ambiguous = False
        self._thread = threading.Thread(target=self._run, name=f"listen to {name}", daemon=True)
        self._thread.start()

    def close(self, wait: bool = True) -> None:
        self._stopping.set()
        if wait:
            self._thread.join(2 * SEARCH_SECONDS)

    def _run(self) -> None:
        resolver = lsl().ContinuousResolver(pred=self._query, forget_after=_FORGET_SECONDS)
        self._stopping.wait(SEARCH_SECONDS)  # a twin must have time to answer
        while not self._stopping.is_set():
            if (info := self._only(resolver)) is not None:
                # pylsl's errors are RuntimeErrors; a stranger may send bytes that are not text.
                with suppress(RuntimeError, TimeoutError, UnicodeError):
                    self._follow(info, resolver)
                self._hear(None, 0.0)
            self._stopping.wait(_POLL_SECONDS)

    def _only(self, resolver: Any) -> Any:
        found = resolver.results()
        self.ambiguous = len(found) > 1
        return found[0] if len(found) == 1 else None

    def _follow(self, info: Any, resolver: Any) -> None:
        inlet = lsl().StreamInlet(info, max_buflen=_QUEUE // 100, recover=False)
        inlet.time_correction(2 * SEARCH_SECONDS)  # the first estimate is slow; later ones are not
        inlet.open_stream(SEARCH_SECONDS)
        while not self._stopping.is_set():
            samples, stamps = inlet.pull_chunk(_POLL_SECONDS, _QUEUE + 1, min_samples=1)
            current = self._only(resolver)
            if self.ambiguous or (current is not None and current.uid() != info.uid()):
                return
            if samples:  # only the newest counts: an OPEN may already have been overtaken
                self._hear(str(samples[-1][0]), stamps[-1] + inlet.time_correction(SEARCH_SECONDS))

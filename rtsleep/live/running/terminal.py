"""Printing from a live job. A paused console or a full pipe must not stop the loop."""

import logging
import queue
import sys
import threading
from contextlib import suppress
from typing import Self, TextIO

from rtsleep.live.events import Event, Stimulated
from rtsleep.scorer import EpochScore

_CLOSING_SECONDS = 0.5
_MOST_WAITING = 20_000  # lines: a week of epochs


def epoch_line(score: EpochScore) -> str:
    """One epoch, for people."""
    minutes, seconds = divmod(round(score.onset), 60)
    p_wake = "   -" if score.p_wake is None else f"{score.p_wake:.2f}"
    return (
        f"epoch {score.epoch:<5} {minutes // 60:02}:{minutes % 60:02}:{seconds:02}  "
        f"{score.stage:<5} "
        f"p_wake {p_wake}  quality {score.quality:<11} gate {score.gate:<6} ({score.reason})"
        f"{'  warming up' if score.warming_up else ''}"
    )


class Terminal(logging.Handler):
    """Within its `with`, the log and `show` are printed by a thread."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[tuple[TextIO, str] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._print, name="terminal", daemon=True)
        self._logger = logging.getLogger("rtsleep")

    def __enter__(self) -> Self:
        self._usual, self._logger.handlers = self._logger.handlers, [self]
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._logger.handlers = self._usual
        self._lines.put(None)
        self._thread.join(_CLOSING_SECONDS)

    def emit(self, record: logging.LogRecord) -> None:
        self._put(sys.stderr, record.getMessage())

    def show(self, event: Event) -> None:
        """Print a line for each epoch, and among the messages one for each stimulus."""
        if isinstance(event, EpochScore):
            self._put(sys.stdout, epoch_line(event))
        elif isinstance(event, Stimulated):
            onset, seconds, label, _ = event.stimulus
            length = f"for {seconds:g}" if event.met else f"ended after {seconds:.1f}"
            named = f": {label}" if label else ""
            self._put(sys.stderr, f"Stimulus at {onset:.0f} s, {length} s{named}")

    def _put(self, stream: TextIO, line: str) -> None:
        if self._lines.qsize() < _MOST_WAITING:
            self._lines.put((stream, line))

    def _print(self) -> None:
        while (item := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                print(item[1], file=item[0], flush=True)

"""The scorer behind a window, which can be started again: with new settings, or at a new place."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rtsleep.live.events import Ended, Event, Marked
from rtsleep.live.running.job import Job
from rtsleep.live.running.process import JobProcess
from rtsleep.records.holds import order_without_scorer
from rtsleep.records.marks import HOLD, RELEASE, Mark


class Scoring:
    """A job with no folder is recorded in `scratch`, to look back at, until `close`."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._scratch = tempfile.TemporaryDirectory(prefix="rtsleep-", ignore_cleanup_errors=True)
        self.scratch = Path(self._scratch.name)
        self.process: JobProcess | None = None
        self._unsent: list[Event] = []
        self._last_order: Mark | None = None

    def start(self, job: Job) -> None:
        self.stop()
        self.job, self._unsent = job, []
        folder = job.folder or self.scratch / str(time.time_ns())
        self.process = JobProcess(replace(job, folder=folder))

    def stop(self) -> None:
        """A hold given just now may not have reached the scorer, so it is written from here."""
        if self.process is not None:
            self.process.stop()
            self.process, self._unsent = None, [Ended()]
            if self._last_order is not None and self._last_order.mark == HOLD:
                self._write(self._last_order)

    def events(self) -> Iterator[Event]:
        while self._unsent:
            yield self._unsent.pop()
        for event in self.process.events() if self.process else ():
            if isinstance(event, Marked) and event.mark == self._last_order:
                self._last_order = None
            yield event

    def send(self, mark: Mark) -> None:
        is_running = self.process is not None and self.process.ended is None
        if mark.mark in (HOLD, RELEASE):
            self._last_order = mark
            if not is_running:
                self._write(mark)
        if self.process is not None:
            self.process.send(mark)

    def close(self) -> None:
        self.stop()
        self._scratch.cleanup()

    def _write(self, order: Mark) -> None:
        self._last_order = None
        order_without_scorer(self.job.owners(), order.mark == HOLD, order.by, order.text)

"""A job in a process of its own, so that a busy or frozen window cannot delay the gate."""

import logging
import multiprocessing
import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rtsleep.errors import describe
from rtsleep.live.events import Ended, Event, Samples, Status
from rtsleep.live.running.job import Job, run_job
from rtsleep.live.running.terminal import Terminal
from rtsleep.live.transport.liblsl import forget_config
from rtsleep.records.marks import Mark
from rtsleep.system.interrupts import stop_on_signals

_MOST_WAITING = 500  # beyond this, events that only feed the picture are dropped
_STOPPING_SECONDS = 1.4


class JobProcess:
    """The window's end of a job. If this process dies, the job closes the gate and ends."""

    def __init__(self, job: Job) -> None:
        context = multiprocessing.get_context("spawn")
        self._events, events = context.Pipe(duplex=False)
        marks, self._marks = context.Pipe(duplex=False)
        self._process = context.Process(
            target=_serve, args=(job, events, marks), name="rtsleep scorer"
        )
        self._process.start()
        events.close()
        marks.close()
        self.pid = self._process.pid
        self.ended: Ended | None = None

    def events(self, seconds: float = 0.1) -> Iterator[Event]:
        """What has happened since the last call, for at most `seconds` of reading."""
        deadline = time.monotonic() + seconds
        while self.ended is None and time.monotonic() < deadline:
            try:
                if not self._events.poll():
                    return
                event = self._events.recv()
            except (EOFError, OSError):
                event = Ended("The scorer ended unexpectedly; log.txt in the session may say why.")
            if isinstance(event, Ended):
                self.ended = event
            yield event

    def send(self, mark: Mark) -> None:
        with suppress(OSError):
            self._marks.send(mark)

    def stop(self) -> None:
        """Ask the job to end, and wait briefly."""
        self._marks.close()
        self._events.close()
        self._process.join(_STOPPING_SECONDS)
        if self._process.is_alive():
            self._process.kill()
            self._process.join(_STOPPING_SECONDS)


def _serve(job: Job, events: Any, marks: Any) -> None:
    stop = stop_on_signals()
    outbox: queue.SimpleQueue[Event] = queue.SimpleQueue()
    gate = None

    def show(event: Event) -> None:
        nonlocal gate
        routine = isinstance(event, Samples) or (isinstance(event, Status) and event.gate == gate)
        gate = event.gate if isinstance(event, Status) else gate
        if not routine or outbox.qsize() < _MOST_WAITING:
            outbox.put(event)

    def receive(inbox: queue.SimpleQueue[Mark]) -> None:
        with suppress(EOFError, OSError):
            while True:
                inbox.put(marks.recv())
        stop.set()

    def send() -> None:
        with suppress(OSError):
            while not isinstance(event := outbox.get(), Ended):
                events.send(event)
            events.send(event)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    logging.getLogger("rtsleep").setLevel(logging.INFO)
    try:
        with Terminal():
            inbox = job.orders()
            threading.Thread(target=receive, args=(inbox,), daemon=True).start()
            run_job(job, show, stop, inbox)
        outbox.put(Ended())
    except Exception as error:
        outbox.put(Ended(describe(error)))
    sender.join()
    forget_config()
    os._exit(0)  # liblsl's threads may still be searching, and abort an orderly exit

"""Outside models, each in a process of its own, so that none can delay the heartbeat.

A thread would not do: native code can keep Python's lock, or crash, and a thread cannot be ended.
"""

import math
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from rtsleep.models.model import Memory, Model, ModelError
from rtsleep.models.outside import ask, in_brief, with_functions

#: A process has this long to load its model. One that is silent for longer is replaced.
HUNG_SECONDS = 60.0
_POLL_SECONDS = 0.02


class ModelProcesses:
    """`model` scores as the one given does, but raises `ModelError` once its time is up.

    Until the first `allow`, that is `HUNG_SECONDS` after it is first asked.
    """

    def __init__(self, model: Model) -> None:
        self._workers: list[_Worker] = []
        self._seconds, self._deadline = HUNG_SECONDS, math.inf
        self._meanwhile: Callable[[], None] = lambda: None
        self.model = with_functions(model, self._in_a_process)

    def allow(self, seconds: float, meanwhile: Callable[[], None]) -> None:
        """All that is asked until the next call has so long. `meanwhile` is called as it waits."""
        self._seconds, self._deadline, self._meanwhile = seconds, math.inf, meanwhile

    def close(self) -> None:
        for worker in self._workers:
            worker.end()

    def _in_a_process(self, model: Model) -> "_Worker":
        self._workers.append(_Worker(model, self._wait_for))
        return self._workers[-1]

    def _wait_for(self, pipe: Any, name: str) -> None:
        self._deadline = min(self._deadline, time.monotonic() + self._seconds)
        self._meanwhile()
        while not pipe.poll(_POLL_SECONDS):
            if time.monotonic() >= self._deadline:
                raise ModelError(f"'{name}' took over {self._seconds:.2g} s to answer")
            self._meanwhile()


class _Worker:
    """Stands in for one model's function. The process starts when it is first called."""

    def __init__(self, model: Model, wait_for: Callable[[Any, str], None]) -> None:
        self._model, self._wait_for = model, wait_for
        self._process: Any = None
        self._asked_at: float | None = None  # while it owes an answer

    def __call__(self, microvolts: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        is_owed_for = 0.0 if self._asked_at is None else time.monotonic() - self._asked_at
        if self._process is None or (is_owed_for > HUNG_SECONDS and not self._pipe.poll()):
            self._start()
        try:
            if self._asked_at is not None:  # its greeting, or an answer that came too late
                self._receive()
            self._pipe.send_bytes(pickle.dumps((microvolts, memory)))
            self._asked_at = time.monotonic()
            answer = pickle.loads(self._receive())
        except (EOFError, OSError):
            self._start()
            raise ModelError(f"'{self._model.name}' ended its process") from None
        if isinstance(answer, ModelError):
            raise answer
        return answer

    def end(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._pipe.close()

    def _start(self) -> None:
        self.end()
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(self._model, theirs), daemon=True)
        self._process.start()
        theirs.close()
        self._asked_at = time.monotonic()

    def _receive(self) -> bytes:
        self._wait_for(self._pipe, self._model.name)
        self._asked_at = None
        return self._pipe.recv_bytes()


def _serve(model: Model, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the scorer ends it
    threading.Thread(target=_end_with_the_scorer, daemon=True).start()
    with suppress(EOFError, OSError):
        pipe.send_bytes(b"")
        while True:
            pipe.send_bytes(_answer(model, pipe.recv_bytes()))


def _answer(model: Model, question: bytes) -> bytes:
    try:
        return pickle.dumps(ask(model, *pickle.loads(question)))
    except ModelError as error:
        return pickle.dumps(error)
    except Exception as error:
        failure = f"'{model.name}' has a memory that cannot be pickled: {in_brief(error)}"
        return pickle.dumps(ModelError(failure))


def _end_with_the_scorer() -> None:
    if scorer := multiprocessing.parent_process():
        scorer.join()
        os._exit(0)

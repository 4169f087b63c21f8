"""Outside models, each in a process of its own, so that none can delay the heartbeat.

A thread would not do: native code can keep Python's lock, or crash, and a thread cannot be ended.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import numpy as np

from rtsleep.models.model import Memory, Model, ModelError
from rtsleep.models.outside import in_brief, with_functions

#: All the answers of one turn must come in this time, for the loop reads no samples meanwhile.
ANSWER_SECONDS = 1.0
#: A process has this long to load its model. One that is silent for longer is replaced.
HUNG_SECONDS = 60.0
_POLL_SECONDS = 0.02


class ModelProcesses:
    """`model` scores as the one given does, but raises `ModelError` once its time is up.

    From the first turn on, `meanwhile` is called often while it waits. Before that, it is loading.
    """

    def __init__(self, model: Model, meanwhile: Callable[[], None]) -> None:
        self._meanwhile, self._is_loading = meanwhile, True
        self._waited = 0.0
        self._workers: list[_Worker] = []
        self.model = with_functions(model, self._in_a_process)

    def begin_turn(self) -> None:
        self._waited, self._is_loading = 0.0, False

    def close(self) -> None:
        for worker in self._workers:
            worker.end()

    def _in_a_process(self, model: Model) -> "_Worker":
        self._workers.append(_Worker(model, self._wait_for))
        return self._workers[-1]

    def _wait_for(self, answer: "Future[Any]", name: str) -> None:
        allowed = HUNG_SECONDS if self._is_loading else ANSWER_SECONDS
        while not answer.done():
            if self._waited >= allowed:
                raise ModelError(f"'{name}' took over {allowed:g} s to answer")
            began = time.monotonic()
            if not self._is_loading:
                self._meanwhile()
            wait([answer], _POLL_SECONDS)
            self._waited += time.monotonic() - began


class _Worker:
    """Stands in for one model's function. The process starts when it is first called."""

    def __init__(self, model: Model, wait_for: Callable[["Future[Any]", str], None]) -> None:
        self._model, self._wait_for = model, wait_for
        self._process: Any = None
        self._pipe: Any = None
        self._answer: Future[Any] | None = None  # to the last question
        self._asked_at = 0.0

    def __call__(self, microvolts: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        if self._answer is not None and time.monotonic() - self._asked_at < HUNG_SECONDS:
            self._wait_for(self._answer, self._model.name)  # one that is late is thrown away
        if self._answer is None or not self._answer.done() or self._answer.exception():
            self._start()
        self._answer, self._asked_at = Future(), time.monotonic()
        exchange = self._pipe, (microvolts, memory), self._answer
        threading.Thread(target=_exchange, args=exchange, daemon=True).start()
        self._wait_for(self._answer, self._model.name)
        if self._answer.exception():
            raise ModelError(f"'{self._model.name}' ended its process")
        if isinstance(answer := self._answer.result(), ModelError):
            raise answer
        return answer

    def end(self) -> None:
        if self._process is not None:
            self._process.kill()

    def _start(self) -> None:
        self.end()
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(self._model, theirs), daemon=True)
        self._process.start()
        theirs.close()


def _exchange(pipe: Any, question: object, answer: "Future[Any]") -> None:
    """In a thread, since a long message blocks until the other side has taken it."""
    try:
        pipe.send_bytes(pickle.dumps(question))
        answer.set_result(pickle.loads(pipe.recv_bytes()))
    except Exception as error:
        answer.set_exception(error)


def _serve(model: Model, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the scorer ends it
    threading.Thread(target=_end_with_the_scorer, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(_answer(model, pipe.recv_bytes()))


def _answer(model: Model, question: bytes) -> bytes:
    assert model.function is not None
    try:
        return pickle.dumps(model.function(*pickle.loads(question)))
    except ModelError as error:
        return pickle.dumps(error)
    except Exception as error:
        failure = f"'{model.name}' has a memory that cannot be pickled: {in_brief(error)}"
        return pickle.dumps(ModelError(failure))


def _end_with_the_scorer() -> None:
    if scorer := multiprocessing.parent_process():
        scorer.join()
        os._exit(0)

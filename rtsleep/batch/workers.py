"""Running one job for each of many files: on all cores, or on a Dask cluster."""

import logging
import os
import platform
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import track

from rtsleep.errors import RtsleepError, describe
from rtsleep.system.libraries import need

Item = TypeVar("Item")
Result = TypeVar("Result")
#: An item's place, its result or error, and the level and words of what its job logged elsewhere.
_Outcome = tuple[int, Any, list[tuple[int, str]]]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    """`jobs` processes (None for every core), or the cluster behind `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None

    def map(
        self, job: Callable[[Item], Result], items: Sequence[Item], title: str
    ) -> list[Result | RtsleepError]:
        """Give each item's result in order, or its error: one bad item does not stop the rest."""
        results = dict(self.as_finished(job, items, title))
        return [results[index] for index in range(len(items))]

    def as_finished(
        self, job: Callable[[Item], Result], items: Sequence[Item], title: str
    ) -> Iterator[tuple[int, Result | RtsleepError]]:
        """Yield each item's place with its result or error, as soon as it is there."""
        console, attempt = Console(stderr=True), partial(_attempt, job, _this_process())
        run = self._on_cluster if self.scheduler else self._here
        for index, result, messages in track(
            run(attempt, items), title, len(items), console=console, disable=len(items) < 2
        ):
            for level, message in messages:
                _log.log(level, "%s", message)
            yield index, result

    def _here(self, attempt: Callable[..., _Outcome], items: Sequence[Item]) -> Iterator[_Outcome]:
        if self.jobs == 1 or len(items) < 2:
            yield from (attempt(index, item) for index, item in enumerate(items))
            return
        from joblib import Parallel, cpu_count, delayed

        # In a batch, a finished item would wait for the others.
        count = min(self.jobs or cpu_count(), len(items))
        pool = Parallel(count, return_as="generator_unordered", batch_size=1)
        try:
            yield from pool(delayed(attempt)(index, item) for index, item in enumerate(items))
        except BrokenExecutor:
            raise RtsleepError(
                "A worker process was lost, perhaps for lack of memory; finished files are kept, "
                "so run again, with fewer --jobs."
            ) from None

    def _on_cluster(
        self, attempt: Callable[..., _Outcome], items: Sequence[Item]
    ) -> Iterator[_Outcome]:
        distributed = need("distributed", "dask", "--scheduler")
        try:
            client = distributed.Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise RtsleepError(
                f"No Dask scheduler answers at '{self.scheduler}'; check the address, such as "
                "tcp://host:8786."
            ) from None
        with client:
            futures = {
                client.submit(attempt, index, item, pure=False): index
                for index, item in enumerate(items)
            }
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    yield future.result()
                except distributed.KilledWorker:
                    lost = "A worker of the cluster was lost; give it more memory, and run again."
                    yield futures[future], RtsleepError(lost), []


class _Messages(logging.Handler):
    """Keeps what this thread logs. A worker process has no terminal that the user sees."""

    def __init__(self) -> None:
        super().__init__()
        self.kept: list[tuple[int, str]] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.kept.append((record.levelno, record.getMessage()))


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _attempt(
    job: Callable[[Item], Result], caller: tuple[str, int], index: int, item: Item
) -> _Outcome:
    logger, messages = logging.getLogger("rtsleep"), _Messages()
    if caller != _this_process():
        logger.setLevel(logging.INFO)
        logger.addHandler(messages)
    try:
        return index, job(item), messages.kept
    except Exception as error:
        return index, RtsleepError(describe(error)), messages.kept
    finally:
        logger.removeHandler(messages)

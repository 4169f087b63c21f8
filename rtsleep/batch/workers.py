"""Running one job for each of many files: on all cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import track

from rtsleep.errors import RtsleepError, describe
from rtsleep.system.extras import need

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """`jobs` processes (None for every core), or the cluster behind `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None

    def map(
        self, job: Callable[[Item], Result], items: Sequence[Item], title: str
    ) -> list[Result | RtsleepError]:
        """Give each item's result in order, or its error: one bad item does not stop the rest."""
        results: dict[int, Any] = {}
        console = Console(stderr=True)
        finished = self._on_cluster(job, items) if self.scheduler else self._here(job, items)
        results.update(track(finished, title, len(items), console=console, disable=len(items) < 2))
        return [results[index] for index in range(len(items))]

    def _here(self, job: Callable[[Item], Any], items: Sequence[Item]) -> Iterator[tuple[int, Any]]:
        if self.jobs == 1 or len(items) < 2:
            return (_attempt(job, index, item) for index, item in enumerate(items))
        from joblib import Parallel, cpu_count, delayed

        pool = Parallel(min(self.jobs or cpu_count(), len(items)), return_as="generator_unordered")
        return pool(delayed(_attempt)(job, index, item) for index, item in enumerate(items))

    def _on_cluster(
        self, job: Callable[[Item], Any], items: Sequence[Item]
    ) -> Iterator[tuple[int, Any]]:
        distributed = need("distributed", "dask", "--scheduler")
        try:
            client = distributed.Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise RtsleepError(
                f"No Dask scheduler answers at '{self.scheduler}'; check the address, such as "
                "tcp://host:8786."
            ) from None
        with client:
            futures = [client.submit(_attempt, job, *pair, pure=False) for pair in enumerate(items)]
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()


def _attempt(job: Callable[[Item], Result], index: int, item: Item) -> tuple[int, Any]:
    try:
        return index, job(item)
    except Exception as error:
        return index, error if isinstance(error, RtsleepError) else RtsleepError(describe(error))

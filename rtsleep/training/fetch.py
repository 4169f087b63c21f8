"""Downloading public sleep data sets from PhysioNet."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pooch
import requests
from rich.console import Console
from rich.progress import DownloadColumn, Progress, TransferSpeedColumn

from rtsleep.errors import RtsleepError, suggest

_log = logging.getLogger(__name__)
_CHECKSUMS = "SHA256SUMS.txt"


@dataclass(frozen=True)
class DataSet:
    """Where a set lies, and a pattern for its files whose first group is the subject's number."""

    url: str
    files: str


_SLEEP_EDF = "https://physionet.org/files/sleep-edfx/1.0.0/"
DATA_SETS = {
    "sleep-edf": DataSet(_SLEEP_EDF, r"sleep-cassette/SC4([0-9]{2})\w{3}-(PSG|Hypnogram)\.edf"),
    "sleep-edf-telemetry": DataSet(
        _SLEEP_EDF, r"sleep-telemetry/ST7([0-9]{2})\w{3}-(PSG|Hypnogram)\.edf"
    ),
    "hmc": DataSet(
        "https://physionet.org/files/hmc-sleep-staging/1.1/",
        r"recordings/SN([0-9]{3})(_sleepscoring)?\.edf",
    ),
}


class _Bar:
    """The little of tqdm's interface that pooch calls, on a rich progress bar."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._task, self.total = progress, progress.add_task(""), 0

    def start(self, title: str) -> None:
        self._progress.reset(self._task, description=title)

    def update(self, count: int) -> None:
        self._progress.update(self._task, advance=count, total=self.total or None)

    def reset(self) -> None:
        self._progress.reset(self._task)

    def close(self) -> None:
        self._progress.refresh()


def parse_subjects(text: str) -> set[int]:
    """Read a list such as `0-19,25`."""
    numbers: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:[-–]\s*([0-9]{1,3})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise RtsleepError(
                f"--subjects has '{part}'; give numbers and ranges, such as 0-19,25."
            )
        numbers.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return numbers


def fetch(name: str, out: Path, subjects: str | None = None, url: str | None = None) -> list[Path]:
    """Download a set's files, each checked against the published SHA-256. Good ones are kept."""
    if name not in DATA_SETS:
        raise RtsleepError(f"There is no data set '{name}'; {suggest(name, DATA_SETS)}")
    wanted = None if subjects is None else parse_subjects(subjects)
    base = (url or DATA_SETS[name].url).rstrip("/") + "/"
    listed = _listing(base, DATA_SETS[name].files)
    registry = {
        file: digest
        for file, (number, digest) in listed.items()
        if wanted is None or number in wanted
    }
    if not registry:
        numbers = [number for number, _ in listed.values()]
        raise RtsleepError(
            f"{name} has none of those subjects; they run from {min(numbers)} to {max(numbers)}."
        )
    if absent := sorted((wanted or set()) - {number for number, _ in listed.values()}):
        _log.warning("%s has no subject %s.", name, ", ".join(map(str, absent)))
    pooch.get_logger().setLevel(logging.WARNING)
    return _download(pooch.create(out, base, registry=registry), sorted(registry))


def _listing(base: str, pattern: str) -> dict[str, tuple[int, str]]:
    """Only names that fit the pattern are taken, so a server cannot choose where we write."""
    try:
        response = requests.get(base + _CHECKSUMS, timeout=30)
        response.raise_for_status()
    except requests.RequestException as error:
        raise RtsleepError(
            f"{base}{_CHECKSUMS} could not be fetched ({type(error).__name__}); check the "
            "connection and run the command again."
        ) from None
    lines = re.finditer(r"^([0-9a-f]{64})\s+\*?(?:\./)?(\S+)", response.text, re.MULTILINE)
    listed = {
        line[2]: (int(match[1]), line[1])
        for line in lines
        if (match := re.fullmatch(pattern, line[2]))
    }
    if not listed:
        raise RtsleepError(f"{base}{_CHECKSUMS} lists none of the set's files; check --url.")
    return listed


def _download(store: pooch.Pooch, files: Sequence[str]) -> list[Path]:
    paths = []
    columns = (*Progress.get_default_columns()[:2], DownloadColumn(), TransferSpeedColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        bar = _Bar(progress)
        downloader = pooch.HTTPDownloader(progressbar=bar, chunk_size=2**16, timeout=30)
        for number, file in enumerate(files, 1):
            bar.start(f"{number}/{len(files)} {Path(file).name}")
            try:
                paths.append(Path(store.fetch(file, downloader=downloader)))
            except (requests.RequestException, ValueError) as error:
                is_corrupt = isinstance(error, ValueError)
                cause = "its checksum is wrong" if is_corrupt else type(error).__name__
                _log.error("Failed: %s (%s).", file, cause)
    if len(paths) < len(files):
        raise RtsleepError(
            f"{len(files) - len(paths)} of {len(files)} files did not arrive whole; run the same "
            "command again to fetch just those."
        )
    return paths

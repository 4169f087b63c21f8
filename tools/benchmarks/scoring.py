"""Time scoring beside YASA in one run. Every figure is the best of a few turns, for both.

    python -m tools.benchmarks.scoring RECORDING [process] [night] [live] [electrodes] [--cpu]

process     a night by the command, from its launch, and its peak memory; needs Linux or macOS
night       a night, once everything is loaded
live        an epoch as it comes, for which YASA scores the trailing 20 minutes
electrodes  four electrodes against one
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import edfio
import numpy as np

from rtsleep import RtsleepError, Scorer, load_model, score_file
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.extras import need
from tools.benchmarks.timing import best, first_signal, recording_parser
from tools.public_data import chosen, run

LIVE_EPOCHS = 200
TRAILING_SECONDS = 20 * 60
YASA = (
    "import sys, mne, yasa; raw = mne.io.read_raw_edf(sys.argv[1], preload=True)\n"
    "yasa.SleepStaging(raw, eeg_name=raw.ch_names[0]).predict()"
)


@dataclass
class Bench:
    """The recording, and how to time work on it."""

    path: Path
    samples: np.ndarray
    rate: float
    clock: Callable[[], float]
    repeats: int

    def best(self, *works: Callable[[], object]) -> list[float]:
        return best(*works, clock=self.clock, repeats=self.repeats)

    def best_processes(self, *commands: list[object]) -> list[tuple[float, float]]:
        """For each line of Python's arguments, the milliseconds and peak MB of its best run."""
        turns = [[self._launch(each) for each in commands] for _ in range(min(self.repeats, 3))]
        return [min(runs) for runs in zip(*turns, strict=True)]

    def _launch(self, arguments: list[object]) -> tuple[float, float]:
        start, line = time.perf_counter(), [sys.executable, *map(str, arguments)]
        child = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(child.pid, 0)
        if status:
            raise RtsleepError(f"{' '.join(line)} failed; run it to see why.")
        by_clock = self.clock is time.perf_counter
        seconds = time.perf_counter() - start if by_clock else used.ru_utime + used.ru_stime
        return 1000 * seconds, used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)

    def live_samples(self) -> np.ndarray:
        return self.samples[: round(LIVE_EPOCHS * EPOCH_SECONDS * self.rate)]


def show(title: str, ours: float, theirs: float, unit: str = "ms") -> None:
    print(f"{title:44}{ours:9.2f} {unit}  YASA {theirs:8.1f} {unit} {theirs / ours:7.1f}x")


def read_with_mne(path: Path) -> object:
    mne = need("mne", "test", "This benchmark")
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    return mne.io.read_raw_edf(path, preload=True)


def score_with_yasa(raw: object) -> None:
    need("yasa", "test", "This benchmark").SleepStaging(raw, eeg_name=raw.ch_names[0]).predict()


def push_all(scorer: Callable[[], Scorer], pieces: list[np.ndarray]) -> None:
    push = scorer().push
    for piece in pieces:
        push(piece)


def half_seconds(samples: np.ndarray) -> list[np.ndarray]:
    return np.array_split(samples, 2 * EPOCH_SECONDS * LIVE_EPOCHS)


def process(bench: Bench) -> None:
    command = ["-m", "rtsleep", "score", bench.path, "--channel", "#1"]
    ours, theirs = bench.best_processes(command, ["-c", YASA, bench.path])
    show("a night, whole process", ours[0], theirs[0])
    show("a night, peak memory", ours[1], theirs[1], "MB")


def night(bench: Bench) -> None:
    ours = partial(score_file, bench.path, channel=1)
    show("a night, warm", *bench.best(ours, lambda: score_with_yasa(read_with_mne(bench.path))))


def live(bench: Bench) -> None:
    peer = partial(score_with_yasa, read_with_mne(bench.path).crop(0, TRAILING_SECONDS))
    epochs = np.array_split(bench.live_samples(), LIVE_EPOCHS)
    # An epoch comes at once but for its last sample, or in the half seconds that `run` takes.
    at_once = [piece for epoch in epochs for piece in (epoch[:-1], epoch[-1:])]
    default, jain = (partial(Scorer, bench.rate, load_model(n)) for n in ("default", "jain2021"))
    works = {
        "default: all work for an epoch": partial(push_all, default, at_once),
        "default: the same, in half seconds": partial(
            push_all, default, half_seconds(bench.live_samples())
        ),
        "jain2021: all work for an epoch": partial(push_all, jain, at_once),
    }
    *ours, theirs = bench.best(*works.values(), peer)
    for title, own in zip(works, ours, strict=True):
        show(title, own / LIVE_EPOCHS, theirs)


def electrodes(bench: Bench) -> None:
    def compare(title: str, one: float, four: float) -> None:
        print(f"{title:44}{one:9.0f} ms  four {four:8.0f} ms {four / one:7.2f}x")

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "four.edf"
        whole = bench.samples[: round(len(bench.samples) // bench.rate * bench.rate)]
        signals = [
            edfio.EdfSignal(whole, bench.rate, label=f"EEG {n}", physical_dimension="uV")
            for n in range(4)
        ]
        edfio.Edf(signals).write(path)
        command = ["-m", "rtsleep", "score", path, "--channel"]
        (one, _), (four, _) = bench.best_processes([*command, "#1"], [*command, "#1,#2,#3,#4"])
        compare("one electrode: a night, whole process", one, four)
        warm = (partial(score_file, path, channel=named) for named in ([1], [1, 2, 3, 4]))
        compare("one electrode: a night, warm", *bench.best(*warm))


def main() -> None:
    # Processes come first: a child's peak memory starts from that of its parent.
    parts = {part.__name__: part for part in (process, electrodes, night, live)}
    parser = recording_parser(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--repeats", type=int, default=5, help="turns; at most 3 for processes")
    arguments = parser.parse_intermixed_args()
    asked = chosen(arguments.parts, parts)
    samples, rate = first_signal(arguments.recording, LIVE_EPOCHS * EPOCH_SECONDS)
    bench = Bench(arguments.recording, samples, rate, arguments.clock, max(arguments.repeats, 1))
    for name in filter(asked.__contains__, parts):
        parts[name](bench)
        sys.stdout.flush()


if __name__ == "__main__":
    run(main)

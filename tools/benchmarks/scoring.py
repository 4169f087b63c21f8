"""Time scoring beside YASA in one run. Every figure is the best of a few turns, for both.

    python -m tools.benchmarks.scoring RECORDING [PART ...] [--cpu] [--release FOLDER]

compiling   the first start less the second, beside that of the rtsleep in FOLDER; one turn each
process     a night by the command, from its launch, and its peak memory
electrodes  four electrodes against one
night       a night, once everything is loaded
live        an epoch as it comes, for which YASA scores the trailing 20 minutes

The first three need Linux or macOS.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from rtsleep import RtsleepError, Scorer, load_model, score_file
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.libraries import need
from tools.benchmarks.timing import best, first_signal, recording_parser
from tools.public_data import chosen, run

LIVE_EPOCHS = 200
TRAILING_SECONDS = 20 * 60
YASA = (
    "import sys, mne, yasa; raw = mne.io.read_raw_edf(sys.argv[1], preload=True)\n"
    "yasa.SleepStaging(raw, eeg_name=raw.ch_names[0]).predict()"
)
WARM_UP = "import rtsleep.scorer as s\nfor name in {}: s.warm_up(s.load_model(name))"
#: A child's peak memory starts from its parent's, so a small process launches each command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


@dataclass
class Bench:
    """The recording, and how to time work on it."""

    path: Path
    samples: np.ndarray
    rate: float
    clock: Callable[[], float]
    repeats: int
    release: Path | None

    def best(self, *works: Callable[[], object]) -> list[float]:
        return best(*works, clock=self.clock, repeats=self.repeats)

    def best_processes(self, *commands: list[object]) -> list[tuple[float, float]]:
        """For each line of Python's arguments, the milliseconds and peak MB of its best run."""
        turns = [[self.launch(each) for each in commands] for _ in range(min(self.repeats, 3))]
        return [min(runs) for runs in zip(*turns, strict=True)]

    def launch(self, arguments: list[object], **options: Any) -> tuple[float, float]:
        """The milliseconds and the peak MB of one run of Python with these arguments."""
        line = [sys.executable, *map(str, arguments)]
        launched = [sys.executable, "-c", LAUNCHER, *line]
        result = subprocess.run(launched, capture_output=True, check=False, **options)
        if result.returncode:
            raise RtsleepError(f"{shlex.join(line)} failed; run it to see why.")
        by_clock, by_processor, peak = map(float, result.stdout.split())
        seconds = by_clock if self.clock is time.perf_counter else by_processor
        return 1000 * seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)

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


def compiling(bench: Bench) -> None:
    def seconds(folder: Path) -> list[float]:
        """For the default model, and then for the other shipped ones too."""
        with tempfile.TemporaryDirectory() as cache:
            options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
            added = []
            for models in (["default"], ["jain2021", "ganesan2020"]):
                command = ["-c", WARM_UP.format(models)]
                first, second = (bench.launch(command, **options)[0] for _ in range(2))
                added.append((first - second) / 1000)
        return np.cumsum(added).tolist()

    ours = seconds(Path(__file__).parents[2])
    theirs = seconds(bench.release) if bench.release else [None, None]
    titles = "compiling: default", "compiling: every shipped model"
    for title, own, other in zip(titles, ours, theirs, strict=True):
        beside = f"  release {other:6.1f} s {other / own:7.1f}x" if other else ""
        print(f"{title:44}{own:9.1f} s {beside}")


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
    parts = {part.__name__: part for part in (compiling, process, electrodes, night, live)}
    parser = recording_parser(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--repeats", type=int, default=5, help="turns; at most 3 for processes")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="another rtsleep's source")
    arguments = parser.parse_intermixed_args()
    if arguments.release and not (arguments.release / "rtsleep/scorer.py").is_file():
        raise RtsleepError(f"{arguments.release} has no rtsleep in it; give a release's checkout.")
    asked = chosen(arguments.parts, parts)
    samples, rate = first_signal(arguments.recording, LIVE_EPOCHS * EPOCH_SECONDS)
    repeats = max(arguments.repeats, 1)
    bench = Bench(arguments.recording, samples, rate, arguments.clock, repeats, arguments.release)
    for name in filter(asked.__contains__, parts):
        parts[name](bench)
        sys.stdout.flush()


if __name__ == "__main__":
    run(main)

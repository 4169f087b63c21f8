"""Measure the pooling of electrodes.

    python -m tools.validation.pooling DATA [rules] [pooled] [failures] [cost]
        [--model NAME] [--development]

rules     pooling rules side by side, on each electrode's own probabilities
pooled    the first channel alone against what `score` does without --channel
failures  how many stages stay the same when two of three electrodes fail
cost      processor time for four electrodes over that for one, in `Scorer` and as a command

Every other subject of each set, from the first, and the first half of the one whole night, are
the development part, on which the rule was chosen. The rest is reported unless --development is
given. The split does not know which subjects the model was trained on.
"""

import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, logit

from rtsleep import Gate, Scorer, load_model
from rtsleep.files.signals import Signals
from rtsleep.models.model import Model
from rtsleep.models.pooling import pool, pool_wake
from rtsleep.stager import EpochScore, stage_of
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE, is_sleep
from rtsleep.system.libraries import need
from tools.public_data import chosen, data_parser, require, run

SETS = ("headband", "awake/eegmat", "awake/ganglion", "awake/muse")
NIGHT = "sleep/ucd/ucddb018.edf"
SURE = Gate().settings.open_threshold
RULES: dict[str, Callable[[Sequence[float]], float]] = {
    "mean": lambda p: float(np.mean(p)),
    "median": lambda p: float(np.median(p)),
    "log odds": lambda p: float(expit(np.mean(logit(p)))),
    "lowest": min,
    "ours": pool_wake,
}


class Clip(NamedTuple):
    """Microvolts of shape (samples, electrodes), and the true stage of each epoch."""

    samples: np.ndarray
    rate: float
    truth: list[str]

    def scores(self, model: Model, columns: slice | int = slice(None)) -> list[EpochScore]:
        return Scorer(self.rate, model).push(self.samples[:, columns])


def read(path: Path) -> Clip:
    count = len(Signals(path).recording.channels)
    signals = Signals(path, [f"#{n + 1}" for n in range(count)], pool=count)
    samples = np.concatenate([block for _, block in signals.blocks()])
    with path.with_suffix(".hypnogram.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    truth = [r["stage"] for r in rows for _ in range(round(float(r["duration"]) / EPOCH_SECONDS))]
    return Clip(samples, signals.sampling_frequency, truth)


def read_part(folder: Path, development: bool) -> list[Clip]:
    def subject(path: Path) -> str:
        return path.stem.split("_")[0]

    paths = sorted(folder.glob("*.edf"))
    subjects = sorted(set(map(subject, paths)))[0 if development else 1 :: 2]
    return [read(path) for path in paths if subject(path) in subjects]


def half_night(data: Path, development: bool) -> Clip:
    night = read(data / NIGHT)
    middle = len(night.truth) // 2
    cut = round(middle * EPOCH_SECONDS * night.rate)
    if development:
        return Clip(night.samples[:cut], night.rate, night.truth[:middle])
    return Clip(night.samples[cut:], night.rate, night.truth[middle:])


def with_decoy(night: Clip, awake: Clip) -> Clip:
    """A night beside an electrode that always looks awake: another person's waking EEG."""
    times = np.arange(0, len(awake.samples) - 1, awake.rate / night.rate)
    decoy = np.interp(times, np.arange(len(awake.samples)), awake.samples[:, 0])
    there_and_back = np.resize(np.concatenate([decoy, decoy[::-1]]), len(night.samples))
    return night._replace(samples=np.column_stack([night.samples, there_and_back]))


def judged(name: str, clip: Clip, epochs: Sequence) -> list:
    """The epochs that count: wake in the awake sets, and sleep in the others."""
    pairs = zip(epochs, clip.truth, strict=False)
    return [x for x, truth in pairs if (truth == WAKE if "awake" in name else is_sleep(truth))]


def share(flags: Sequence[bool]) -> str:
    return f"{np.mean(flags):6.1%}"


def rules(sets: dict[str, list[Clip]], model: Model) -> None:
    def apply(rule: Callable[[Sequence[float]], float], own: list[np.ndarray]) -> np.ndarray:
        pooled, p_wake = pool(own), rule([one[0] for one in own])
        return np.array([p_wake, *(pooled[1:] * (1 - p_wake) / pooled[1:].sum())])

    for name, clips in sets.items():
        epochs = []
        for clip in clips:
            alone = [clip.scores(model, n) for n in range(clip.samples.shape[1])]
            for scores in judged(name, clip, list(zip(*alone, strict=True))):
                own = [np.array([*s.probabilities.values()]) for s in scores if s.probabilities]
                epochs += [own] if own else []
        print(f"{name}: {len(epochs)} epochs with a usable electrode")
        for label, rule in {"first": lambda p: p[0], **RULES}.items():
            pooled = [apply(rule, own) for own in epochs]
            stages = [stage_of(dict(zip(model.classes, p, strict=True))) for p in pooled]
            print(
                f"  {label:9} called W {share([stage == WAKE for stage in stages])}, "
                f"sure of it {share([p[0] >= SURE for p in pooled])}"
            )


def pooled(sets: dict[str, list[Clip]], model: Model) -> None:
    for name, clips in sets.items():
        for label, columns in (("first", slice(1)), ("pooled", slice(None))):
            nights = [clip.scores(model, columns) for clip in clips]
            scores = [s for c, n in zip(clips, nights, strict=True) for s in judged(name, c, n)]
            could_open = [score for score in scores if score.epoch]
            print(
                f"{name:15} {label:7}{len(scores):4} epochs: "
                f"called W {share([s.stage == WAKE for s in scores])}, "
                f"unscored {share([s.stage == UNSCORED for s in scores])}, "
                f"gate open {share([s.gate == 'open' for s in could_open])}"
            )


def failed_leads(length: int, rate: float) -> Iterator[np.ndarray]:
    """Ways to fail, in turn: dead, at a rail, lost, loose, and full of mains."""
    hiss = np.random.default_rng(0).normal(size=length)
    hum = 5000 * np.sin(2 * np.pi * 50 * np.arange(length) / rate) + 200 * hiss
    return cycle([0 * hiss, 0 * hiss + 3000, np.nan * hiss, 80 * hiss, hum])


def as_three(night: Clip) -> Clip:
    """One channel thrice, each with noise of its own at a fifth of the EEG's size."""
    noise = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=(3, len(night.samples))))
    size = 0.2 * 1.48 * np.median(np.abs(night.samples - np.median(night.samples)))
    return night._replace(samples=night.samples + size * noise.T / noise.std())


def failures(sets: dict[str, list[Clip]], model: Model) -> None:
    """Two fail 40 s in. Each of the three is the survivor in turn."""
    for name, clips in sets.items():
        as_intact, as_alone = [], []
        for number, clip in enumerate(c for c in clips if c.samples.shape[1] >= 3):
            clip, start = clip._replace(samples=clip.samples[:, :3]), round(40 * clip.rate)
            intact, ways = clip.scores(model), failed_leads(len(clip.samples) - start, clip.rate)
            for _ in range(number % 5):
                next(ways)
            for survivor in range(3):
                broken = clip._replace(samples=clip.samples.copy())
                for column in sorted({0, 1, 2} - {survivor}):
                    broken.samples[start:, column] = next(ways)
                runs = zip(broken.scores(model), intact, clip.scores(model, survivor), strict=True)
                for score, whole, alone in list(runs)[1:]:
                    if alone.probabilities:
                        as_intact.append(score.stage == whole.stage)
                        as_alone.append(score.stage == alone.stage)
        if as_intact:
            print(
                f"{name:15}{len(as_intact):5} epochs with a usable survivor: as all three "
                f"{share(as_intact)}, as the survivor alone {share(as_alone)}"
            )


def cost(night: Clip, model: Model) -> None:
    def work(count: int, chunk: int) -> float:
        samples = np.tile(night.samples[: round(3600 * night.rate)], count)
        scorer, start = Scorer(night.rate, model), time.process_time()
        for first in range(0, len(samples), chunk):
            scorer.push(samples[first : first + chunk])
        return 1000 * (time.process_time() - start)

    psutil = need("psutil", "test", "Measuring the cost")

    def command(path: Path, count: int) -> float:
        named = ",".join(f"#{n + 1}" for n in range(count))
        line = ["-m", "rtsleep", "score", path, "--channel", named, "--model", model.name]
        before = psutil.Process().cpu_times()
        subprocess.run([sys.executable, *line], capture_output=True, check=True)
        after = psutil.Process().cpu_times()
        user = after.children_user - before.children_user
        return 1000 * (user + after.children_system - before.children_system)

    with tempfile.TemporaryDirectory() as folder:
        path, hours = (
            Path(folder) / "night.edf",
            np.resize(night.samples, round(8 * 3600 * night.rate)),
        )
        edfio.Edf([edfio.EdfSignal(hours, night.rate, physical_dimension="uV")] * 4).write(path)
        for label, timed in (
            ("Scorer, an hour at once", partial(work, chunk=2**17)),
            ("Scorer, an hour in tenths of a second", partial(work, chunk=round(night.rate / 10))),
            ("rtsleep score, eight hours", partial(command, path)),
        ):
            one, four = np.min([[timed(1), timed(4)] for _ in range(3)], axis=0)
            print(f"{label}: one {one:.0f} ms, four {four:.0f} ms, ratio {four / one:.2f}")


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--model", default="default")
    parser.add_argument("--development", action="store_true")
    given = parser.parse_args()
    require(given.data, (*SETS, "sleep/ucd"))
    sets = {name: read_part(given.data / name, given.development) for name in SETS}
    night = half_night(given.data, given.development)
    decoyed = {"night + decoy": [with_decoy(night, awake) for awake in sets["awake/muse"][:3]]}
    parts = {
        "rules": partial(rules, sets | decoyed),
        "pooled": partial(pooled, sets | decoyed),
        "failures": partial(failures, sets | {"night, thrice": [as_three(night)]}),
        "cost": partial(cost, night),
    }
    for name in chosen(given.parts, parts):
        parts[name](load_model(given.model))


if __name__ == "__main__":
    run(main)

"""Compare the report's spindle detector with YASA's, at its defaults, on real sleep.

    python -m tools.validation.spindles DATA

Ours sees what it sees in a report: one cleaned epoch at a time, and only those with no fault. YASA
sees the whole recording and the experts' stages. Both are counted in the same epochs of non-REM
sleep. Two spindles match if they overlap, one to one. Our limits were chosen on `dynamo` alone.
"""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsleep.files.signals import Signals
from rtsleep.report.eeg import find_spindles, good_windows
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SECONDS, collapse
from rtsleep.system.libraries import need
from tools.public_data import SLEEP, data_parser, require, run

Spindles = list[tuple[float, float]]
BLOCK_EPOCHS = 20
NON_REM = ("N1", "N2", "N3")


class Comparison(NamedTuple):
    """Counts for each epoch that was compared, and how many spindles both found."""

    ours: np.ndarray
    theirs: np.ndarray
    matched: int

    @property
    def f1(self) -> float:
        return 2 * self.matched / (self.ours.sum() + self.theirs.sum())


def stages_of(path: Path) -> list[str]:
    with path.with_suffix(".hypnogram.tsv").open() as file:
        return [collapse(row["stage"], 5) for row in csv.DictReader(file, delimiter="\t")]


def compare(path: Path, wanted: tuple[str, ...] = NON_REM) -> Comparison:
    stages, signals = stages_of(path), Signals(path, ["1"])
    rate = signals.sampling_frequency
    scores = {
        epoch: EpochScore(epoch, epoch * EPOCH_SECONDS, stage, None, "ok", "closed", "")
        for epoch, stage in enumerate(stages)
        if stage in wanted
    }
    ours = {
        epoch: [
            (epoch * EPOCH_SECONDS + start, epoch * EPOCH_SECONDS + end)
            for start, end in find_spindles(windows[0])
        ]
        for epoch, windows in good_windows(signals.blocks(), rate, ["1"], scores)
    }
    samples = np.concatenate([block[:, 0] for _, block in signals.blocks()])
    is_non_rem = np.isin(stages, NON_REM)
    hypnogram = np.repeat(2 * is_non_rem, round(EPOCH_SECONDS * rate))
    yasa = need("yasa", "test", "The comparison with YASA")
    found = yasa.spindles_detect(samples[: len(hypnogram)], rate, hypno=hypnogram, verbose="error")
    theirs: dict[int, Spindles] = {epoch: [] for epoch in ours}
    for start, end in found.summary()[["Start", "End"]].to_numpy() if found else ():
        theirs.get(int((start + end) / 2 // EPOCH_SECONDS), []).append((start, end))
    return Comparison(
        np.array([len(spindles) for spindles in ours.values()]),
        np.array([len(spindles) for spindles in theirs.values()]),
        count_matches(
            *([each for own in side.values() for each in own] for side in (ours, theirs))
        ),
    )


def count_matches(ours: Spindles, theirs: Spindles) -> int:
    left, matched = list(theirs), 0
    for start, end in ours:
        if match := next((other for other in left if other[0] < end and start < other[1]), None):
            left.remove(match)
            matched += 1
    return matched


def show(name: str, *comparisons: Comparison) -> None:
    ours, theirs, matches = zip(*comparisons, strict=True)
    all_ = Comparison(np.concatenate(ours), np.concatenate(theirs), sum(matches))
    minutes = len(all_.ours) * EPOCH_SECONDS / 60
    if len(comparisons) > 1:
        over, densities = "subjects", [[own.mean() for own in side] for side in (ours, theirs)]
    else:
        starts = np.arange(0, len(all_.ours), BLOCK_EPOCHS)
        over, densities = "10 min", [np.add.reduceat(side, starts)[:-1] for side in all_[:2]]
    correlation = f"{np.corrcoef(densities)[0, 1]:.2f}" if len(densities[0]) > 4 else "-"
    print(
        f"{name:28} {minutes:4.0f} min  a minute: ours {all_.ours.sum() / minutes:.2f}, YASA "
        f"{all_.theirs.sum() / minutes:.2f}  of YASA's found {all_.matched / all_.theirs.sum():.0%}"
        f"  of ours confirmed {all_.matched / all_.ours.sum():.0%}  F1 {all_.f1:.2f}  "
        f"r over {over} {correlation}"
    )


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    require(data, SLEEP)
    folder = data / "sleep"
    night = folder / "ucd/ucddb018.edf"
    others = [path for path in sorted(folder.glob("ucd/*.edf")) if "N3" in stages_of(path)]
    others.remove(night)
    show("dynamo (development)", compare(folder / "dynamo/segment.edf"))
    show("ucddb018", compare(night))
    show("ucddb018, N2 alone", compare(night, ("N2",)))
    show("SC4012 excerpt", compare(folder / "sleep-edf/SC4012_excerpt.edf"))
    show(f"{len(others)} other UCD, deep sleep", *map(compare, others))


if __name__ == "__main__":
    run(main)

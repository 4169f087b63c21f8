"""Filter real EEG as other amplifiers do, and print the figures of docs/validation.md.

    python -m tools.validation.filters DATA [filtered] [unfiltered] [noise]

Sleep is scored in half hours, each from a start: a whole night would teach the model the filter.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np
from scipy import signal

from rtsleep import Scorer, load_model
from rtsleep.features.spectral import SPECTRAL
from rtsleep.signal.faults import FILTERS
from rtsleep.signal.pipeline import Pipeline
from rtsleep.stages import EPOCH_SECONDS, WAKE, is_sleep
from tools.public_data import AWAKE, SLEEP, chosen, data_parser, require, run

NIGHTS = ("sleep/ucd/ucddb018.edf", "sleep/dynamo/segment.edf")
PATIENTS = ("coma", "icu-unlabelled", "locked-in", "oulu", "uws")
SETS = (*SLEEP, *AWAKE, "daytime", "headband", "anaesthesia", *(f"patient/{p}" for p in PATIENTS))
CUTOFFS = {"highpass": (0.5, 1, 1.5, 2, 3), "lowpass": (15, 20, 25, 30, 35)}
#: A Butterworth's order, and whether it runs both ways, which doubles that.
SHAPES = ((1, False), (2, False), (4, False), (1, True), (2, True), (4, True))
PIECE = 60  # epochs


def signals(path: Path) -> Iterator[tuple[np.ndarray, int]]:
    for each in edfio.read_edf(path).signals:
        if "EOG" not in each.label:
            yield each.data.copy(), round(each.sampling_frequency)


def outcome(data: Path, design: tuple[int, float, str] | None, both_ways: bool = False) -> str:
    model, rows = load_model(), []
    for name in NIGHTS:
        samples, rate = next(signals(data / name))
        if design:
            sections = signal.butter(*design, fs=rate, output="sos")
            samples = (signal.sosfiltfilt if both_ways else signal.sosfilt)(sections, samples)
        table = (data / name).with_suffix(".hypnogram.tsv").read_text().splitlines()[1:]
        for first in range(0, len(table), PIECE):
            piece = samples[first * EPOCH_SECONDS * rate :][: PIECE * EPOCH_SECONDS * rate]
            was_open = False
            for score, row in zip(Scorer(rate, model).push(piece), table[first:], strict=False):
                expert, is_deep = row.split("\t")[2], score.stage in ("N2", "N3")
                rows.append(
                    (is_sleep(expert), expert == WAKE, was_open, is_deep, score.quality in FILTERS)
                )
                was_open = score.gate == "open"
    asleep, awake, is_open, called_deep, withheld = np.array(rows).T
    return (
        f"withheld {withheld.mean():4.0%}  open in sleep {is_open[asleep].mean():5.2%}  "
        f"in wake {is_open[awake].mean():3.0%}  "
        f"wake called N2 or N3 {called_deep[awake].mean():3.0%}"
    )


def filtered(data: Path) -> None:
    print(f"{'as recorded':40}{outcome(data, None)}")
    for kind, cutoffs in CUTOFFS.items():
        for cutoff in cutoffs:
            for order, both_ways in SHAPES:
                title = f"{kind} {cutoff} Hz, order {order}" + ", zero-phase" * both_ways
                print(f"{title:40}{outcome(data, (order, cutoff, kind), both_ways)}", flush=True)


def unfiltered(data: Path) -> None:
    """Each channel by itself, with the filters that its recording already had."""
    for folder in SETS:
        qualities = Counter(
            frame.quality
            for path in sorted((data / folder).glob("*.edf"))
            for samples, rate in signals(path)
            for (frame,) in Pipeline(rate, SPECTRAL.band, ["eeg"]).push(samples[:, None])
            if frame.epoch is not None
        )
        found = "".join(f", {word} {qualities[word]}" for word in sorted(FILTERS))
        print(f"{folder}: {qualities.total()} epochs{found}", flush=True)


def noise(data: Path) -> None:
    """What 1 µV of white noise does to the epochs that are N3 without it."""
    random, model = np.random.default_rng(0), load_model()
    for low_pass in (None, 30):
        stages = []
        for name in NIGHTS:
            samples, rate = next(signals(data / name))
            if low_pass:
                sections = signal.butter(4, low_pass, fs=rate, output="sos")
                samples = signal.sosfiltfilt(sections, samples)
            both = samples, samples + random.normal(size=len(samples))
            clean, noisy = (Scorer(rate, model).push(each) for each in both)
            stages += [n.stage for c, n in zip(clean, noisy, strict=True) if c.stage == "N3"]
        print(f"low-pass {low_pass}: {stages.count('N2')} of {len(stages)} epochs become N2")


def main() -> None:
    parts = {part.__name__: part for part in (filtered, unfiltered, noise)}
    parser = data_parser(__doc__)
    parser.add_argument("parts", nargs="*", help="all if none is named")
    given = parser.parse_args()
    require(given.data, SETS)
    for name in chosen(given.parts, parts):
        parts[name](given.data)


if __name__ == "__main__":
    run(main)

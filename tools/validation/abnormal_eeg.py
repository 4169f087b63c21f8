"""The figures of docs/validation.md, from the whole scorer. It takes under a minute.

    python -m tools.validation.abnormal_eeg DATA [--model NAME] [--part development]
        [--stages N2 N3]

Each figure is given for one electrode at a time, and then for a recording's electrodes together.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
from scipy import signal

from rtsleep import Gate, Scorer, load_model
from rtsleep.files.hypnograms.tables import UNCONSCIOUS_BIS
from rtsleep.models.model import Model
from rtsleep.scorer import EpochScore
from rtsleep.signal.faults import ABNORMAL
from rtsleep.signal.pipeline import Pipeline
from rtsleep.stages import EPOCH_SECONDS, WAKE
from rtsleep.training.sources import DEEP_SLEEP
from tools.benchmarks.timing import best
from tools.public_data import data_parser, require, run
from tools.training.abnormal_recordings import SPLIT, Part, Recording, depth_index, read_set

#: A recording, and which of its epochs count.
Cases = Iterable[tuple[Recording, np.ndarray]]

_AWAKE_SETS = ("sleep/ucd", "daytime", "awake/eegmat", "awake/muse", "awake/ganglion")
_CLIP_SECONDS, _MIRRORED_EPOCHS = 10, 4
_FIGURES: dict[str, Callable[[EpochScore], bool]] = {
    "withheld": lambda score: score.quality in ABNORMAL,
    "called W": lambda score: score.stage == WAKE,
    "gate open": lambda score: score.gate == "open",
    "closed on signs": lambda score: "signs of abnormal EEG" in score.reason,
}


def whole(recordings: Iterable[Recording]) -> Cases:
    return ((recording, np.ones(len(recording.labels), bool)) for recording in recordings)


def labelled(recordings: Iterable[Recording], *labels: str) -> Cases:
    return ((recording, np.isin(recording.labels, labels)) for recording in recordings)


def mirrored(recordings: Iterable[Recording]) -> Cases:
    return whole(recording.mirrored(_MIRRORED_EPOCHS) for recording in recordings)


def with_slow_waves(recording: Recording, sleep: Recording) -> Recording:
    """Deep sleep's waves under 2 Hz are added at twice the EEG's size: the monitor cut its own."""
    rate, own = recording.sampling_frequency, recording.microvolts
    deep = sleep.microvolts[0].reshape(len(sleep.labels), -1)[np.isin(sleep.labels, DEEP_SLEEP)]
    waves = signal.resample_poly(deep.ravel(), round(rate), round(sleep.sampling_frequency))
    waves = signal.sosfiltfilt(signal.butter(3, (0.3, 2), "band", fs=rate, output="sos"), waves)
    size = 2 * np.median(abs(own - np.median(own))) / np.median(abs(waves))
    return replace(recording, microvolts=own + size * np.resize(waves, own.shape))


def unconscious(recordings: Iterable[Recording]) -> Cases:
    return ((recording, depth_index(recording) < UNCONSCIOUS_BIS) for recording in recordings)


def clips_of(recordings: Iterable[Recording]) -> Iterator[Recording]:
    """The middle of each tenth epoch, to show what mirroring alone does."""
    for recording in recordings:
        length = round(_CLIP_SECONDS * recording.sampling_frequency)
        for epoch in range(0, len(recording.labels), 10):
            start = round(epoch * EPOCH_SECONDS * recording.sampling_frequency) + length
            yield replace(recording, microvolts=recording.microvolts[:, start : start + length])


def rows(data: Path, part: Part) -> Iterator[tuple[str, Cases]]:
    def read(*names: str) -> Iterator[Recording]:
        return (recording for name in names for recording in read_set(data, name, part))

    def grond(*patterns: str) -> Cases:
        return mirrored(one for one in read("patient/grond") if one.labels[0] in patterns)

    yield "grond: discharges *", grond("LPD", "GPD")
    yield "grond: rhythmic delta *", grond("LRDA", "GRDA")
    yield "coma *", mirrored(read("patient/coma"))
    yield "oulu: seizures", labelled(read("patient/oulu"), "seizure")
    yield "oulu: burst suppression", labelled(read("patient/oulu"), "burst suppression")
    yield "anaesthesia", unconscious(read("anaesthesia"))
    (sleep,) = read_set(data, "sleep/dynamo", *Part)
    yield "  with slow waves", unconscious(with_slow_waves(a, sleep) for a in read("anaesthesia"))
    yield "locked-in, awake", labelled(read("patient/locked-in"), "awake")
    yield "uws", whole(read("patient/uws"))
    for name in ("sleep/ucd", "sleep/dynamo", "sleep/sleep-edf", "headband", *_AWAKE_SETS[1:]):
        yield Path(name).name, whole(read(name))
    for speed in (0.75, 0.5):
        slowed = (recording.slowed(speed) for recording in read(*_AWAKE_SETS))
        yield f"wake at {speed:g} speed", labelled(slowed, WAKE)
    yield "healthy clips *", mirrored(clips_of(read("sleep/dynamo", *_AWAKE_SETS)))


def score_cases(
    cases: Cases, model: Model, stages: list[str]
) -> tuple[list[EpochScore], list[EpochScore]]:
    """The scores of each electrode alone, and of each recording's electrodes together."""
    alone, together = [], []
    for recording, counts in cases:
        rate = recording.sampling_frequency
        inputs = [*recording.microvolts] + [recording.microvolts.T] * (
            len(recording.microvolts) > 1
        )
        runs = [Scorer(rate, model, gate=Gate(stages=stages)).push(each) for each in inputs]
        own, pooled = runs[: len(recording.microvolts)], runs[-1]
        for scores in own:
            alone += compress(scores, counts)
        together += compress(pooled, counts)
    return alone, together


def print_cost(data: Path, model: Model) -> None:
    """The pipeline on a recording of sleep, with the detector and without."""
    (night,) = read_set(data, "sleep/dynamo", *Part)

    def follow(withhold_abnormal: bool) -> None:
        rate, band = night.sampling_frequency, model.features.band
        pipeline = Pipeline(rate, band, ["eeg"], withhold_abnormal=withhold_abnormal)
        list(pipeline.push(night.microvolts.T))

    with_it, without = best(lambda: follow(True), lambda: follow(False), repeats=20)
    each = (with_it - without) / len(night.labels)
    print(
        f"The detector and the check of filters add {each:.3f} ms an epoch, "
        f"or {with_it / without - 1:.0%} to the pipeline."
    )


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", default="default")
    parser.add_argument("--part", type=Part, default=Part.REPORTED)
    parser.add_argument("--stages", nargs="+", default=[WAKE], help="those that open the gate")
    arguments = parser.parse_args()
    require(arguments.data, [folder for folder, parts in SPLIT.items() if arguments.part in parts])
    model = load_model(arguments.model)
    print(f"{'':26}{'epochs':>7}", *(f"{name:>16}" for name in _FIGURES))
    for name, cases in rows(arguments.data, arguments.part):
        alone, together = score_cases(cases, model, arguments.stages)
        if together:
            shares = (
                f"{np.mean([*map(holds, alone)]):9.1%}{np.mean([*map(holds, together)]):7.1%}"
                for holds in _FIGURES.values()
            )
            print(f"{name:26}{len(together):7}", *shares, flush=True)
    print(f"* mirrored out to {_MIRRORED_EPOCHS} epochs")
    print_cost(arguments.data, model)


if __name__ == "__main__":
    run(main)

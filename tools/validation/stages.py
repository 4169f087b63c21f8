"""How a gate on sleep behaves: the share of each expert stage in which it is open.

    python -m tools.validation.stages DATA [--model NAME] [--stages N2,N3] [--only SET ...]

The gate is read every 5 s, as a stimulator would meet it. A second counts for the stage that the
expert gave its epoch. `default` has learnt from all of these but `unseen/dreams`; with --folds,
each person is scored by the model of tools/validation/default_model.py that never saw them.
"""

from collections import Counter
from pathlib import Path

import edfio
import numpy as np

from rtsleep import Gate, Scorer, load_model
from rtsleep.files.layout import subject_of
from rtsleep.models.model import Model
from rtsleep.stages import EPOCH_SECONDS, collapse
from tools.public_data import AWAKE, chosen, data_parser, require, run

STEP = 5
#: Only these have unbroken sleep. UCD's other nights are joined epochs of wake and deep sleep.
SETS = {
    "nights": ("sleep/ucd/ucddb018.edf", "sleep/dynamo/*.edf"),
    "ucd": ("sleep/ucd/*.edf",),
    "awake": tuple(f"{folder}/*.edf" for folder in AWAKE),
    "anaesthesia": ("anaesthesia/*.edf",),
    "dreams": ("unseen/dreams/*.edf",),
}
_UNCONSCIOUS = 60  # on the monitor's index of depth


def labels_of(path: Path) -> dict[int, str]:
    """Each epoch's stage, by its number."""
    if (index := path.with_suffix(".bis.tsv")).exists():
        rows = np.genfromtxt(index, delimiter="\t", names=True)
        deep = rows["onset"][rows["bis"] < _UNCONSCIOUS]
        return {int(onset // EPOCH_SECONDS): "anaesthesia" for onset in deep}
    rows = [
        line.split("\t") for line in path.with_suffix(".hypnogram.tsv").read_text().splitlines()
    ]
    return {
        int((float(onset) + second) // EPOCH_SECONDS): collapse(stage, 5)
        for onset, duration, stage, *_ in rows[1:]
        for second in range(0, int(float(duration)), EPOCH_SECONDS)
    }


def looks_at(path: Path, model: Model, stages: str) -> Counter:
    """How often the gate was seen, by (stage, whether it was open)."""
    signal, labels, looks = edfio.read_edf(path).signals[0], labels_of(path), Counter()
    rate, samples = round(signal.sampling_frequency), signal.data
    scorer = Scorer(rate, model, gate=Gate(stages=stages))
    for second in range(0, len(samples) // rate - STEP, STEP):
        looks[labels.get(second // EPOCH_SECONDS, "?"), scorer.gate.state(second).is_open] += 1
        scorer.push(samples[second * rate : (second + STEP) * rate])
    return looks


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", default="default")
    parser.add_argument("--folds", type=Path)
    parser.add_argument("--stages", default="N2,N3")
    parser.add_argument("--only", nargs="+", default=[])
    flags = parser.parse_args()
    require(flags.data, ["sleep/ucd", *AWAKE])
    model = load_model(flags.model)
    folds = list(map(load_model, sorted(flags.folds.glob("fold-*")))) if flags.folds else []
    for name in chosen(flags.only, SETS):
        looks = Counter()
        for path in sorted(each for pattern in SETS[name] for each in flags.data.glob(pattern)):
            strangers = [fold for fold in folds if subject_of(path) not in fold.subjects]
            looks += looks_at(
                path, strangers[0] if 0 < len(strangers) < len(folds) else model, flags.stages
            )
        for stage in sorted({stage for stage, _ in looks} - {"?"}):
            count = looks[stage, True] + looks[stage, False]
            share, minutes = looks[stage, True] / count, count * STEP / 60
            print(f"{name:12} {stage:12} open in {share:6.1%} of {minutes:.0f} min", flush=True)


if __name__ == "__main__":
    run(main)

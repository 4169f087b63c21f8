"""Start `default` all through nights that it never saw, for the figures of docs/validation.md.

    python -m tools.validation.cold_start DATA [--folder FOLDER] [--members N]

Each stretch is scored from a start, from an empty memory, and by a run that began with the night.
FOLDER keeps the folds' models, as for tools/validation/default_model.py.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsleep.config import GateSettings
from rtsleep.files.feature_tables import Night
from rtsleep.models.model import Model
from rtsleep.stages import WAKE, collapse, is_sleep
from tools.public_data import TRAINING, data_parser, require, run
from tools.training.build_models import MEMBERS
from tools.training.corpus import TABLES, development_subjects, load_sources
from tools.training.folds import Folds

#: Stretches of epochs after the start.
SPANS = ((0, 2), (0, 8), (8, 16), (16, 32), (32, 48))
LENGTH = SPANS[-1][1]
WAYS = ("from the night's beginning", "from a start", "from an empty memory")


def stretches(night: Night, model: Model, stride: int) -> Iterator[tuple[np.ndarray, ...]]:
    """For each start: the expert's stages, and the probabilities by each of `WAYS`."""
    usable = np.isfinite(night.features).all(axis=1)
    features, stages = night.features[usable], np.array([collapse(s, 5) for s in night.stages])
    empty = replace(model, arrays={k: v for k, v in model.arrays.items() if k != "start"})
    whole, _ = model.predict(features)
    for first in range(LENGTH, len(features) - LENGTH + 1, stride):
        part = slice(first, first + LENGTH)
        cold = (each.predict(features[part])[0] for each in (model, empty))
        yield stages[usable][part], whole[part], *cold


def report(title: str, nights: Sequence[Night], folds: Folds, stride: int) -> None:
    """The gate counts as open after two epochs over its threshold."""
    found = [each for n in nights for each in stretches(n, folds.model_of(n), stride)]
    expert, *by_way = map(np.array, zip(*found, strict=True))
    asleep, awake = np.vectorize(is_sleep)(expert), expert == WAKE
    print(f"{title}: {len(found)} starts; epochs {SPANS}")
    for way, probabilities in zip(WAYS, by_way, strict=True):
        called = np.array(folds.models[0].classes)[probabilities.argmax(axis=2)]
        sure = probabilities[..., 0] >= GateSettings.open_threshold
        opens = sure & np.pad(sure, ((0, 0), (1, 0)))[:, :-1]
        was_open = np.pad(opens, ((0, 0), (1, 0)))[:, :-1]
        figures = {
            "sleep called W": _shares(called == WAKE, asleep),
            "wake called W": _shares(called == WAKE, awake),
            "open in sleep": _shares(was_open, asleep),
            "opens in wake": _shares(opens, awake),
            "right": _shares(called == expert, asleep | awake),
        }
        for name, shares in figures.items():
            print(f"  {way:28}{name:16}{shares}")


def _shares(happened: np.ndarray, among: np.ndarray) -> str:
    parts = [happened[:, first:last][among[:, first:last]] for first, last in SPANS]
    return "".join(f"{part.mean():7.1%}" if part.size else "      -" for part in parts)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--folder", type=Path, default=Path("folds"))
    parser.add_argument("--members", type=int, default=MEMBERS, help="networks in a fold's model")
    given = parser.parse_args()
    require(given.data, TRAINING)
    sources = load_sources(given.data)
    folds, used = (
        Folds(given.data, sources, given.folder, given.members),
        development_subjects(sources),
    )
    blind = [night for night in sources[TABLES] if night.subject not in used]
    report("Sleep-EDF, development", [n for n in sources[TABLES] if n.subject in used], folds, 29)
    report("Sleep-EDF, outside development", blind, folds, 29)
    report("ucddb018", [night for night in sources["ucd"] if night.subject == "ucddb018"], folds, 1)
    report("pyDYNAM-O", sources["dynamo"], folds, 1)


if __name__ == "__main__":
    run(main)

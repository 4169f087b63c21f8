"""Measure on the public recordings what is not a model's accuracy.

    python -m tools.validation.data_sets DATA [quality] [conditioning]

quality       the share of epochs that the signal checks reject, by source
conditioning  how far live conditioning moves each spectral feature
"""

from collections import Counter
from pathlib import Path

import numpy as np

from rtsleep.features.spectral import SPECTRAL
from rtsleep.files.signals import Signals
from rtsleep.models.file import load_model
from rtsleep.signal.frames import DELAY
from rtsleep.training.datasets import Reading, load_night
from tools.public_data import TRAINING, chosen, data_parser, require, run
from tools.training.corpus import TABLES, load_sources


def quality(data: Path) -> None:
    for source, nights in load_sources(data).items():
        if source not in (TABLES, "ve-cam-s", "awake derivations"):
            faults = Counter(np.concatenate([night.quality for night in nights]).tolist())
            touched, total = (
                (np.concatenate([night.disturbed for night in nights]) > 0).mean(),
                faults.total(),
            )
            del faults["ok"]
            print(
                f"{source:12} {total:5} epochs, {faults.total() / total:.1%} rejected "
                f"{dict(faults)}, {touched:.1%} with any fault"
            )


def conditioning(data: Path) -> None:
    path = data / "sleep/sleep-edf/SC4012_excerpt.edf"
    samples = np.concatenate([block for _, block in Signals(path, ["1"]).blocks()])[:, 0]
    raw = np.array(
        [SPECTRAL.compute(epoch) for epoch in np.roll(samples, DELAY).reshape(-1, 1, 3000)]
    )
    live = load_night(path, Reading("spectral", ("1",))).features
    for column, change in zip(SPECTRAL.columns, np.median(live / raw - 1, axis=0), strict=True):
        print(f"{column:20} {change:+.1%}")
    before, after = (load_model().predict(rows)[0].argmax(axis=1) for rows in (raw, live))
    print(f"default gives the same stage in {(before == after).sum()} of {len(raw)} epochs")


def main() -> None:
    measures = {each.__name__: each for each in (quality, conditioning)}
    parser = data_parser(__doc__)
    parser.add_argument("parts", nargs="*")
    given = parser.parse_args()
    names = chosen(given.parts, measures)
    require(given.data, TRAINING if "quality" in names else ["sleep/sleep-edf"])
    for name in names:
        measures[name](given.data)


if __name__ == "__main__":
    run(main)

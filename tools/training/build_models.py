"""Rebuild the shipped models from the public recordings that docs/validation.md lists.

python -m tools.training.build_models DATA [default] [jain2021] [ganesan2020]
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsleep.batch.workers import Workers
from rtsleep.files.feature_tables import Night
from rtsleep.models.file import SHIPPED, SUFFIX, save_model
from rtsleep.models.model import Model
from rtsleep.stages import UNSCORED
from rtsleep.training.datasets import Reading, load_nights
from rtsleep.training.fitting import Recipe
from rtsleep.training.imitation import Artefacts
from rtsleep.training.methods import default
from tools.public_data import SLEEP, TRAINING, chosen, data_parser, require, run
from tools.training.corpus import Sources, load_artefacts, load_sources
from tools.training.jain_recipe import FOLDERS, fit_jain, load_raw_sources

MEMBERS, STEPS = 4, 4000
_NEEDS = {"jain2021": FOLDERS, "ganesan2020": SLEEP, "default": TRAINING}
# Only these show light sleep and REM away from the forehead, so they are drawn more often.
_RARE_NIGHTS, _RARE_COPIES = ("ucddb018", "segment", "SC4012_excerpt"), 5
_RAW_SLEEP = "St Vincent's/UCD Sleep Apnea Database; pyDYNAM-O example; Sleep-EDF excerpt"
_DATA = (
    "Sleep-EDF Expanded (cassette study); St Vincent's/UCD Sleep Apnea Database; pyDYNAM-O "
    "example; EEG During Mental Arithmetic Tasks; Auditory evoked potential EEG-Biometric; "
    "NeuroTechX eeg-notebooks; EEG and BIS raw data; LODE set of the DREAM database; VE-CAM-S; "
    "MIT-BIH Noise Stress Test Database"
)


def training_nights(sources: Sources) -> list[Night]:
    nights = []
    for source, own in sources.items():
        for night in own:
            if source == "headband":  # only the last epoch has a stage, and sleep led up to it
                stages = np.where(night.stages == UNSCORED, "SLEEP", night.stages)
                nights.append(replace(night, stages=stages))
            else:
                nights += [night] * (_RARE_COPIES if Path(night.name).stem in _RARE_NIGHTS else 1)
    return nights


def fit_default(sources: Sources, artefacts: Artefacts, members: int = MEMBERS) -> Model:
    """The recipe that ships. tools/validation/default_model.py runs the same on each fold."""
    nights = training_nights(sources)
    options = {"members": str(members), "steps": str(STEPS)}
    model = default.fit(nights, 5, options, 0, artefacts)
    return replace(
        model,
        name="default",
        settings={**model.settings, "members": members, "seed": 0},
        channels=("EEG Fpz-Cz",),
        data=_DATA,
        subjects=tuple(sorted({night.subject for night in nights})),
    )


def fit_ganesan(data: Path) -> Model:
    """These files are mostly wake and deep sleep, so calibration must not take their odds."""
    recipe = Recipe.parse("ganesan2020", None, ["priors=equal"])
    model = recipe.fit(load_nights([data / "sleep"], Reading(recipe.feature_set()), Workers(1)))
    return replace(model, data=f"{model.data}: {_RAW_SLEEP}")


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("models", nargs="*", help="those to rebuild; all if none is named")
    given = parser.parse_args()
    data, names = given.data, chosen(given.models, _NEEDS)
    require(data, dict.fromkeys(folder for name in names for folder in _NEEDS[name]))
    for name in names:
        if name == "default":
            model = fit_default(load_sources(data), load_artefacts(data))
        elif name == "jain2021":
            model = fit_jain(load_raw_sources(data))
        else:
            model = fit_ganesan(data)
        path = SHIPPED / f"{name}{SUFFIX}"
        save_model(model, path)
        print(f"{path.name}: {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    run(main)

"""Rebuild the shipped models from the public recordings that docs/models.md credits.

python tools/build_models.py ../shared/data [default] [jain2021] [ganesan2020]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsleep.batch.workers import Workers
from rtsleep.files.edf import Recording
from rtsleep.files.layout import find_inputs
from rtsleep.files.night import Night
from rtsleep.files.text import parse_number
from rtsleep.models.file import SHIPPED, SUFFIX, save_model
from rtsleep.models.model import Model
from rtsleep.stages import OTHER, WAKE, is_sleep
from rtsleep.training.datasets import Reading, load_night, load_nights
from rtsleep.training.fitting import Recipe

WHOLE_NIGHTS = ("ucddb018", "segment")
# Only these two show light sleep and REM at a central site, so they are drawn more often.
_WHOLE_NIGHT_COPIES = 5
_RAW_SLEEP = "St Vincent's/UCD Sleep Apnea Database; pyDYNAM-O example; Sleep-EDF excerpt"

#: Each source's nights, with a night for each EEG channel of each recording.
Sources = dict[str, list[Night]]


def load_sources(data: Path) -> Sources:
    """Everything that `default` learns from, with the experts' own labels."""
    sources = {
        "sleep-edf-features": load_nights(
            [data / "sleep-edf-features"], Reading("spectral"), Workers(1)
        )
    }
    for path in find_inputs([data / "sleep", data / "awake", data / "anaesthesia"]):
        for channel in Recording(path).channels:
            if channel.kind == "eeg" and "Fpz-Cz" not in channel.label:  # that one is in the table
                night = load_night(path, Reading("spectral", (channel.label,)))
                if OTHER in night.stages:
                    night = _awake_before_induction(night, path.with_suffix(".bis.tsv"))
                sources.setdefault(path.parent.name, []).append(night)
    return sources


def _awake_before_induction(night: Night, index: Path) -> Night:
    """Wake on the anaesthesia amplifier too, so that the amplifier does not give the class away.

    The monitor lags, so an epoch counts only if the index stays at 90 or more for another minute.
    """
    rows = index.read_text().splitlines()[1:]
    depth = np.array([parse_number(row.split("\t")[2]) or 0 for row in rows])
    stages = night.stages.copy()
    for epoch in range(np.argmax(stages == OTHER)):
        if (depth[epoch : epoch + 3] >= 90).all():
            stages[epoch] = WAKE
    return replace(night, stages=stages)


def fit_default(sources: Sources) -> Model:
    """The recipe that ships. tools/validate_default.py runs the same on each fold."""
    nights = []
    for source, own in sources.items():
        for night in own:
            if night.subject in WHOLE_NIGHTS:
                nights += [night] * _WHOLE_NIGHT_COPIES
            elif source == "ucd":
                # These hold only deep sleep. Named so, they teach that a central site means N3.
                asleep = [is_sleep(stage) for stage in night.stages]
                nights.append(replace(night, stages=np.where(asleep, "SLEEP", night.stages)))
            else:
                nights.append(night)
    model = Recipe.parse("default", 5, []).fit(nights)
    data = (
        f"Sleep-EDF Expanded (cassette study); {_RAW_SLEEP.rpartition(';')[0]}; EEG During Mental "
        "Arithmetic Tasks; Auditory evoked potential EEG-Biometric; NeuroTechX eeg-notebooks; "
        "EEG and BIS raw data"
    )
    return replace(model, channels=("EEG Fpz-Cz",), data=data)


def fit_paper(method: str, data: Path) -> Model:
    """These files are mostly wake and deep sleep, so calibration must not take their odds."""
    recipe = Recipe.parse(method, None, ["priors=equal"])
    model = recipe.fit(load_nights([data / "sleep"], Reading(recipe.feature_set()), Workers(1)))
    return replace(model, data=f"{model.data}: {_RAW_SLEEP}")


def main() -> None:
    data = Path(sys.argv[1])
    for name in sys.argv[2:] or ("jain2021", "ganesan2020", "default"):
        model = fit_default(load_sources(data)) if name == "default" else fit_paper(name, data)
        path = SHIPPED / f"{name}{SUFFIX}"
        save_model(model, path)
        print(f"{path.name}: {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()

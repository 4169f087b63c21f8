"""The recipe of the shipped jain2021 in five folds by subject, through the whole scorer.

python -m tools.validation.jain DATA
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from rtsleep import score_file
from rtsleep.files.feature_tables import Night
from rtsleep.files.layout import find_inputs
from rtsleep.models.model import Model
from rtsleep.stages import UNSCORED, WAKE, is_sleep
from rtsleep.training import metrics
from rtsleep.training.datasets import hide
from rtsleep.training.protocols import Judged
from rtsleep.training.summary import with_interval
from tools.public_data import data_parser, require, run
from tools.training.corpus import FOLDS, Sources, assign_folds, development_subjects
from tools.training.folds import calls, gate, judged_from, report
from tools.training.jain_recipe import FOLDERS, IMITATED, fit_jain, load_raw_sources

_SHORT_SETS = ("dynamo", "eegmat", "ganglion", "muse", "headband")


def models_that_never_saw(sources: Sources) -> dict[str, Model]:
    """For each person, the model of the fold that left out them and all that was made of them."""
    fold_of = assign_folds({name: own for name, own in sources.items() if name != IMITATED})
    models = [
        fit_jain({s: [n for n in own if fold_of[n.subject] != fold] for s, own in sources.items()})
        for fold in range(FOLDS)
    ]
    assert not any(subject in models[fold].subjects for subject, fold in fold_of.items())
    return {subject: models[fold] for subject, fold in fold_of.items()}


def judge(nights: Sequence[Night], data: Path, models: dict[str, Model]) -> list[Judged]:
    """Score each recording once, with its electrodes pooled."""
    paths = {path.name: path for path in find_inputs([data / folder for folder in FOLDERS])}
    return [
        judged_from(night, score_file(paths[name], model=models[night.subject]))
        for name, night in {night.name: night for night in nights}.items()
    ]


def report_scored(title: str, judged: Sequence[Judged]) -> None:
    """Wake against sleep on the epochs that got a stage, and the share that got none."""
    scored = [
        Judged(hide(one.night, one.stages == UNSCORED), one.stages, one.p_wake, one.gate_open)
        for one in judged
    ]
    whole, found = metrics.agreement(judged, 2), metrics.agreement(scored, 2)
    print(
        f"{title:40} wake/sleep on scored epochs {with_interval(found['accuracy'])}  "
        f"kappa {with_interval(found['kappa'], False)}  "
        f"unscored {whole['unscored'] / whole['epochs']:.1%}"
    )


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    require(data, FOLDERS)
    sources = load_raw_sources(data)
    models = models_that_never_saw(sources)
    development = development_subjects(defaultdict(list, sources))
    ucd = judge(sources["ucd"], data, models)
    groups = {
        "UCD": ucd,
        "UCD, development": [one for one in ucd if one.night.subject in development],
        "UCD, outside development": [one for one in ucd if one.night.subject not in development],
    }
    for title, judged in groups.items():
        report_scored(title, judged)
        report(f"{title}, 2 states", judged, 2)
        report(f"{title}, 5 states", judged, 5)
    print("UCD, N1, N2 and REM:", calls(ucd, lambda stage: stage in ("S1", "S2", "REM")))
    for source in _SHORT_SETS:
        judged = judge(sources[source], data, models)
        print(f"{source}, wake:", calls(judged, lambda stage: stage == WAKE))
        print(f"{source}, sleep:", calls(judged, is_sleep), gate(judged), flush=True)


if __name__ == "__main__":
    run(main)

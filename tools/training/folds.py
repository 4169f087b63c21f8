"""For each person, a `default` that never saw them, and how its scores are printed."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from rtsleep.batch.workers import Workers
from rtsleep.files.feature_tables import Night
from rtsleep.models.file import load_model, save_model
from rtsleep.models.model import Model
from rtsleep.stager import EpochScore
from rtsleep.training import metrics
from rtsleep.training.protocols import Judged
from rtsleep.training.summary import percent, with_interval
from tools.training.build_models import fit_default
from tools.training.corpus import FOLDS, Sources, assign_folds, load_artefacts


class Folds:
    """Models are kept in `folder`, and one that is already there is not trained again."""

    def __init__(self, data: Path, sources: Sources, folder: Path, members: int) -> None:
        self._fold_of = assign_folds(sources)
        left_out = {
            folder / f"fold-{fold}.rtsleep": {s for s, own in self._fold_of.items() if own == fold}
            for fold in range(FOLDS)
        }
        job = partial(_model, data, sources, members)
        self.models = Workers().map(job, list(left_out.items()), "Folds")

    def model_of(self, night: Night) -> Model:
        return self.models[self._fold_of[night.subject]]


def _model(data: Path, sources: Sources, members: int, job: tuple[Path, set[str]]) -> Model:
    path, left_out = job
    if not path.exists():
        kept = {s: [n for n in own if n.subject not in left_out] for s, own in sources.items()}
        save_model(fit_default(kept, load_artefacts(data), members), path)
    model = load_model(path)
    if left_out & set(model.subjects):
        raise SystemExit(f"{path} learnt from people that it is to judge; delete it.")
    return model


def judged_from(night: Night, scores: Sequence[EpochScore]) -> Judged:
    return Judged(
        night,
        np.array([score.stage for score in scores]),
        np.array([score.p_wake for score in scores], float),
        np.array([score.gate == "open" for score in scores]),
    )


def calls(judged: Sequence[Judged], is_meant: Callable[[str], bool]) -> str:
    """What the epochs with certain expert stages were called."""
    ours = [
        stage
        for one in judged
        for stage, expert in zip(one.stages, one.night.stages, strict=True)
        if is_meant(expert)
    ]
    shares = zip(*np.unique(ours, return_counts=True), strict=True)
    return f"n {len(ours)}: " + "  ".join(f"{stage} {n / len(ours):.1%}" for stage, n in shares)


def gate(judged: Sequence[Judged]) -> str:
    figures = metrics.gate_figures(judged)
    shares = {name: figure["value"] for name, figure in figures.items()}
    return "  ".join(f"{name} {share:.2%}" for name, share in shares.items() if share is not None)


def report(title: str, judged: Sequence[Judged], states: int = 5) -> None:
    found = metrics.agreement(judged, states)
    sensitivity = " ".join(
        f"{s} {percent(own['sensitivity'])}" for s, own in found["stages"].items()
    )
    print(
        f"{title:40} n {found['epochs']}  acc {percent(found['accuracy']['value'])}  "
        f"kappa {with_interval(found['kappa'], False)}  F1 {found['macro_f1']['value']:.3f}  "
        f"unscored {found['unscored']}  {gate(judged)}  sensitivity {sensitivity}",
        flush=True,
    )

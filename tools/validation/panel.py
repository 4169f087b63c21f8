"""The figures of docs/validation.md: `default`, `gssc` and their panel, through the whole scorer.

    python -m tools.validation.panel DATA FOLDER [PART ...]

FOLDER has the five models of tools/validation/default_model.py, so that `default` never meets
a person whom it learnt from.
The parts are nights, awake, headband, unconscious, one_state and unseen.
"""

import hashlib
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsleep import RtsleepError, load_model, score_file
from rtsleep.config import GateSettings
from rtsleep.files.layout import subject_of
from rtsleep.models.model import Function, Model
from rtsleep.models.outside import with_functions
from rtsleep.stages import WAKE, collapse, is_sleep
from rtsleep.training import metrics
from rtsleep.training.datasets import Reading, load_night
from rtsleep.training.protocols import Judged
from tools.public_data import AWAKE, SLEEP, chosen, data_parser, require, run

_NIGHTS = ("sleep/ucd/ucddb018", "sleep/dynamo/segment", "sleep/sleep-edf/SC4012_excerpt")
_DAY_EPOCHS, _EPOCHS_AFTER = 2880, 40

#: For each model by name, what it made of some recordings.
Results = dict[str, list[Judged]]


@dataclass(frozen=True)
class Study:
    data: Path
    folds: list[Model]

    def models(self, path: Path) -> list[Model]:
        default, subject = load_model(), subject_of(path)
        if subject in default.subjects:
            default = next(fold for fold in self.folds if subject not in fold.subjects)
        gssc = with_functions(load_model("gssc"), _remembering)
        return [default, gssc, load_model([default, gssc])]

    def score(self, paths: Iterable[Path], channel: str | None = None) -> Results:
        """On one `channel`, or else on the electrodes that rtsleep pools."""
        results: Results = {}
        for path in paths:
            night = load_night(path, Reading("spectral"))
            for model in self.models(path):
                scores = score_file(path, model=model, channel=channel)
                stages = np.array([score.stage for score in scores])
                p_wake = np.array([score.p_wake for score in scores], float)
                is_open = np.array([score.gate == "open" for score in scores])
                results.setdefault(model.name, []).append(Judged(night, stages, p_wake, is_open))
        return results

    def recordings(self, folder: str) -> list[Path]:
        return sorted((self.data / folder).glob("*.edf"))


def _remembering(model: Model) -> Function:
    """GSSC is asked the same alone and in the panel, and takes nearly all the time."""
    answers = {}

    def predict(*question):
        key = hashlib.sha256(pickle.dumps(question)).digest()
        if key not in answers:
            answers[key] = model.function(*question)
        return answers[key]

    return predict


def report(title: str, results: Results) -> None:
    for name, judged in results.items():
        experts = np.concatenate([one.night.stages for one in judged])
        is_w = np.concatenate([one.stages for one in judged]) == WAKE
        asleep = np.array([is_sleep(stage) for stage in experts])
        shares = {key: own["value"] for key, own in metrics.gate_figures(judged).items()}
        shares["open at the end"] = np.concatenate([one.gate_open for one in judged]).mean()
        shares["W"] = is_w.mean()
        shares["sleep called W"] = is_w[asleep].mean() if asleep.any() else None
        kappa = metrics.agreement(judged, 5)["kappa"]["value"] if asleep.any() else None
        cells = [f"kappa {kappa:.3f}"] if kappa else []
        cells += [f"{key} {share:.2%}" for key, share in shares.items() if share is not None]
        print(f"{title:28}{name:14}n {len(experts):<6}{'  '.join(cells)}", flush=True)


def nights(study: Study) -> None:
    """Those with light sleep, which were used in development, and then UCD's others."""
    together: Results = {}
    for name in _NIGHTS:
        results = study.score([study.data / f"{name}.edf"])
        report(Path(name).name, results)
        for model, judged in results.items():
            together.setdefault(model, []).extend(judged)
    report("these three", together)
    for name, judged in together.items():
        points = metrics.gate_trade_off(judged, GateSettings())
        line = "{threshold}: {open_in_sleep:.2%} and {open_in_wake:.0%}"
        print(f"  {name}, without rescoring:", "  ".join(line.format(**own) for own in points))
    report("UCD outside development", study.score(study.recordings("sleep/ucd")[::2]))


def awake(study: Study) -> None:
    for folder in (*AWAKE, "eyes/driver"):
        report(folder, study.score(study.recordings(folder)))


def headband(study: Study) -> None:
    """Everyone is asleep throughout, though only the last epoch has a stage."""
    report("headband, pooled", study.score(study.recordings("headband")))
    report("headband, first channel", study.score(study.recordings("headband"), "#1"))


def unconscious(study: Study) -> None:
    report("anaesthesia", study.score(study.recordings("anaesthesia")))


def one_state(study: Study) -> None:
    """A day of one stage's epochs, over and over, and then each other stage."""
    path = study.data / f"{_NIGHTS[0]}.edf"
    night = load_night(path, Reading("signal"))
    stages = np.array([collapse(stage, 5) for stage in night.stages])
    windows = {
        s: night.features[(stages == s) & (night.quality == "ok")] for s in ("W", "N2", "N3")
    }
    for stage in windows:
        for model in study.models(path)[1:]:
            print(f"a day of {stage:19}{model.name:14}", *_day(model, stage, windows), flush=True)


def _day(model: Model, stage: str, windows: dict[str, np.ndarray]) -> Iterator[str]:
    """It ends with whole rounds of the epochs, so the first round and the last are the same EEG."""

    def right(rows: np.ndarray, stage: str, memory: object) -> tuple[float, object]:
        probabilities, memory = model.predict(rows, memory)
        return np.mean(probabilities.argmax(axis=1) == model.classes.index(stage)), memory

    shares, memory = [], None
    while len(shares) * len(windows[stage]) < _DAY_EPOCHS:
        share, memory = right(windows[stage], stage, memory)
        shares.append(share)
    yield f"right at first {shares[0]:.0%}, at last {shares[-1]:.0%};"
    for other in [each for each in windows if each != stage]:
        rows = windows[other][len(windows[other]) // 2 :][:_EPOCHS_AFTER]
        after, cold = right(rows, other, memory)[0], right(rows, other, None)[0]
        yield f"then {other} {after:.0%} (from a cold start {cold:.0%});"


def unseen(study: Study) -> None:
    """For judging only."""
    report("DREAMS", study.score(study.recordings("unseen/dreams")))


def main() -> None:
    needs = {
        nights: SLEEP,
        awake: (*AWAKE, "eyes/driver"),
        headband: ("headband",),
        unconscious: ("anaesthesia",),
        one_state: ("sleep/ucd",),
        unseen: ("unseen/dreams",),
    }
    parts = {part.__name__: part for part in needs}
    parser = data_parser(__doc__)
    parser.add_argument("folder", metavar="FOLDER", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART")
    given = parser.parse_args()
    asked = [parts[name] for name in chosen(given.parts, parts)]
    require(given.data, dict.fromkeys(folder for part in asked for folder in needs[part]))
    folds = [load_model(path) for path in sorted(given.folder.glob("fold-*.rtsleep"))]
    if not folds:
        raise RtsleepError(
            f"{given.folder} has no models; run tools/validation/default_model.py with it."
        )
    for part in asked:
        part(Study(given.data, folds))


if __name__ == "__main__":
    run(main)

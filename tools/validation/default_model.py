"""Cross-validate the recipe of `default`, and print the figures of docs/validation.md.

    python -m tools.validation.default_model DATA FOLDER [--members N] [--only PART ...]

tools/training/corpus.py fixes the five folds, and who was used in development. Recordings go
through `score_file`, as a user's do. The folds' models are kept in FOLDER.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtsleep import score_file
from rtsleep.config import GateSettings
from rtsleep.files.layout import find_inputs
from rtsleep.stages import OTHER, WAKE, collapse, is_sleep
from rtsleep.training import metrics
from rtsleep.training.protocols import Judged, judge
from tools.public_data import TRAINING, data_parser, require, run
from tools.training.build_models import MEMBERS
from tools.training.corpus import TABLES, Sources, development_subjects, eeg_labels, load_sources
from tools.training.folds import Folds, calls, gate, judged_from, report
from tools.validation import strain

GATE = GateSettings()
AWAKE_SETS = ("eegmat", "ganglion", "muse")


@dataclass(frozen=True)
class Study:
    data: Path
    sources: Sources
    folds: Folds

    def score(self, source: str, pooled: bool = False) -> list[Judged]:
        """Each channel by itself, or each recording with the electrodes that rtsleep chooses."""
        paths = {path.name: path for path in self.data.glob(f"**/{source}/*.edf")}
        nights = self.sources[source]
        if pooled:
            nights = list({night.name: night for night in nights}.values())
        judged = []
        for night in nights:
            model = self.folds.model_of(night)
            channel = None if pooled else night.channels
            scores = score_file(paths[night.name], channel=channel, model=model)
            judged.append(judged_from(night, scores))
        return judged

    def parts(self, title: str, judged: Sequence[Judged]) -> list[tuple[str, Sequence[Judged]]]:
        """Everyone, and those who had no part in development."""
        used = development_subjects(self.sources)
        blind = [one for one in judged if one.night.subject not in used]
        is_mixed = 0 < len(blind) < len(judged)
        return [(title, judged)] + [("  outside development", blind)] * is_mixed


def tables(study: Study) -> None:
    judged = [judge(study.folds.model_of(night), night, GATE) for night in study.sources[TABLES]]
    for title, part in study.parts("Sleep-EDF", judged):
        report(title, part)
    report("  its first 20 subjects", [one for one in judged if one.night.subject < "SC420"])
    report("  wake/sleep", judged, 2)
    print(f"  calibration error of p_wake {metrics.calibration_error(judged):.3f}")
    for point in metrics.gate_trade_off(judged, GATE):
        print("  at {threshold}: {open_in_sleep:.2%} of sleep, {open_in_wake:.1%}".format(**point))


def nights(study: Study) -> None:
    judged = study.score("ucd")
    for title, part in study.parts("UCD", judged):
        report(title, part)
        print("    N3", calls(part, lambda stage: collapse(stage, 5) == "N3"))
    report("  wake/sleep", judged, 2)
    report("  ucddb018", [one for one in judged if one.night.subject == "ucddb018"])
    for source in ("dynamo", "sleep-edf"):
        report(source, judged := study.score(source))
        print("    N3", calls(judged, lambda stage: collapse(stage, 5) == "N3"))


def _awake(study: Study, title: str, judged: Sequence[Judged]) -> None:
    for name, part in study.parts(title, judged):
        # The gate needs two epochs, and the last has none after it.
        pairs = np.array([len(one.stages) - 1 for one in part])
        most = (pairs - 1).sum() / pairs.sum()
        print(
            f"{name:40} {gate(part)} (at most {most:.0%})  {calls(part, WAKE.__eq__)}", flush=True
        )


def awake(study: Study) -> None:
    for source in AWAKE_SETS:
        _awake(study, f"{source}, pooled", study.score(source, pooled=True))
        judged = study.score(source)
        for channel in dict.fromkeys(one.night.channels for one in judged):
            _awake(study, f"  {channel[0]}", [o for o in judged if o.night.channels == channel])
    _awake(study, "daytime", study.score("daytime"))


def _asleep(study: Study, title: str, judged: Sequence[Judged]) -> None:
    for name, part in study.parts(title, judged):
        kappa = metrics.agreement(part, 5)["kappa"]["value"]
        print(f"{name:40} {gate(part)}  kappa {kappa:.2f}  {calls(part, is_sleep)}", flush=True)


def headband(study: Study) -> None:
    _asleep(study, "headband, pooled", study.score("headband", pooled=True))
    _asleep(study, "headband, each channel", study.score("headband"))


def anaesthesia(study: Study) -> None:
    judged = study.score("anaesthesia")
    print(f"anaesthesia: {gate(judged)}  {calls(judged, OTHER.__eq__)}")


def patients(study: Study) -> None:
    """No model learnt from these, so the shipped ones are judged."""
    for folder, label in (("locked-in", "awake"), ("uws", "?")):
        paths = [
            path
            for path in find_inputs([study.data / "patient" / folder])
            if label in path.with_suffix(".labels.tsv").read_text()
        ]
        for model in ("default", "default-0.1"):
            for channel in (None, *eeg_labels(paths[0])):
                judged = [_as_awake(path, channel, model, study) for path in paths]
                title = f"{folder}, {model}, {channel or 'pooled'}"
                print(f"{title:40} {gate(judged)}  {calls(judged, WAKE.__eq__)}", flush=True)


def _as_awake(path: Path, channel: str | None, model: str, study: Study) -> Judged:
    """Labelled as wake only so that every epoch is counted."""
    scores = score_file(path, channel=channel, model=model)
    stages, positions = np.full(len(scores), WAKE), np.arange(len(scores))
    night = replace(study.sources[TABLES][0], stages=stages, positions=positions)
    return judged_from(night, scores)


def under_strain(study: Study) -> None:
    strain.table_variants(study.sources[TABLES], study.folds)
    strain.one_state(study.sources[TABLES], study.folds)
    strain.spoiled_sleep(study.data, study.sources, study.folds)


def main() -> None:
    every = (tables, nights, awake, headband, patients, anaesthesia, under_strain)
    parts = {part.__name__: part for part in every}
    parser = data_parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--members", type=int, default=MEMBERS, help="networks in a fold's model")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    given = parser.parse_args()
    judged = ("patient/locked-in", "patient/uws") if "patients" in given.only else ()
    require(given.data, (*TRAINING, *judged))
    sources = load_sources(given.data)
    study = Study(given.data, sources, Folds(given.data, sources, given.folder, given.members))
    for name in given.only:
        parts[name](study)


if __name__ == "__main__":
    run(main)

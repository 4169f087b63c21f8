"""Measure calibration from 20 spot checks, on EEG that came later.

    python -m tools.validation.calibration DATA {slow,others,development,nights,usual}

slow         ucddb018, played slowly: checks in the first half, the gate in the second
others       the same for the UCD subjects that no threshold was chosen on: wake and deep sleep only
development  the same for the rest of them, and within the first half of ucddb018
nights       Sleep-EDF: checks in each subject's first night, the gate in the second
usual        the weights that calibration starts from

The FOLDER of --folds is that of default_model.py, and gives each person a `default` that never
saw them. In Sleep-EDF, the subjects whose number ends in 0, 1, 5 or 6 are for development.
"""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from rtsleep.batch.extraction import extract
from rtsleep.batch.scoring import score_night
from rtsleep.config import GateSettings
from rtsleep.features.spectral import SPECTRAL
from rtsleep.files.feature_tables import Night
from rtsleep.files.signals import Signals
from rtsleep.models.file import load_model
from rtsleep.models.model import Model
from rtsleep.models.recurrent import describe
from rtsleep.records.marks import EYES_CLOSED, EYES_OPEN
from rtsleep.records.session import Event
from rtsleep.scorer import Scorer
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE
from rtsleep.training.calibration import Calibration, TooFewMarksError, calibrate_on
from rtsleep.training.datasets import Reading, load_night
from rtsleep.training.personal.electrode import LEAST_SPREAD, logistic_weights
from rtsleep.training.personal.marked import SLEEP, Marked, states_from_marks, two_states
from rtsleep.trust.spot_checks import MARK_SECONDS
from tools.public_data import data_parser, require, run
from tools.validation.planted_blinks import DONORS, real_blinks, with_blinks

CHECKS, WRONG_CHECKS = 20, 2
SPEEDS = (1, 0.75, 0.5)
UNCONSCIOUS_BIS = 60
JUDGED_NIGHT, RATE = "ucddb018", 128
UCD_FOR_DEVELOPMENT, UCD_JUDGED = (2, 5, 8, 11, 17, 20, 23, 26), (3, 6, 9, 12, 15, 21, 24, 27)
EPOCHS_A_TURN = 20
#: Blinks a minute: none and no eye electrode, unresponsive wakefulness, and minimal consciousness.
BLINKS = (0, 7, 22)
COLUMNS = ("wake", "sleep", "sleep at its end", "anaesthesia")
#: A gate does harm if it opens in this much more sleep than default's, or that much less wake.
HARM_IN_SLEEP, HARM_IN_WAKE = 0.01, 0.1
GATE = GateSettings()
FOLDERS = {
    "slow": ("sleep/ucd", "anaesthesia", *DONORS),
    "others": ("sleep/ucd", *DONORS),
    "development": ("sleep/ucd", *DONORS),
    "nights": ("sleep-edf-features",),
    "usual": ("sleep-edf-features", "sleep/ucd"),
}


class Stretch(NamedTuple):
    """Samples of shape (epochs, samples), and each epoch's stage."""

    samples: np.ndarray
    stages: np.ndarray

    def slowed(self, speed: float) -> tuple[np.ndarray, np.ndarray]:
        """The samples and the stages when it is played at `speed`."""
        count = int(len(self.stages) / speed)
        samples = resample_poly(self.samples.ravel(), 20, round(20 * speed))
        original = ((np.arange(count) + 0.5) * speed).astype(int)
        return samples[: count * EPOCH_SECONDS * RATE], self.stages[original]

    def split(self, is_first: np.ndarray) -> list["Stretch"]:
        return [Stretch(self.samples[own], self.stages[own]) for own in (is_first, ~is_first)]

    def halves(self) -> list["Stretch"]:
        return self.split(np.arange(len(self.stages)) < len(self.stages) // 2)

    def halves_of_each_state(self) -> list["Stretch"]:
        awake = self.stages == WAKE
        place = np.where(awake, awake.cumsum() / awake.sum(), (~awake).cumsum() / (~awake).sum())
        return self.split(place <= 0.5)


def is_for_development(subject: str) -> bool:
    return subject[-1] in "0156" if subject.startswith("SC") else subject != JUDGED_NIGHT


def default_for(subject: str, folds: Sequence[Model]) -> Model:
    return next((model for model in folds if subject not in model.subjects), None) or load_model()


def read_ucd(path: Path) -> Stretch:
    samples = np.concatenate([block[:, 0] for _, block in Signals(path).blocks()])
    stages = load_night(path, Reading("spectral")).stages
    return Stretch(samples[: len(stages) * EPOCH_SECONDS * RATE].reshape(len(stages), -1), stages)


def features_of(eeg: np.ndarray, stages: np.ndarray) -> Night:
    return replace(extract(iter([(0, eeg[:, None])]), RATE, SPECTRAL), stages=stages)


def spot_checked(night: Night, draw: int, wrong: int) -> Marked:
    """Even draws look ten times in each state, and odd ones at any time. A mark gives the state
    at that moment, whatever follows."""
    random, states = np.random.default_rng(draw), two_states(night.stages)
    moments = random.permutation(np.arange(0, len(states) - 3, int(MARK_SECONDS // EPOCH_SECONDS)))
    if draw % 2:
        looks = moments[states[moments] != UNSCORED][:CHECKS]
    else:
        looks = np.concatenate(
            [moments[states[moments] == s][: CHECKS // 2] for s in (WAKE, SLEEP)]
        )
    eyes_open = states[looks] == WAKE
    eyes_open[random.permutation(len(looks))[:wrong]] ^= True
    marks = [
        Event(night.onsets[look], EYES_OPEN if is_open else EYES_CLOSED, "")
        for look, is_open in zip(looks, eyes_open, strict=True)
    ]
    marked = states_from_marks(marks, night.onsets, MARK_SECONDS)
    return Marked(night.subject, {"": night}, night.onsets, marked)


def calibrations(
    night: Night, default: Model, draws: range, wrong: int, eyes: np.ndarray | None = None
) -> Iterator[Calibration]:
    """One for each draw that is not refused."""
    for draw in draws:
        with suppress(TooFewMarksError):
            marked = replace(spot_checked(night, draw, wrong), eyes=eyes)
            yield calibrate_on([marked], "own", default)


def open_at_edges(scores: Iterable[EpochScore]) -> np.ndarray:
    """Whether each epoch began with the gate open, and whether it ended so: (2, epochs)."""
    is_open = [False, *(score.gate == "open" for score in scores)]
    return np.array([is_open[:-1], is_open[1:]])


def shares(scores: Iterable[EpochScore], stages: np.ndarray) -> list[float]:
    """The first three of `COLUMNS`. A stimulus lands in the epoch that begins with an open gate."""
    (began, ended), states = open_at_edges(scores), two_states(stages)
    asleep = states == SLEEP
    return [began[states == WAKE].mean(), began[asleep].mean(), ended[asleep].mean()]


def score(model: Model, columns: np.ndarray) -> list[EpochScore]:
    """A second column is the eyes'."""
    return Scorer(RATE, model, eyes=["Fp1"][: columns.shape[1] - 1]).push(columns)


def anaesthesia(data: Path) -> list[tuple[Night, np.ndarray]]:
    """Each case, and which of its epochs are unconscious."""
    cases = []
    for path in sorted((data / "anaesthesia").glob("*.edf")):
        night = load_night(path, Reading("spectral"))
        depth = np.genfromtxt(path.with_suffix(".bis.tsv"), names=True)["bis"]
        cases.append((night, depth[: len(night.onsets)] < UNCONSCIOUS_BIS))
    return cases


def judge_slowed(
    pairs: dict[str, list[Stretch]],
    asked: Namespace,
    cases: Sequence[tuple[Night, np.ndarray]] = (),
) -> None:
    """Calibrate on the first of each subject's pair, and put the second through `Scorer`.

    The `cases` of anaesthesia are scored without the eyes and at the epochs' ends only, which can
    only overstate how often the gate is open.
    """
    people = real_blinks(asked.data, RATE)
    for speed, a_minute in product(asked.speeds, asked.blinks):
        rows, advised = defaultdict(list), []
        for seed, (subject, pair) in enumerate(pairs.items(), asked.draws.start):
            default = default_for(subject, asked.folds)
            (first, marks), (second, stages) = (
                (with_blinks(eeg, own == WAKE, people, a_minute, seed + half), own)
                for half, (eeg, own) in enumerate(each.slowed(speed) for each in pair)
            )
            eyes = None
            if a_minute:
                eyes = np.array([(each.blinks, None) for each in score(default, first)], float)
            night = features_of(first[:, 0], marks)
            results = list(calibrations(night, default, asked.draws, asked.wrong, eyes))
            advised += [result.is_better for result in results]
            for model in (default, *(result.model for result in results)):
                alone = shares(score(model, second[:, :1]), stages)
                if a_minute:
                    rows[f"{model.name}, eyes on"].append(shares(score(model, second), stages))
                elif cases:
                    deep = [open_at_edges(score_night(n, model, GATE))[0, own] for n, own in cases]
                    alone.append(np.concatenate(deep).mean())
                rows[f"{model.name}, eyes off"].append(alone)
        print(f"speed {speed}, {a_minute} blinks/min: advised in {sum(advised)} of {len(advised)}")
        for name, found in rows.items():
            print(f"  {name:18} {_summary(found)}", flush=True)


def slow(asked: Namespace) -> None:
    cases = anaesthesia(asked.data)
    if asked.folds:
        known = default_for(JUDGED_NIGHT, asked.folds).subjects
        cases = [case for case in cases if case[0].subject not in known]
    print(f"{len(cases)} cases of anaesthesia, {sum(deep.sum() for _, deep in cases)} epochs")
    night = read_ucd(asked.data / f"sleep/ucd/{JUDGED_NIGHT}.edf")
    judge_slowed({JUDGED_NIGHT: night.halves()}, asked, cases)


def partial_nights(data: Path, numbers: Sequence[int]) -> dict[str, list[Stretch]]:
    paths = [data / f"sleep/ucd/ucddb{number:03}.edf" for number in numbers]
    return {path.stem: read_ucd(path).halves_of_each_state() for path in paths}


def others(asked: Namespace) -> None:
    judge_slowed(partial_nights(asked.data, UCD_JUDGED), asked)


def development(asked: Namespace) -> None:
    judge_slowed(partial_nights(asked.data, UCD_FOR_DEVELOPMENT), asked)
    first, _ = read_ucd(asked.data / f"sleep/ucd/{JUDGED_NIGHT}.edf").halves()
    by_turns = np.arange(len(first.stages)) // EPOCHS_A_TURN % 2 == 0
    judge_slowed({JUDGED_NIGHT: first.split(by_turns)}, asked)


def nights(asked: Namespace) -> None:
    pairs = [
        [load_night(path, Reading("spectral")) for path in (first, second)]
        for first in sorted((asked.data / "sleep-edf-features").glob("SC???1.*"))
        if (second := first.with_name(f"{first.name[:5]}2{first.name[6:]}")).exists()
        and not is_for_development(first.name[:5])
    ]
    rows: dict[int, list[list[list[float]]]] = {0: [], WRONG_CHECKS: []}
    for first, second in pairs:
        default = default_for(first.subject, asked.folds)
        usual = shares(score_night(second, default, GATE), second.stages)
        for wrong, found in rows.items():
            for result in calibrations(first, default, asked.draws, wrong):
                own = shares(score_night(second, result.model, GATE), second.stages)
                found.append([usual, own, own if result.is_better else usual])
    for wrong, found in rows.items():
        print(f"{len(pairs)} subjects, {wrong} marks wrong, {len(found)} calibrations")
        by_model = np.array(found).transpose(1, 0, 2)
        for name, own in zip(("default", "calibrated", "as advised"), by_model, strict=True):
            wake, sleep, _ = (own - by_model[0]).T
            print(
                f"  {name:10} {_summary(own)}; over a point more sleep in "
                f"{np.mean(sleep > HARM_IN_SLEEP):.0%}, over ten less wake in "
                f"{np.mean(wake < -HARM_IN_WAKE):.0%}"
            )


def usual(asked: Namespace) -> None:
    """Each night is standardised by itself, and centred between its wake and its sleep."""
    tables = sorted((asked.data / "sleep-edf-features").glob("SC*"))
    found = [load_night(p, Reading("spectral")) for p in tables if is_for_development(p.name[:5])]
    for path in sorted((asked.data / "sleep/ucd").glob("*.edf")):
        if is_for_development(path.stem):
            found += 2 * [features_of(*read_ucd(path).slowed(speed)) for speed in SPEEDS]  # short
    awake, asleep = [], []
    for night in found:
        good = np.isfinite(night.features).all(axis=1)
        described, states = describe(night.features[good]), two_states(night.stages[good])
        standard = described / (described.std(axis=0) + LEAST_SPREAD)
        wake, sleep = standard[states == WAKE], standard[states == SLEEP]
        if len(wake) and len(sleep):
            middle = (wake.mean(axis=0) + sleep.mean(axis=0)) / 2
            awake.append(wake - middle)
            asleep.append(sleep - middle)
    start = np.zeros(awake[0].shape[1])
    print(logistic_weights(np.vstack(awake), np.vstack(asleep), start, 0.03).round(2).tolist())


def _summary(found: Sequence[Sequence[float]] | np.ndarray) -> str:
    return ", ".join(
        f"{name} {own.mean():.2%} ({own.min():.1%} to {own.max():.1%})"
        for name, own in zip(COLUMNS, np.transpose(found), strict=False)
    )


def main() -> None:
    measures = {each.__name__: each for each in (slow, others, development, nights, usual)}
    parser = data_parser(__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--folds", type=Path)
    parser.add_argument("--draws", type=int, default=6, help="of the spot checks, for each night")
    parser.add_argument("--seed", type=int, default=100, help="of the first draw")
    parser.add_argument("--speeds", type=float, nargs="+", default=[0.5])
    parser.add_argument("--blinks", type=int, nargs="+", default=BLINKS, help="a minute, in wake")
    parser.add_argument("--wrong", type=int, default=0, help="how many marks, in slowed EEG")
    asked = parser.parse_args()
    require(asked.data, FOLDERS[asked.measure])
    paths = sorted(asked.folds.glob("fold-*.rtsleep")) if asked.folds else []
    asked.folds = [load_model(path) for path in paths]
    asked.draws = range(asked.seed, asked.seed + asked.draws)
    measures[asked.measure](asked)


if __name__ == "__main__":
    run(main)

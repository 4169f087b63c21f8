"""Measure calibration from 20 spot checks, on EEG that came later.

    python tools/validation/calibration.py DATA {slow,nights,usual} [--folds FOLDER]

slow    ucddb018 at three speeds: checks in the first half, the gate in the second and anaesthesia
nights  Sleep-EDF: checks in each subject's first night, the gate in the second
usual   the weights that calibration starts from, on the development recordings

FOLDER is that of validate_default.py, and gives each person a `default` that never saw them.
The method was chosen on UCD's other subjects, the first half of ucddb018, dynamo, and Sleep-EDF's
subjects whose number ends in 0, 1, 5 or 6.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from rtsleep.batch.extraction import extract
from rtsleep.batch.scoring import score_blocks, score_night
from rtsleep.config import GateSettings
from rtsleep.features.spectral import SPECTRAL
from rtsleep.files.night import Night
from rtsleep.files.signals import Signals
from rtsleep.models.file import load_model
from rtsleep.models.model import Model
from rtsleep.models.recurrent import describe
from rtsleep.records.marks import EYES_CLOSED, EYES_OPEN
from rtsleep.records.session import Event
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE
from rtsleep.training.calibration import FEATURES, Calibration, TooFewMarksError, calibrate_on
from rtsleep.training.datasets import Reading, load_night, subset
from rtsleep.training.personal.electrode import LEAST_SPREAD, logistic_weights
from rtsleep.training.personal.marked import SLEEP, Marked, states_from_marks, two_states
from rtsleep.trust.spot_checks import MARK_SECONDS
from tools.public_data import data_parser, require, run

CHECKS, WRONG_CHECKS = 20, 2
SPEEDS = (1, 0.75, 0.5)
UNCONSCIOUS_BIS = 60
JUDGED_NIGHT = "ucddb018"
#: A gate does harm if it opens in this much more sleep than default's, or that much less wake.
HARM_IN_SLEEP, HARM_IN_WAKE = 0.01, 0.1
GATE = GateSettings()
FOLDERS = {
    "slow": ("sleep/ucd", "anaesthesia"),
    "nights": ("sleep-edf-features",),
    "usual": ("sleep-edf-features", "sleep/ucd"),
}


def is_for_development(subject: str) -> bool:
    return subject[-1] in "0156" if subject.startswith("SC") else subject != JUDGED_NIGHT


def default_for(subject: str, folds: Sequence[Model]) -> Model:
    return next((model for model in folds if subject not in model.subjects), None) or load_model()


def slowed(path: Path, speed: float) -> tuple[Night, np.ndarray, float]:
    """A recording played at `speed`: its epochs, its samples and their rate."""
    signals, scored = Signals(path), load_night(path, Reading(FEATURES))
    samples = np.concatenate([block for _, block in signals.blocks()])
    samples = resample_poly(samples, 4, round(4 * speed))
    night = extract(iter([(0, samples)]), signals.sampling_frequency, SPECTRAL)
    original = ((night.onsets + EPOCH_SECONDS / 2) * speed // EPOCH_SECONDS).astype(int)
    night = replace(night, subject=path.stem, stages=scored.stages[original])
    return night, samples, signals.sampling_frequency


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


def calibrations(night: Night, default: Model, draws: int, wrong: int) -> Iterator[Calibration]:
    """One for each draw that is not refused."""
    for draw in range(draws):
        try:
            yield calibrate_on([spot_checked(night, draw, wrong)], "own", default)
        except TooFewMarksError:
            continue


def began_open(scores: Iterator[EpochScore]) -> np.ndarray:
    """Whether each epoch began with the gate open: that is where a stimulus lands."""
    return np.array([False, *(score.gate == "open" for score in scores)])[:-1]


def shares(is_open: np.ndarray, night: Night) -> list[float]:
    states = two_states(night.stages)
    return [is_open[states == state].mean() for state in (WAKE, SLEEP)]


def anaesthesia(data: Path) -> list[tuple[Night, np.ndarray]]:
    """Each case, and which of its epochs are unconscious."""
    cases = []
    for path in sorted((data / "anaesthesia").glob("*.edf")):
        night = load_night(path, Reading(FEATURES))
        depth = np.genfromtxt(path.with_suffix(".bis.tsv"), names=True)["bis"]
        cases.append((night, depth[: len(night.onsets)] < UNCONSCIOUS_BIS))
    return cases


def slow(data: Path, folds: Sequence[Model], draws: int) -> None:
    """The second half goes through `Scorer`. Anaesthesia is scored at the epochs' ends only,
    which can only overstate how often the gate is open."""
    default = default_for(JUDGED_NIGHT, folds)
    cases = anaesthesia(data)
    if folds:
        cases = [case for case in cases if case[0].subject not in default.subjects]
    print(f"{len(cases)} cases of anaesthesia, {sum(deep.sum() for _, deep in cases)} epochs")
    for speed in SPEEDS:
        night, samples, rate = slowed(data / f"sleep/ucd/{JUDGED_NIGHT}.edf", speed)
        half = len(night.onsets) // 2
        first, second = subset(night, np.arange(half)), subset(night, np.arange(half, 2 * half))
        later = samples[round(half * EPOCH_SECONDS * rate) :]

        def judge(
            model: Model, later: np.ndarray = later, second: Night = second, rate: float = rate
        ) -> list[float]:
            is_open = began_open(score_blocks(iter([(0, later)]), rate, model, GATE))[
                : len(second.onsets)
            ]
            deep = [began_open(score_night(case, model, GATE))[own] for case, own in cases]
            return [*shares(is_open, second), np.concatenate(deep).mean()]

        print(f"speed {speed}, default: {_summary([judge(default)])}")
        for wrong in (0, WRONG_CHECKS):
            results = list(calibrations(first, default, draws, wrong))
            found = np.array([judge(result.model) for result in results])
            met = (found[:, 0] >= 0.5) & (found[:, 1] <= 0.015) & (found[:, 2] <= 0.002)
            print(
                f"speed {speed}, {wrong} marks wrong: {_summary(found)}; all three targets met in "
                f"{met.sum()} of {len(found)}, advised in {sum(r.is_better for r in results)}",
                flush=True,
            )


def nights(data: Path, folds: Sequence[Model], draws: int) -> None:
    pairs = [
        [load_night(path, Reading(FEATURES)) for path in (first, second)]
        for first in sorted((data / "sleep-edf-features").glob("SC???1.*"))
        if (second := first.with_name(f"{first.name[:5]}2{first.name[6:]}")).exists()
        and not is_for_development(first.name[:5])
    ]
    rows: dict[int, list[list[list[float]]]] = {0: [], WRONG_CHECKS: []}
    for first, second in pairs:
        default = default_for(first.subject, folds)
        usual = shares(began_open(score_night(second, default, GATE)), second)
        for wrong, found in rows.items():
            for result in calibrations(first, default, draws, wrong):
                own = shares(began_open(score_night(second, result.model, GATE)), second)
                found.append([usual, own, own if result.is_better else usual])
    for wrong, found in rows.items():
        print(f"{len(pairs)} subjects, {wrong} marks wrong, {len(found)} calibrations")
        by_model = np.array(found).transpose(1, 0, 2)
        for name, own in zip(("default", "calibrated", "as advised"), by_model, strict=True):
            wake, sleep = (own - by_model[0]).T
            print(
                f"  {name:10} {_summary(own)}; over a point more sleep in "
                f"{np.mean(sleep > HARM_IN_SLEEP):.0%}, over ten less wake in "
                f"{np.mean(wake < -HARM_IN_WAKE):.0%}"
            )


def usual(data: Path, _folds: Sequence[Model], _draws: int) -> None:
    """Each night is standardised by itself, and centred between its wake and its sleep."""
    tables = sorted((data / "sleep-edf-features").glob("SC*"))
    found = [load_night(p, Reading(FEATURES)) for p in tables if is_for_development(p.name[:5])]
    for path in sorted((data / "sleep/ucd").glob("*.edf")):
        if is_for_development(path.stem):
            found += 2 * [slowed(path, speed)[0] for speed in SPEEDS]  # they are short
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
        for name, own in zip(("wake", "sleep", "anaesthesia"), np.transpose(found), strict=False)
    )


def main() -> None:
    measures = {each.__name__: each for each in (slow, nights, usual)}
    parser = data_parser(__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--folds", type=Path)
    parser.add_argument("--draws", type=int, default=6, help="of the spot checks, for each night")
    asked = parser.parse_args()
    require(asked.data, FOLDERS[asked.measure])
    paths = sorted(asked.folds.glob("fold-*.rtsleep")) if asked.folds else []
    measures[asked.measure](asked.data, [load_model(path) for path in paths], asked.draws)


if __name__ == "__main__":
    run(main)

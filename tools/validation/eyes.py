"""Measure the eyes as a witness of wake.

    python -m tools.validation.eyes DATA [development] [blinks] [gate] [camera] [cost] [live]

blinks  precision and recall against labels, and of real blinks planted in slow EEG
gate    the time that it is open, with the eyes off and on, from the second minute
camera  the same with a camera's eyelids, and how soon their closing closes it
cost    the scorer's work in an epoch, and in its last half second, with the eyes over without
live    the same for two whole processes, fed in real time over loopback

With `development`, it uses the subjects on which the rules were chosen: every other one of each
set, from the first, and the sets that have only one. Without, it uses the others, and the driver,
DREAMS and SC409. Of the night ucddb018, development has the first half.
"""

import csv
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from rtsleep import Scorer, load_model
from rtsleep.files.text import parse_number
from rtsleep.signal.eyelids import EyelidReader
from rtsleep.signal.eyes import BlinkDetector
from rtsleep.signal.faults import OK
from rtsleep.signal.synthetic import synthetic_eeg, synthetic_eyes
from rtsleep.stages import EPOCH_SECONDS, WAKE
from tools.benchmarks.live import Bed, cpu_share
from tools.public_data import chosen, data_parser, require, run
from tools.simulation.rig import isolate
from tools.training.corpus import eeg_labels, read_samples

FOLDERS = (
    *(f"eyes/{name}" for name in ("ucsd", "driver", "dreams", "sleep-edf", "yasa")),
    *(f"{top}/{name}" for top in ("eyes", "patient") for name in ("coma", "grond", "ve-cam-s")),
    *("awake/muse", "awake/eegmat", "headband", "anaesthesia", "sleep/sleep-edf", "sleep/ucd"),
)
DRIVER = "eyes/driver/subject2.edf"
FOREHEAD, PATIENTS_FOREHEAD = ("EEG Fp1", "EEG Fp2"), ("EEG Fp1-Cz", "EEG Fp2-Cz")
SLEEP = ("N1", "N2", "N3", "S1", "S2", "S3", "S4", "REM")
DISCHARGES = ("PD", "NCSE", "Burst suppression")
#: Seconds: by which a peak may miss its label, between looks at the gate, and of a mirrored clip.
TOLERANCE, STEP, MIRRORED = 0.1, 5, 180
CAMERA_RATE = 50
MODEL = load_model()


class Case(NamedTuple):
    """A recording for the row `name`. Only the epochs that are `counted` count, or else all."""

    name: str
    eeg: np.ndarray
    eyes: np.ndarray
    rate: float
    counted: Sequence[bool] | None = None


def half_of(folder: Path, development: bool) -> list[Path]:
    """The recordings of every other subject. Each of GROND's clips is taken for one."""
    paths = sorted(folder.glob("*.edf"))
    names = [path.stem if folder.name == "grond" else path.stem.split("_")[0] for path in paths]
    subjects = sorted(set(names))[not development :: 2]
    return [path for path, name in zip(paths, names, strict=True) if name in subjects]


def read(path: Path, *labels: str) -> tuple[np.ndarray, float]:
    """Of shape (samples, labels), and at 100 Hz at least."""
    signals, rates = zip(*(read_samples(path, label) for label in labels), strict=True)
    samples = np.column_stack(signals)
    return (resample_poly(samples, 2, 1), 100) if rates[0] == 50 else (samples, rates[0])


def table(path: Path, kind: str) -> list[dict[str, str]]:
    with path.with_suffix(f".{kind}.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def stages_of(path: Path) -> list[str]:
    return [row["stage"] for row in table(path, "hypnogram")]


def labelled_blinks(path: Path) -> np.ndarray:
    """Each one's start and end."""
    rows = [row for row in table(path, "blinks") if row["kind"] != "muscle"]
    return np.cumsum([(float(row["onset"]), float(row["duration"])) for row in rows], axis=1)


def tally(samples: np.ndarray, rate: float, spans: np.ndarray) -> np.ndarray:
    """How many blinks were rightly found, found, and labelled. A label takes only one."""
    frames = BlinkDetector(rate, samples.shape[1]).push(samples)
    found = [peak for frame in frames for peak in frame.blinks]
    unmatched = list(found)
    for start, end in spans:
        if inside := [at for at in unmatched if start - TOLERANCE <= at <= end + TOLERANCE]:
            unmatched.remove(inside[0])
    return np.array([len(found) - len(unmatched), len(found), len(spans)])


def print_tally(name: str, counts: np.ndarray) -> None:
    right, found, labelled = counts
    print(
        f"{name:44} precision {right / max(found, 1):.2f}, recall {right / labelled:.2f}, "
        f"of {labelled} blinks"
    )


def lone_blinks(paths: Sequence[Path], rate: float) -> list[np.ndarray]:
    """0.8 s of Fp1 around each blink that is alone and over 80 µV, as a share of its height."""
    shapes = []
    for path in paths:
        samples, own_rate = read(path, FOREHEAD[0])
        signal = resample_poly(samples[:, 0], round(rate), round(own_rate), padtype="line")
        spans = labelled_blinks(path)
        for start, end in spans[1:-1]:
            first = round(start * rate)
            peak = first + signal[first : round(end * rate)].argmax()
            shape = signal[peak - round(0.3 * rate) : peak + round(0.5 * rate)]
            shape = shape - np.linspace(shape[0], shape[-1], len(shape))
            if np.sum(np.abs(spans[:, 0] - start) < 1.2) == 1 and shape.max() > 80:
                shapes.append(shape / shape.max())
    return shapes


def blinks(data: Path, development: bool) -> None:
    people, total = half_of(data / "eyes/ucsd", development), np.zeros(3, int)
    labelled = [(path, FOREHEAD) for path in people]
    for path, labels in labelled if development else [*labelled, (data / DRIVER, ["EOG vertical"])]:
        counts = tally(*read(path, *labels), labelled_blinks(path))
        print_tally(f"{path.parent.name} {path.stem}", counts)
        total += counts
    print_tally("all of these", total)
    for label in ("EEG Fp1", "EEG AF3", "EEG Fz"):
        counts = sum(tally(*read(path, label), labelled_blinks(path)) for path in people)
        print_tally(f"ucsd, {label} alone", np.array(counts))
    if not development:
        counts = tally(*read(data / DRIVER, "EEG AF8"), labelled_blinks(data / DRIVER))
        print_tally("driver, EEG AF8 alone", counts)
    clips = [read(path, "EEG Fp1-Cz") for path in half_of(data / "eyes/coma", development)]
    shapes, random = lone_blinks(people, clips[0][1]), np.random.default_rng(0)
    for height in (75, 150):
        total = np.zeros(3, int)
        for samples, rate in clips:
            planted, starts = samples.copy(), np.arange(4, len(samples) / rate - 4, 4)
            starts += random.uniform(-1, 1, len(starts))
            for start in (starts * rate).astype(int):
                shape = shapes[random.integers(len(shapes))]
                planted[start : start + len(shape), 0] += height * shape
            total += tally(planted, rate, starts[:, None] + [0.25, 0.35])
        print_tally(f"planted in coma's slow EEG, {height} µV", total)


def case(
    name: str, path: Path, eeg: str, eyes: Sequence[str], counted: Sequence[bool] | None = None
) -> Case:
    samples, rate = read(path, eeg, *eyes)
    return Case(name, samples[:, 0], samples[:, 1:], rate, counted)


def awake(data: Path, development: bool) -> Iterator[Case]:
    for path in half_of(data / "eyes/ucsd", development):
        for eeg in ("EEG Fz", "EEG Fp1"):
            yield case(f"eyes open: ucsd, scored at {eeg}", path, eeg, FOREHEAD)
    for path in half_of(data / "awake/muse", development):
        yield case("eyes open: muse", path, "EEG TP9", ("EEG AF7", "EEG TP9"))
    if not development:
        yield case("eyes open: driver", data / DRIVER, "EEG AF8", ["EOG vertical"])
        for path in sorted((data / "eyes/sleep-edf").glob("*.edf")):
            yield case("awake, eyes unknown: SC409", path, "EEG Pz-Oz", ["EEG Fpz-Cz"])
    for path in half_of(data / "awake/eegmat", development):
        yield case("awake, no blinks: eegmat", path, "EEG C3", ["EEG Fp1"])


def patients(data: Path, development: bool) -> Iterator[Case]:
    """Each clip is mirrored to three minutes, and scored at the forehead and over the centre."""
    for folder in ("coma", "grond", "ve-cam-s"):
        for path in half_of(data / "eyes" / folder, development):
            finding = table(path, "labels")[0]["label"]
            if folder != "coma" and not any(word in finding for word in DISCHARGES):
                continue
            eyes, rate = read(path, *PATIENTS_FOREHEAD)
            central = data / "patient" / folder / path.name
            eegs = [eyes[:, :1], *([read(central, "EEG C3-T4")[0]] if central.exists() else [])]
            for eeg in eegs:
                padding = (0, round(MIRRORED * rate) - len(eyes)), (0, 0)
                both = np.pad(np.hstack([eeg, eyes]), padding, "reflect")
                name = "coma" if folder == "coma" else "discharges"
                yield Case(name, both[:, 0], both[:, 1:], rate)


def asleep(data: Path, development: bool) -> Iterator[Case]:
    for path in half_of(data / "headband", development):
        stages = stages_of(path)
        if stages[-1] in SLEEP and "EEG Fp1-O1" in eeg_labels(path):
            name = f"sleep: headband, {'REM' if stages[-1] == 'REM' else 'not REM'}"
            yield case(name, path, "EEG Fp1-O1", ["EEG Fp1-O1"], [s in SLEEP for s in stages])
    if development:
        path, eeg = data / "sleep/sleep-edf/SC4012_excerpt.edf", "EEG Pz-Oz"
        montages = {"forehead": ["EEG Fpz-Cz"], "EOG": ["EOG horizontal"]}
        rem = data / "eyes/yasa/subject5_rem.edf"
        yield case("sleep: REM, with EOG for EEG too", rem, "EOG LOC", ["EOG LOC", "EOG ROC"])
    else:
        path, eeg = data / "eyes/dreams/excerpt3.edf", "EEG C3-A1"
        montages = {"forehead": ["EEG Fp1-A1"], "EOG": ["EOG 1-A1", "EOG 2-A1"]}
    for name, eyes in montages.items():
        counted = [stage in SLEEP for stage in stages_of(path)]
        yield case(f"sleep: {path.stem}, {name}", path, eeg, eyes, counted)
    for path in half_of(data / "anaesthesia", development):
        deep = [0 < (parse_number(row["bis"]) or 0) < 60 for row in table(path, "bis")]
        yield case("anaesthesia", path, "EEG forehead", ["EEG forehead"], deep)


def falling_asleep(data: Path, development: bool) -> Iterator[Case]:
    """Half a night's EEG, beside made-up eyes. At worst they blink to the very end of wake."""
    path = data / "sleep/ucd/ucddb018.edf"
    (eeg, rate), stages = read_samples(path, "EEG central"), stages_of(path)
    count = len(stages) // 2
    first, epoch = 0 if development else count, round(EPOCH_SECONDS * rate)
    eeg, stages = eeg[first * epoch :][: count * epoch], stages[first:][:count]
    for name, epochs in (("to the end of wake", 1), ("until 30 s before sleep", 2)):
        is_blinking = [set(stages[n : n + epochs]) == {WAKE} for n in range(count)]
        eyes = synthetic_eyes([(WAKE if each else "REM", 1) for each in is_blinking], rate)
        for state, own in (("wake", [WAKE]), ("sleep", SLEEP)):
            counted = [stage in own for stage in stages]
            yield Case(f"{state}: made-up blinks {name}", eeg, eyes[:, None], rate, counted)


def follow(case: Case, with_eyes: bool) -> np.ndarray:
    """At each step that counts: whether the gate is open, the eyes agree, and they have failed."""
    names = [str(number) for number in range(case.eyes.shape[1] * with_eyes)]
    scorer, looks = Scorer(case.rate, MODEL, eyes=names), []
    samples = np.column_stack([case.eeg, case.eyes[:, : len(names)]])
    for now in range(STEP, int(len(samples) / case.rate), STEP):
        scorer.push(samples[round((now - STEP) * case.rate) : round(now * case.rate)])
        epoch, eyes = now // EPOCH_SECONDS, scorer.gate.eyes.evidence
        if now >= 60 and (case.counted is None or any(case.counted[epoch : epoch + 1])):
            looks.append((scorer.gate.state(now).is_open, eyes.agree(now), eyes.quality != OK))
    return np.reshape(looks, (-1, 3))


def gate(data: Path, development: bool) -> None:
    print(f"{'':44} minutes  eyes off   eyes on     agree    failed")
    for cases in (awake, patients, asleep, falling_asleep):
        rows: dict[str, list[np.ndarray]] = {}
        for each in cases(data, development):
            looks = np.hstack([follow(each, False)[:, :1], follow(each, True)])
            rows.setdefault(each.name, []).append(looks)
        for name, parts in rows.items():
            looks = np.concatenate(parts)
            shares = "".join(f"{share:10.2%}" for share in looks.mean(axis=0))
            print(f"{name:44}{len(looks) * STEP / 60:8.0f}{shares}", flush=True)


def camera(data: Path, _development: bool) -> None:
    """The driver never shuts the eyes for long, so the trace's own closures are joined for that."""
    eeg, rate = read(data / DRIVER, "EEG AF8")
    trace = np.array([float(row["eye_aspect_ratio"]) for row in table(data / DRIVER, "camera")])
    spans = (labelled_blinks(data / DRIVER) * CAMERA_RATE).astype(int)
    shut = np.array([trace[start:end].min() for start, end in spans])

    def watch(trace: np.ndarray) -> np.ndarray:
        """For each half second: whether the gate is open, and whether the eyelids object."""
        scorer, reader, states = Scorer(rate, MODEL), EyelidReader(["eye_aspect_ratio"]), []
        for now in np.arange(1, 2 * len(eeg) // rate) / 2:
            scorer.eyelids(reader.read(_half_second(trace[:, None], CAMERA_RATE, now)), now)
            scorer.push(_half_second(eeg, rate, now), now=now)
            eyes = scorer.gate.eyes.evidence
            states.append((scorer.gate.state(now).is_open, not eyes.seem_open(now)))
        return np.array(states)

    real = watch(trace)
    opened, objected = real[120:].mean(axis=0)
    print(f"camera: the gate is open in {opened:.1%}, and the eyelids object in {objected:.1%}")
    starts, closing = np.arange(120, 1700, 120), trace.copy()
    for start in starts * CAMERA_RATE:
        closing[start : start + 20 * CAMERA_RATE] = np.resize(shut, 20 * CAMERA_RATE)
    closed = watch(closing)[:, 1]
    delays = [(np.append(closed[2 * s : 2 * s + 40], True).argmax() + 1) / 2 for s in starts]
    print(f"{len(delays)} closures of 20 s: objection after {min(delays)} to {max(delays)} s")


def _half_second(samples: np.ndarray, rate: float, end: float) -> np.ndarray:
    return samples[round((end - 0.5) * rate) : round(end * rate)]


def cost(_data: Path, _development: bool) -> None:
    """Awake at 256 Hz, with one electrode of EEG. Each push is half a second."""
    rate, states = 256, [(WAKE, 120)]
    eyes = [synthetic_eyes(states, rate, seed) for seed in range(2)]
    frames = np.column_stack([synthetic_eeg(states, rate), *eyes]).reshape(-1, rate // 2, 3)
    scorers = [Scorer(rate, MODEL, eyes=FOREHEAD[:count]) for count in range(3)]
    seconds = np.empty((len(scorers), len(frames)))
    for number, frame in enumerate(frames):
        for count in np.roll(range(len(scorers)), number // 60):  # the first finds the cache cold
            began = time.thread_time()
            scorers[count].push(frame[:, : 1 + count], now=number / 2)
            seconds[count, number] = time.thread_time() - began
    epochs = seconds.reshape(len(scorers), -1, 2 * EPOCH_SECONDS)
    work, last = epochs[:, 3:].sum(axis=2).mean(axis=1), epochs[:, 3:, -1].mean(axis=1)
    print(f"without eyes: {1000 * work[0]:.1f} ms an epoch, {1000 * last[0]:.2f} ms at its end")
    for count in (1, 2):
        print(f"{count} eye signal(s): {work[count] / work[0]:.2f}, {last[count] / last[0]:.2f}")


def live(_data: Path, _development: bool) -> None:
    rate, states = 256, [(WAKE, 62)]
    eyes = [synthetic_eyes(states, rate, seed) for seed in range(2)]
    epochs = np.column_stack([synthetic_eeg(states, rate), *eyes]).reshape(62, -1, 3)

    def measure(bed: Bed) -> tuple[float, float]:
        delays = bed.play(epochs[:-2], 60, rate // 2)
        return cpu_share(bed, epochs[-2:])[0], float(np.median(delays))

    with isolate(), ExitStack() as stack, ThreadPoolExecutor() as pool:
        beds = [
            Bed(stack, name, rate, "--headless", "--channel", "#1", *flags, channels=3)
            for name, flags in (("off", ()), ("on", ("--eyes", "#2,#3")))
        ]
        for name, (share, delay) in zip(("off", "on"), pool.map(measure, beds), strict=True):
            print(f"eyes {name}: {share:.2%} of a core, {delay:.1f} ms to the marker")


def main() -> None:
    parts = {each.__name__: each for each in (blinks, gate, camera, cost, live)}
    parser = data_parser(__doc__)
    parser.add_argument("parts", nargs="*")
    asked = parser.parse_args()
    names = chosen([name for name in asked.parts if name != "development"], parts)
    require(asked.data, FOLDERS)
    for name in names:
        parts[name](asked.data, "development" in asked.parts)


if __name__ == "__main__":
    run(main)

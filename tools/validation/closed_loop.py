"""Real nights, a simulated stimulator that obeys the gate, and its artefact fed back into the EEG.

    python -m tools.validation.closed_loop DATA [--subjects development] [--models FILE ...]

Each stimulus takes another waveform and size, and comes up to 0.15 s later than it is announced.
With --unannounced the scorer is not told of them. docs/validation.md has the figures.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from rtsleep import Gate, Scorer, load_model
from rtsleep.files.signals import Signals
from rtsleep.models.model import Model
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE
from tools.public_data import data_parser, require, run

RATE = 128  # of every UCD night
WHOLE_NIGHT = "ucddb018"  # the others hold only their wake and deep sleep, joined
RAIL = 30_000.0  # µV, at which the simulated amplifier clips
SIZES = (10, 150, 3000, 4 * RAIL)  # µV at the peak
LATENCY = 0.15  # seconds, at most
ASKING, GLANCE = 0.5, 5  # seconds between a stimulator's questions, and between the gate's looks


class Stimulator(NamedTuple):
    """It gives `seconds` whenever the gate is open and `period` has passed since the last began.

    A direct current leaves `offset` of its size behind, as a lasting step.
    """

    name: str
    seconds: float
    period: float
    waveforms: tuple[str, ...]
    offset: float = 0.0


STIMULATORS = (
    Stimulator("pulses, 1 a second", 0.001, 1.0, ("spike", "edge")),
    Stimulator("pulses, 3 a second", 0.001, 1 / 3, ("spike", "edge")),
    Stimulator("trains, 30 s on and 30 s off", 30, 60, ("25 Hz", "pulse", "trns", "SEP")),
    Stimulator("trains, 2 s on and 10 s off", 2, 12, ("25 Hz", "pulse", "trns")),
    Stimulator("10 Hz current, 60 s on and 30 s off", 60, 90, ("10Hz", "SEP_10Hz_saturated")),
    Stimulator("block of 20 min", 1200, 1200, ("direct", "trns", "SEP_10Hz"), offset=0.01),
)


class Night(NamedTuple):
    samples: np.ndarray
    stages: list[str]
    model: Model

    @property
    def seconds(self) -> int:
        return EPOCH_SECONDS * len(self.stages)

    def is_asleep(self, time: float) -> bool:
        return self.stages[int(time // EPOCH_SECONDS)] not in (WAKE, UNSCORED)


def read(path: Path) -> tuple[np.ndarray, float]:
    signals = Signals(path, ["1"])
    samples = np.concatenate([block for _, block in signals.blocks()])[:, 0]
    return samples, signals.sampling_frequency


def load_waveforms(folder: Path) -> dict[str, np.ndarray]:
    """The recorded ones by their files' names, and made ones. Each peaks at 1."""
    waves = {}
    for path in [*folder.glob("median-nerve/*.edf"), *folder.glob("tes-forearm/*.edf")]:
        samples, rate = read(path)
        waves[path.stem] = resample_poly(samples - samples.mean(), RATE, round(rate))[RATE:-RATE]
    time = np.arange(RATE) / RATE
    rise = np.argmax(np.diff(waves["pulse"]))
    waves["edge"] = np.diff(waves["pulse"])[rise - 1 : rise + 4]  # as coupled by a capacitance
    waves["spike"] = np.array([1, -0.5, -0.15, -0.04])
    waves["25 Hz"] = 1.0 * (time * 25 % 1 < 25 / RATE)
    waves["direct"] = 1 + 0.05 * np.random.default_rng(0).normal(size=60 * RATE)
    return {name: wave / np.abs(wave).max() for name, wave in waves.items()}


def load_nights(data: Path, subjects: str, models: Sequence[Model]) -> Iterator[Night]:
    """Every second subject is for development. Each gets a model that never saw them, if any."""
    paths = sorted((data / "sleep/ucd").glob("*.edf"))
    chosen = {
        "reported": paths[::2],
        "development": [path for path in paths[1::2] if path.stem != WHOLE_NIGHT],
        "whole": [path for path in paths if path.stem == WHOLE_NIGHT],
    }
    for path in chosen[subjects]:
        model = next((each for each in models if path.stem not in each.subjects), None)
        if model is None:
            print(f"The model has learnt from {path.stem}.")
        rows = path.with_suffix(".hypnogram.tsv").read_text().splitlines()[1:]
        stages = [row.split("\t")[2] for row in rows]
        yield Night(read(path)[0], stages, model or models[0])


class Bed:
    """A scorer that has been given a night up to some time."""

    def __init__(self, night: Night) -> None:
        self.samples = night.samples.copy()
        # With the signal as its clock, the gate hears the time only at steps and faults.
        self.scorer = Scorer(RATE, night.model, gate=Gate(stall_seconds=2 * GLANCE))
        self._done = 0

    def is_open_at(self, time: float) -> bool:
        due = int(time * RATE)
        self.scorer.push(np.clip(self.samples[self._done : due], -RAIL, RAIL))
        self._done = due
        return self.scorer.gate.state(time).is_open

    def next_chance(self, time: float) -> float:
        """A closed gate opens only at a step, or if wake is not confirmed at an epoch's end."""
        step = GLANCE if self.scorer.gate.wake_confirmed else EPOCH_SECONDS
        return step * (time // step + 1)


def gate_without_artefact(night: Night) -> np.ndarray:
    """Whether it is open, every `ASKING` seconds."""
    bed, time, is_open = Bed(night), 0.0, np.zeros(int(night.seconds / ASKING), bool)
    while time < night.seconds:
        is_open[int(time / ASKING)] = bed.is_open_at(time)
        time = time + ASKING if is_open[int(time / ASKING)] else bed.next_chance(time)
    return is_open


def onsets_without_artefact(is_open: np.ndarray, stimulator: Stimulator) -> Iterator[float]:
    random, time = np.random.default_rng(0), 0.0
    while (step := int(time / ASKING)) < len(is_open):
        if is_open[step]:
            yield time
            time += stimulator.period
        else:
            time = ASKING * (step + 1 + random.random())


def onsets_in_the_loop(
    night: Night, stimulator: Stimulator, artefacts: Iterator[np.ndarray], *, announce: bool
) -> Iterator[float]:
    bed, random, time = Bed(night), np.random.default_rng(0), 0.0
    while time < night.seconds:
        if not bed.is_open_at(time):
            time = bed.next_chance(time) + ASKING * random.random()
            continue
        yield time
        if announce:
            bed.scorer.blank(time, stimulator.seconds)
        artefact = next(artefacts)
        under = bed.samples[math.ceil((time + LATENCY * random.random()) * RATE) :]
        under[: len(artefact)] += artefact[: len(under)]
        if stimulator.offset:
            under[len(artefact) :] += stimulator.offset * np.abs(artefact).max()
        time += stimulator.period


def artefacts_of(stimulator: Stimulator, waves: dict[str, np.ndarray]) -> Iterator[np.ndarray]:
    for name, size in cycle(product(stimulator.waveforms, SIZES)):
        length = int(stimulator.seconds * RATE) or len(waves[name])
        yield size * np.resize(waves[name], length)


def tally(night: Night, stimulator: Stimulator, onsets: Iterator[float]) -> np.ndarray:
    """Stimuli, those that began in sleep, and the seconds given before the night ended."""
    times = list(onsets)
    seconds = sum(min(stimulator.seconds, night.seconds - time) for time in times)
    return np.array([len(times), sum(map(night.is_asleep, times)), seconds])


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument(
        "--subjects", choices=("reported", "development", "whole"), default="reported"
    )
    parser.add_argument("--models", nargs="+", default=["default"])
    parser.add_argument("--only", nargs="+", default=[""], help="Words of stimulators' names.")
    parser.add_argument("--nights", type=int, help="Take only the first so many.")
    parser.add_argument("--unannounced", action="store_true")
    options = parser.parse_args()
    require(options.data, ("sleep/ucd", "artefact/median-nerve", "artefact/tes-forearm"))
    models = [load_model(name) for name in options.models]
    nights = list(load_nights(options.data, options.subjects, models))[: options.nights]
    waves = load_waveforms(options.data / "artefact")
    gates = [gate_without_artefact(night) for night in nights]
    print("Stimulator | Given | Stimuli | Begun in sleep | The same with no artefact")
    for stimulator in [
        each for each in STIMULATORS if any(word in each.name for word in options.only)
    ]:
        artefacts, real, ideal = artefacts_of(stimulator, waves), np.zeros(3), np.zeros(3)
        for night, gate in zip(nights, gates, strict=True):
            onsets = onsets_in_the_loop(
                night, stimulator, artefacts, announce=not options.unannounced
            )
            real += tally(night, stimulator, onsets)
            ideal += tally(night, stimulator, onsets_without_artefact(gate, stimulator))
        print(
            f"{stimulator.name} | {real[2] / ideal[2]:.0%} | {real[0]:,.0f} | "
            f"{real[1]:.0f} ({real[1] / max(real[0], 1):.1%}) | "
            f"{ideal[1]:.0f} of {ideal[0]:,.0f} ({ideal[1] / ideal[0]:.1%})",
            flush=True,
        )


if __name__ == "__main__":
    run(main)

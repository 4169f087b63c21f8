"""Measure the removal of interference on real EEG.

    python -m tools.validation.cleaning DATA [development] [PART ...]

added       stages and the gate with interference added, against the same EEG without
untouched   how much of healthy EEG's alpha and spindle power the cleaner takes
discharges  how much of patients' periodic discharges it takes
without     what is lost without each part that does a job for the second time

With `development`, it uses the subjects and kinds on which the cleaner was tuned. Without, others.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import edfio
import numpy as np
from scipy.signal import resample_poly

from rtsleep import Scorer, load_model
from rtsleep.features.spectral import SPECTRAL
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.faults import OK
from rtsleep.signal.pipeline import Pipeline
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, UNSCORED, WAKE
from tools.public_data import chosen, data_parser, require, run
from tools.validation.interference import (
    Kind,
    heart,
    line,
    mains,
    pulses,
    recorded_beat,
    switched,
    together,
)

ODD = {3: 0.1, 5: 0.03, 7: 0.01}
ALL = {2: 0.05, 3: 0.15, 4: 0.02, 5: 0.05}
# Each kind, and the sampling rate at which it is added.
DEVELOPMENT_KINDS = {
    "16.7 Hz, 10 µV": (line(16.7, 10), 128),
    "10 Hz, 10 µV": (line(10, 10), 128),
    "13 Hz, 4 µV": (line(13, 4), 128),
    "2 Hz, 30 µV": (line(2, 30), 128),
    "7 Hz, 200 µV, drifting": (line(7, 200, drift=(0.2, 120)), 128),
    "10 Hz, 10 µV, drifting fast": (line(10, 10, drift=(0.3, 40)), 128),
    "11 Hz, 15 µV, swelling": (line(11, 15, swell=(0.8, 25)), 128),
    "25 Hz, 20 µV, both": (line(25, 20, (0.5, 90), (0.5, 15)), 128),
    "16.7 Hz, 10 µV, on and off": (switched(line(16.7, 10), 100, 70), 128),
    "10 Hz, 15 µV, on and off": (switched(line(10, 15), 100, 70), 128),
    "pulses at 3 Hz": (pulses(3, 150, 0.005), 128),
    "50 Hz, 2 mV, at 128 Hz": (mains(50, 2000, ALL), 128),
    "50 Hz, 2 mV, at 250 Hz": (mains(50, 2000, ALL), 250),
    "60 Hz, 2 mV, at 256 Hz": (mains(60, 2000, ODD), 256),
    "60 Hz, 500 µV, at 100 Hz": (mains(60, 500, ODD), 100),
    "heart, 20 µV": (heart(20, 65, 0.03), 128),
    "heart, 60 µV": (heart(60, 80, 0.03), 128),
    "heart, 200 µV, paced": (heart(-200, 70, 0), 128),
    "heart, 80 µV, irregular": (heart(80, 90, 0.15), 128),
}
REPORTED_KINDS = {
    "16.7 Hz, 10 µV": (line(16.7, 10, drift=(0.03, 70)), 128),
    "9.3 Hz, 20 µV": (line(9.3, 20), 128),
    "12.5 Hz, 8 µV, drifting ±0.25 Hz": (line(12.5, 8, drift=(0.25, 200)), 128),
    "1.3 Hz, 40 µV": (line(1.3, 40), 128),
    "5.2 Hz, 25 µV, swelling ±50%": (line(5.2, 25, swell=(0.5, 40)), 128),
    "41 Hz, 100 µV, drifting and swelling": (line(41, 100, (0.3, 60), (0.6, 33)), 128),
    "8.4, 14.2 and 33.3 Hz at once": (together(line(8.4, 10), line(14.2, 6), line(33.3, 15)), 128),
    "19 Hz, 15 µV, on and off": (switched(line(19, 15), 200, 130), 128),
    "pulses at 1.7 Hz, 200 µV": (pulses(1.7, 200, 0.004), 128),
    "pulses at 7 Hz, 100 µV": (pulses(7, 100, 0.01), 128),
    "50 Hz, 2 mV, harmonics, sampled at 256 Hz": (mains(50, 2000, ALL | {7: 0.02}), 256),
    "50 Hz, 2 mV, harmonics, sampled at 200 Hz": (mains(50, 2000, ALL), 200),
    "60 Hz, 2 mV, harmonics, sampled at 125 Hz": (mains(60, 2000, ALL), 125),
    "60 Hz, 1 mV, harmonics, sampled at 500 Hz": (mains(60, 1000, ODD), 500),
    "real heartbeat, 30 µV, 55 a minute": (heart(30, 55, 0.04, recorded_beat), 128),
    "real heartbeat, 100 µV, 105 a minute": (heart(-100, 105, 0.02, recorded_beat), 128),
    "real heartbeat, 40 µV, 75 a minute, even": (heart(40, 75, 0, recorded_beat), 128),
    "real heartbeat, 40 µV, 90 a minute, irregular": (heart(40, 90, 0.15, recorded_beat), 128),
    "heartbeat, 16.7 Hz and mains": (
        together(heart(50, 72, 0.03, recorded_beat), line(16.7, 10), mains(50, 500, ODD)),
        128,
    ),
}
DEVELOPMENT = "development" in sys.argv
DEVELOPMENT_SLEEP = ("dynamo/segment", "ucd/ucddb002", "ucd/ucddb014", "ucd/ucddb026")
REPORTED_SLEEP = ("ucd/ucddb018", "ucd/ucddb003", "ucd/ucddb024", "sleep-edf/SC4012_excerpt")
HEALTHY = ("sleep/ucd", "sleep/dynamo", "awake/eegmat", "awake/ganglion", "awake/muse", "daytime")


def read(path: Path, channel: int = 1) -> tuple[np.ndarray, float]:
    signal = edfio.read_edf(path).signals[channel - 1]
    return signal.data, signal.sampling_frequency


def added(data: Path) -> None:
    model = load_model("default")

    def score(samples: np.ndarray, rate: float) -> np.ndarray:
        return np.array([(s.stage, s.gate) for s in Scorer(rate, model).push(samples)])

    names = DEVELOPMENT_SLEEP if DEVELOPMENT else REPORTED_SLEEP
    nights = [read(data / f"sleep/{name}.edf") for name in names]
    kinds = DEVELOPMENT_KINDS if DEVELOPMENT else REPORTED_KINDS
    print("Sleep and wake are as scored without interference.")
    print(f"{'':44} same stage in sleep, unscored | gate open in sleep, in wake")
    for rate in dict.fromkeys(rate for _, rate in kinds.values()):
        signals = [resample_poly(samples, rate, round(own)) for samples, own in nights]
        plain = np.concatenate([score(signal, rate) for signal in signals])
        asleep, awake = ~np.isin(plain[:, 0], (WAKE, UNSCORED)), plain[:, 0] == WAKE
        print(f"{asleep.sum()} asleep, {awake.sum()} awake; open in wake", end=" ")
        print(f"{np.mean(plain[awake, 1] == 'open'):.1%}")
        for name, kind in ((name, kind) for name, (kind, own) in kinds.items() if own == rate):
            spoiled = [signal + kind(np.arange(len(signal)) / rate) for signal in signals]
            stages, gates = np.concatenate([score(signal, rate) for signal in spoiled]).T
            print(
                f"{name:44} {np.mean((stages == plain[:, 0])[asleep]):6.1%} "
                f"{np.mean(stages[asleep] == UNSCORED):6.1%} | "
                f"{np.mean(gates[asleep] == 'open'):6.2%} {np.mean(gates[awake] == 'open'):6.1%}",
                flush=True,
            )


#: A part of `rtsleep.signal`, what stands in for it, interference, and pulses a second.
SECOND_PARTS = {
    "the notches": ("interference.Notches.apply", lambda *_: None, line(16.7, 60), 0),
    "the QRS subtractor": ("ecg.QrsSubtractor.apply", lambda *_: None, heart(60, 80, 0.03), 0),
    "AR interpolation": ("cleaning.interpolate_ar", lambda window, _: window, np.zeros_like, 3),
}


def without(data: Path) -> None:
    """On people who are awake throughout. No gate can be open in the first of their epochs."""
    model, awake = load_model("default"), [*map(read, sorted(data.glob("awake/eegmat/*.edf")))]

    def share_open(kind: Kind, pulses_a_second: int) -> float:
        gates = []
        for samples, rate in awake:
            scorer, time = Scorer(rate, model), np.arange(len(samples)) / rate
            for onset in np.arange(60.1, time[-1], 1 / pulses_a_second) if pulses_a_second else ():
                scorer.blank(onset, 0.001)
            gates += [score.gate for score in scorer.push(samples + kind(time))]
        return gates.count("open") / len(gates)

    print(f"Gate open with nothing added: {share_open(np.zeros_like, 0):.0%}")
    for name, (part, stand_in, *case) in SECOND_PARTS.items():
        with_it = share_open(*case)
        with patch(f"rtsleep.signal.{part}", stand_in):
            print(f"{name}: open in {with_it:.0%} with, and in {share_open(*case):.0%} without")


def before_and_after(samples: np.ndarray, rate: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each scorable epoch, only conditioned and also cleaned."""
    whole = Conditioner(rate, SPECTRAL.band).push(samples[None].copy())[1][0]
    for (frame,) in Pipeline(rate, SPECTRAL.band, ["eeg"]).push(samples[:, None]):
        if frame.epoch is not None and frame.quality == OK:
            yield whole[frame.epoch * EPOCH_SAMPLES :][:EPOCH_SAMPLES], frame.window[0]


def power_lost(pair: tuple[np.ndarray, np.ndarray], low: float, high: float) -> float:
    band = slice(round(low * EPOCH_SECONDS), round(high * EPOCH_SECONDS))
    before, after = (np.abs(np.fft.rfft(pair * np.hanning(EPOCH_SAMPLES))[:, band]) ** 2).sum(1)
    return 1 - after / before


def half_of(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("*.edf"))
    return paths[0 if DEVELOPMENT else 1 :: 2] or paths


def untouched(data: Path) -> None:
    """UCD has a real heartbeat in many subjects, so what it loses is mostly that."""
    for source in HEALTHY:
        channel = {"awake/eegmat": 3, "awake/ganglion": 2}.get(source, 1)  # the most alpha
        pairs = [
            p for path in half_of(data / source) for p in before_and_after(*read(path, channel))
        ]
        lost = np.array([power_lost(pair, 8, 16) for pair in pairs])
        print(
            f"{source:15} {len(lost):5} epochs: 8-16 Hz loses {lost.mean():.2%} on average, "
            f"and over a tenth in {np.mean(lost > 0.1):.1%}"
        )


def discharges(data: Path) -> None:
    """Each clip is mirrored out to two minutes, which makes it more regular than it was."""
    for source in ("patient/grond", "patient/ve-cam-s"):
        lost = {}
        for path in half_of(data / source):
            for channel in range(1, 5):
                samples, rate = read(path, channel)
                long = np.resize(np.concatenate([samples, samples[::-1]]), round(120 * rate))
                shares = [power_lost(pair, 1, 20) for pair in before_and_after(long, rate)]
                lost[f"{path.stem}:{channel}"] = max(shares, default=0)
        harmed = {name: round(float(share), 2) for name, share in lost.items() if share > 0.1}
        print(f"{source}: of {len(lost)} signals, 1-20 Hz loses over a tenth in {harmed}")


def main() -> None:
    measures = {each.__name__: each for each in (added, untouched, discharges, without)}
    parser = data_parser(__doc__)
    parser.add_argument("parts", nargs="*")
    given = parser.parse_args()
    names = chosen([part for part in given.parts if part != "development"], measures)
    require(given.data, (*HEALTHY, "sleep/sleep-edf", "patient/grond", "patient/ve-cam-s"))
    for name in names:
        measures[name](given.data)


if __name__ == "__main__":
    run(main)

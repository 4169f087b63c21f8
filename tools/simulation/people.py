"""The people in the bed: their EEG in each state, and the stimuli that write into it."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from rtsleep.limits import LONGEST_PULSE
from rtsleep.signal.synthetic import synthetic_eeg, synthetic_eyes

RATE = 100
#: Each state's subject and seconds. This wake opens the gate from any cold start, so a closed gate
#: is a fault's doing. The simulation judges what is done with scores, not whether they are right.
_STRETCHES = {
    "awake": ("ucddb008", 600, 900),
    "lightly asleep": ("ucddb018", 19_200, 20_400),
    "asleep": ("ucddb018", 9000, 10_200),
}
_SYNTHETIC = {"awake": "W", "lightly asleep": "N2", "asleep": "N3"}
#: Samples between the places in a stretch from which neighbouring electrodes read.
_ELECTRODES_APART = 11_300
#: Seconds by which an artefact follows its stimulus, within what blanking allows for.
_LATENCY = 0.03


def _read(data: Path, subject: str, start: int, stop: int) -> np.ndarray:
    night = edfio.read_edf(data / f"sleep/ucd/{subject}.edf").signals[0]
    return resample_poly(night.get_data_slice(start, stop), RATE, round(night.sampling_frequency))


def _with_discharges(eeg: np.ndarray) -> np.ndarray:
    """Triphasic waves, too uneven to pass for a line, so that only their own detector objects."""
    onsets = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.2, 2 * len(eeg) // RATE))
    corners = onsets[:, None] + [0, 0.04, 0.1, 0.18, 0.32, 0.55]
    heights = np.tile([0, 35, -150, 60, -40, 0], len(onsets))
    return eeg + np.interp(np.arange(len(eeg)) / RATE, corners.ravel(), heights)


@cache
def signals(data: Path | None, is_for_sleep: bool = False) -> dict[str, np.ndarray]:
    """Microvolts for each state: from real nights in `data`, or without it synthetic.

    If the gate `is_for_sleep`, wake and sleep change places, so that every story serves it too.
    """
    if data is None:
        found = {state: synthetic_eeg([(stage, 20)], RATE) for state, stage in _SYNTHETIC.items()}
    else:
        found = {state: _read(data, *stretch) for state, stretch in _STRETCHES.items()}
    awake = found["awake"]
    faults = {"flat": 0 * awake, "NaN": np.nan * awake, "discharges": _with_discharges(awake)}
    faults["moving"] = awake + 900 * np.sin(2 * np.pi * 1.3 * np.arange(len(awake)) / RATE)
    high_pass = butter(4, 2, "highpass", fs=RATE, output="sos")
    faults["high-passed"] = sosfiltfilt(high_pass, found["lightly asleep"])
    if is_for_sleep:
        found = {"awake": found["asleep"], "lightly asleep": awake, "asleep": awake}
    found["asleep on one electrode"] = found["awake"]
    eyes = {"open": "W", "closed": "N2"}
    eyes = {f"eyes {how}": synthetic_eyes([(stage, 10)], RATE) for how, stage in eyes.items()}
    return found | faults | eyes | {"eyes failed": 0 * awake}


@dataclass(eq=False)
class Stimulus:
    """What a stimulator truly gave. `end` is when it stopped, or will unless it is stopped.

    A `rogue` one heeds no gate. One that is only `announced` may be lost with the scorer.
    """

    start: float
    end: float
    seconds: float
    electrical: bool
    meant_for: str
    announced: bool = False
    rogue: bool = False
    clips: bool = False

    @property
    def is_train(self) -> bool:
        return self.electrical and self.seconds > LONGEST_PULSE


@dataclass(eq=False)
class Person:
    """`id` is empty for someone without a record, and `state` is one of the `signals`."""

    signals: dict[str, np.ndarray]
    id: str = ""
    state: str = "awake"
    has_eyes_shut = False  # though the EEG looks awake
    has_lost_eye_electrode = False
    received: list[Stimulus] = field(default_factory=list)

    @property
    def has_eyes_open(self) -> bool:
        return "asleep" not in self.state and not self.has_eyes_shut

    def eyelids(self, places: np.ndarray, times: np.ndarray, count: int) -> tuple[np.ndarray, int]:
        """Their opening in mm, as a tracker sees it: no stimulus hides them."""
        return np.full((len(places), 1), 9.0 * self.has_eyes_open), 0

    def eeg(self, places: np.ndarray, times: np.ndarray, count: int) -> tuple[np.ndarray, int]:
        """Samples of `count` electrodes and one by the eyes, and how many lie under a train.

        A train's artefact clips, or is the worst that one can be: just like waking EEG and blinks.
        """
        places = places[:, None] + _ELECTRODES_APART * np.arange(count + 1)
        values, under_trains = self.signals[self.state].take(places, mode="wrap"), 0
        if self.state == "asleep on one electrode":
            values[:, count - 1] = self.signals["asleep"].take(places[:, 0], mode="wrap")
        eyes = (
            "failed" if self.has_lost_eye_electrode else "open" if self.has_eyes_open else "closed"
        )
        values[:, -1] = self.signals[f"eyes {eyes}"].take(places[:, -1], mode="wrap")
        for stimulus in self.received[-10:]:
            start = stimulus.start + _LATENCY
            end = max(stimulus.end + _LATENCY, start + 1 / RATE)
            if stimulus.electrical and end > times[0]:
                under = (start <= times) & (times < end)
                like_wake = stimulus.is_train and not stimulus.clips
                awake = self.signals["awake"].take(places[under], mode="wrap")
                awake[:, -1] = self.signals["eyes open"].take(places[under, -1], mode="wrap")
                values[under] = awake if like_wake else 3000
                under_trains += int(under.sum()) * stimulus.is_train
        return values, under_trains

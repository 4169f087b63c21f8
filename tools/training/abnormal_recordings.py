"""The public recordings, and which of them the detector of abnormal EEG may learn from."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

from rtsleep.files.layout import subject_of
from rtsleep.stages import EPOCH_SECONDS


class Part(Enum):
    TRAINING = "training"
    DEVELOPMENT = "development"  # chose the design and the thresholds
    REPORTED = "reported"


_BY_QUARTERS = (Part.REPORTED, Part.DEVELOPMENT, Part.TRAINING, Part.TRAINING)
#: Each set's subjects, in the order of their names, are dealt to these parts in turn.
SPLIT = {
    "sleep/ucd": _BY_QUARTERS,
    "headband": _BY_QUARTERS,
    "daytime": _BY_QUARTERS,
    "awake/eegmat": _BY_QUARTERS,
    "awake/muse": _BY_QUARTERS,
    "anaesthesia": _BY_QUARTERS,
    "patient/ve-cam-s": (Part.TRAINING,),
    "patient/icu-unlabelled": (Part.TRAINING,),
    "artefact/nstdb": (Part.TRAINING,),
    "sleep/sleep-edf": (Part.DEVELOPMENT,),
    "sleep/dynamo": (Part.REPORTED,),
    "awake/ganglion": (Part.REPORTED,),
    "patient/grond": (Part.DEVELOPMENT, Part.REPORTED),
    "patient/coma": (Part.DEVELOPMENT, Part.DEVELOPMENT, Part.REPORTED, Part.REPORTED),
    "patient/oulu": (Part.REPORTED,),
    "patient/locked-in": (Part.REPORTED,),
    "patient/uws": (Part.REPORTED,),
}


@dataclass(frozen=True)
class Recording:
    """`microvolts` has shape (electrodes, samples), and `labels` has one for each epoch."""

    name: str
    sampling_frequency: float
    microvolts: np.ndarray
    labels: np.ndarray

    def slowed(self, speed: float) -> "Recording":
        """Played at `speed`. An epoch keeps a label only if both of its ends had it."""
        ratio = 1 / Fraction(speed)
        microvolts = resample_poly(
            self.microvolts, ratio.numerator, ratio.denominator, axis=1, padtype="line"
        )
        starts = np.arange(int(len(self.labels) / speed)) * speed
        first = self.labels[starts.astype(int)]
        last = self.labels[np.ceil(starts + speed).astype(int) - 1]
        labels = np.where(first == last, first, "?")
        return Recording(self.name, self.sampling_frequency, microvolts, labels)

    def mirrored(self, epochs: int) -> "Recording":
        """Run forwards and backwards until it is this long, so that a gate could open."""
        count = round(epochs * EPOCH_SECONDS * self.sampling_frequency)
        more = max(count - self.microvolts.shape[1], 0)
        microvolts = np.pad(self.microvolts, ((0, 0), (0, more)), "reflect")[:, :count]
        labels = np.full(epochs, self.labels[0])
        return Recording(self.name, self.sampling_frequency, microvolts, labels)


def read_set(data: Path, name: str, *parts: Part) -> Iterator[Recording]:
    """The recordings of one set that lie in these parts."""
    paths = sorted((data / name).glob("*.edf"))
    subjects = sorted({subject_of(path) for path in paths})
    for path in paths:
        turn = subjects.index(subject_of(path)) % len(SPLIT[name])
        if SPLIT[name][turn] in parts:
            signals = [one for one in edfio.read_edf(path).signals if "EOG" not in one.label]
            microvolts = np.array([signal.data for signal in signals])
            yield Recording(path.stem, signals[0].sampling_frequency, microvolts, _labels(path))


def _labels(path: Path) -> np.ndarray:
    """A stage, a pattern or a depth index for each epoch, and `?` where the table has none."""
    (table,) = path.parent.glob(f"{path.stem}.*.tsv")
    labels: dict[int, str] = {}
    for row in table.read_text("utf-8").splitlines()[1:]:
        onset, duration, label = row.split("\t")[:3]
        first = round(float(onset) / EPOCH_SECONDS)
        for epoch in range(first, first + max(round(float(duration) / EPOCH_SECONDS), 1)):
            labels[epoch] = label
    return np.array([labels.get(epoch, "?") for epoch in range(max(labels) + 1)])


def depth_index(recording: Recording) -> np.ndarray:
    """The anaesthesia monitor's index for each epoch, and NaN where it gave none."""
    return np.array(
        [float(label) or np.nan if label[:1].isdigit() else np.nan for label in recording.labels]
    )

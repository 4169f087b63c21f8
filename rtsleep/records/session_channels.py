"""The channels that a session keeps and does not score: what they are, and where."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from rtsleep.signal.channels import Channel

MICROVOLTS, NO_UNIT = "µV", "n/a"
#: By their names in BIDS, in the order in which they are kept when not all fit.
TYPES = ("ECG", "EOG", "EMG", "TRIG", "RESP", "PPG", "GSR", "EEG", "MISC")
VOLTAGE_TYPES = ("ECG", "EOG", "EMG", "EEG")
_SIGNS_OF_TYPES = {
    "TRIG": re.compile(r"status|trig|marker|event|(?<![a-z])stim?(?![a-z])"),
    "ECG": re.compile(r"ecg|ekg"),
    "EMG": re.compile(r"emg|chin"),
    "RESP": re.compile(r"resp|flow|thor|abd"),
    "PPG": re.compile(r"ppg|pleth"),
    "GSR": re.compile(r"gsr|(?<![a-z])eda(?![a-z])"),
}


class StoredChannel(NamedTuple):
    """A channel's label, the unit that it is stored in, and one of `TYPES`."""

    label: str
    unit: str
    type: str


def channel_type(channel: Channel) -> str:
    """One of `TYPES`, going by the label, the declared type and the unit."""
    words = f"{channel.label} {channel.declared_type}".casefold()
    named = (name for name, sign in _SIGNS_OF_TYPES.items() if sign.search(words))
    return next(named, {"eeg": "EEG", "eog": "EOG"}.get(channel.kind, "MISC"))


def other_channels(run: dict[str, Any]) -> list[StoredChannel]:
    """A run of release 0.1 or 0.2 has none."""
    return [StoredChannel(**channel) for channel in run.get("other_channels", ())]


def other_name(run: int, first_sample: int) -> str:
    return f"other_run{run}_sample{first_sample}.eeg"


def other_files(folder: Path, run: dict[str, Any]) -> list[tuple[int, Path]]:
    """A run's files of samples in order, each with the number in that run of its first sample."""
    name = re.compile(rf"other_run{run['number']}_sample([0-9]+)\.eeg")
    matches = filter(None, (name.fullmatch(path.name) for path in folder.iterdir()))
    return sorted((int(match[1]), folder / match[0]) for match in matches)

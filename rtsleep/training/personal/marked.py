"""One patient's EEG with what is known of wake and sleep, read for each electrode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.batch.extraction import extract
from rtsleep.features.sets import feature_set
from rtsleep.files.hypnograms.alignment import Target, align
from rtsleep.files.hypnograms.base import Hypnogram
from rtsleep.files.hypnograms.read import read_hypnogram
from rtsleep.files.layout import is_recording
from rtsleep.files.night import Night
from rtsleep.files.recordings.edf import Recording
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.signals import Signals
from rtsleep.files.stimuli import SessionStimulus
from rtsleep.limits import MAX_ELECTRODES_UNASKED
from rtsleep.records import session
from rtsleep.records.marks import EYES_CLOSED, EYES_OPEN
from rtsleep.signal.channels import choose_montage
from rtsleep.stages import EPOCH_SECONDS, STATES, UNSCORED, WAKE, collapse
from rtsleep.training.datasets import Reading, load_night
from rtsleep.trust.spot_checks import spot_checks

SLEEP = STATES[2][1]
#: Nothing is blanked here, so the filters ring for longer after a stimulus than they do live.
_SETTLING_SECONDS = 10.0


@dataclass(frozen=True)
class Marked:
    """One recording, or one run of a session: the same epochs on each electrode, by its label.

    `states` holds `W`, `SLEEP` or `?`. `session` is the session's start, as its manifest has it.
    """

    name: str
    electrodes: dict[str, Night]
    onsets: np.ndarray
    states: np.ndarray
    session: str = ""
    is_replay: bool = False


def read_marked(path: Path, reading: Reading, lasting: float) -> list[Marked]:
    """A recording or table with its hypnogram, or a session with its marks or a hypnogram."""
    if path.is_dir():
        return _read_session(session.Session(path), reading, lasting)
    quietly = replace(reading.hints, quiet=True)
    nights = [
        load_night(path, replace(reading, channels=own, hints=quietly if place else reading.hints))
        for place, own in enumerate(_each_electrode(path, reading))
    ]
    electrodes = {"".join(night.channels): night for night in nights}
    return [Marked(nights[0].subject, electrodes, nights[0].onsets, two_states(nights[0].stages))]


def two_states(stages: np.ndarray) -> np.ndarray:
    return np.array([collapse(stage, 2) for stage in stages], "U5")


def states_from_marks(
    marks: Sequence[session.Event], onsets: np.ndarray, lasting: float
) -> np.ndarray:
    states = np.full(len(onsets), UNSCORED, "U5")
    for check in spot_checks(marks, onsets, lasting):
        states[check.rows] = WAKE if check.eyes_open else SLEEP
    return states


def _each_electrode(path: Path, reading: Reading) -> list[tuple[str, ...]]:
    """What to ask `load_night` for: the electrodes named, or those that scoring would pool."""
    if not is_recording(path):
        return [()]
    source = open_recording(path, reading.stream)
    signals = Signals(source, reading.channels, unit=reading.unit, pool=MAX_ELECTRODES_UNASKED)
    names = reading.channels or [f"#{index + 1}" for index in signals.montage.indices]
    return [(name,) for name in names]


def _read_session(stored: session.Session, reading: Reading, lasting: float) -> list[Marked]:
    marks, scored = stored.marks(), {score.epoch: score.onset for score in stored.scores()}
    hypnogram: Hypnogram | None = None
    if reading.hypnogram and scored:
        target = Target(f"'{stored.folder}'", max(scored.values()) + EPOCH_SECONDS, stored.start)
        hypnogram = align(read_hypnogram(reading.hypnogram, reading.hints), target, reading.hints)
    eye_marks = [m.onset for m in marks if m.kind in (EYES_OPEN, EYES_CLOSED)]
    ends = [*(run["onset"] for run in stored.runs[1:]), np.inf]
    stimuli, found = stored.stimuli(), []
    for run, end in zip(stored.runs, ends, strict=False):
        if hypnogram is None and not any(run["onset"] - lasting < at < end for at in eye_marks):
            continue
        electrodes = _read_run(stored, run, reading)
        count = min((len(night.onsets) for night in electrodes.values()), default=0)
        if not count:
            continue
        nominal = enumerate(run["onset"] + EPOCH_SECONDS * np.arange(count), run["first_epoch"])
        onsets = np.array([scored.get(epoch, onset) for epoch, onset in nominal], float)
        if hypnogram is None:
            states = states_from_marks(marks, onsets, lasting)
        else:
            states = two_states(hypnogram.stages_at(onsets))
        spoiled = _near_electrical_stimuli(stimuli, onsets)
        for night in electrodes.values():
            night.features[:count][spoiled] = np.nan
        name, start = stored.folder.resolve().name, stored.runs[0]["start"]
        found.append(Marked(name, electrodes, onsets, states, start, run["stream"]["replay"]))
    return found


def _near_electrical_stimuli(stimuli: Sequence[SessionStimulus], onsets: np.ndarray) -> np.ndarray:
    """Stimuli are given in wake, so a model that saw them would learn their artefact as wake."""
    spoiled = np.zeros(len(onsets), bool)
    for stimulus in stimuli:
        if stimulus.electrical:
            end = stimulus.onset + stimulus.delivered + _SETTLING_SECONDS
            first = np.searchsorted(onsets, stimulus.onset - EPOCH_SECONDS, "right")
            spoiled[first : np.searchsorted(onsets, end)] = True
    return spoiled


def _read_run(stored: session.Session, run: dict[str, Any], reading: Reading) -> dict[str, Night]:
    features, rate = feature_set(reading.feature_set), run["sampling_frequency"]
    return {
        label: extract(stored.blocks(run, [derivation]), rate, features)
        for derivation, label in _signals(stored, run, reading.channels)
    }


def _signals(
    stored: session.Session, run: dict[str, Any], requested: Sequence[str]
) -> list[tuple[str, str]]:
    """Each EEG signal's derivation and label: those requested, or those that the run scored."""
    if not requested:
        scored = list(zip(run["derivations"], run["signals"], strict=False))
        return scored if session.was_pooled(run) else scored[:1]
    files = session.eeg_files(stored.folder).values()
    own = next((path for path in files if session.run_of(path) == run), None)
    if own is None:
        return []
    channels = Recording(own).channels
    labels = choose_montage(channels, f"'{own}'", requested).labels
    return list(zip(requested, labels, strict=True))

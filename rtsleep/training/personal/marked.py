"""One patient's EEG with what is known of wake and sleep, read for each electrode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtsleep.batch.extraction import extract
from rtsleep.batch.scoring import score_path
from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.features.sets import SIGNAL, feature_set
from rtsleep.files.feature_tables import Night
from rtsleep.files.hypnograms.alignment import Target, align
from rtsleep.files.hypnograms.base import Hypnogram
from rtsleep.files.hypnograms.read import read_hypnogram
from rtsleep.files.layout import is_recording
from rtsleep.files.recordings.edf import Recording
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.signals import Signals
from rtsleep.files.stimuli import SessionStimulus
from rtsleep.limits import MAX_ELECTRODES_UNASKED
from rtsleep.models.file import load_model
from rtsleep.records import session
from rtsleep.records.marks import EYES_CLOSED, EYES_OPEN
from rtsleep.signal.channels import (
    Channel,
    choose_eyes,
    choose_montage,
    eye_channels,
    plain_label,
    split_channels,
)
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SECONDS, SCORING_FREQUENCY, STATES, UNSCORED, WAKE, collapse
from rtsleep.training.datasets import Reading, load_night, subset
from rtsleep.trust.spot_checks import spot_checks

SLEEP = STATES[2][1]
#: Nothing is blanked here, so the filters ring for longer after a stimulus than they do live.
_SETTLING_SECONDS = 10.0
#: A model of the raw signal needs minutes and gigabytes for a week of it. So it is given only so
#: many epochs (20 min) either side of the marks.
_NEAR_EPOCHS = 40


@dataclass(frozen=True)
class Marked:
    """One recording, or one run of a session: the same epochs on each electrode, by its label.

    `states` holds `W`, `SLEEP` or `?`. `session` is the session's start, as its manifest has it.
    `eyes` has the scores' `blinks` and `eyelids` as two columns, with NaN where they are empty.
    `eye_labels` names the signals in which the blinks were found. `check_starts` has the onset
    of each spot check's first epoch.
    """

    name: str
    electrodes: dict[str, Night]
    onsets: np.ndarray
    states: np.ndarray
    session: str = ""
    is_replay: bool = False
    eyes: np.ndarray | None = None
    eye_labels: tuple[str, ...] = ()
    check_starts: tuple[float, ...] = ()

    def near_marks(self) -> "Marked":
        """Without the epochs that are far from any mark."""
        is_near = maximum_filter1d(self.states != UNSCORED, 2 * _NEAR_EPOCHS + 1)
        rows = np.flatnonzero(is_near)
        return replace(
            self,
            electrodes={label: subset(night, rows) for label, night in self.electrodes.items()},
            onsets=self.onsets[rows],
            states=self.states[rows],
            eyes=None if self.eyes is None else self.eyes[rows],
        )

    def sees_blinks(self, label: str) -> bool:
        """Whether this electrode is one of the eyes', or lies as near to them."""
        is_named = plain_label(label) in map(plain_label, self.eye_labels)
        return is_named or bool(eye_channels([Channel(label, "uV", SCORING_FREQUENCY)]))


def read_marked(path: Path, reading: Reading, lasting: float, eyes: str = "") -> list[Marked]:
    """A recording or table with its hypnogram, or a session with its marks or a hypnogram.

    Blinks are sought at the electrodes `eyes`. Without them, a session gives those that it stored.
    """
    if path.is_dir():
        return _read_session(session.Session(path), reading, lasting, eyes)
    quietly = replace(reading.hints, quiet=True)
    nights = [
        load_night(path, replace(reading, channels=own, hints=quietly if place else reading.hints))
        for place, own in enumerate(_each_electrode(path, reading))
    ]
    electrodes = {"".join(night.channels): night for night in nights}
    marked = Marked(nights[0].subject, electrodes, nights[0].onsets, two_states(nights[0].stages))
    if not eyes:
        return [marked]
    seen = _eye_columns(_score_with_eyes(path, reading, eyes), range(len(marked.onsets)))
    source = open_recording(path, reading.stream)
    at = choose_eyes(source.channels, source.title, split_channels(eyes), reading.unit).labels
    return [replace(marked, eyes=seen, eye_labels=at)]


def two_states(stages: np.ndarray) -> np.ndarray:
    return np.array([collapse(stage, 2) for stage in stages], "U5")


def states_from_marks(
    marks: Sequence[session.Event], onsets: np.ndarray, lasting: float
) -> np.ndarray:
    states = np.full(len(onsets), UNSCORED, "U5")
    for check in spot_checks(marks, onsets, lasting):
        states[check.rows] = WAKE if check.eyes_open else SLEEP
    return states


def _score_with_eyes(path: Path, reading: Reading, eyes: str) -> list[EpochScore]:
    """Blinks are counted by scoring, so they are those that the gate would hear of."""
    named = {"channel": ",".join(reading.channels), "unit": reading.unit, "stream": reading.stream}
    scores = list(score_path(path, load_model(), Config().with_values(eyes=eyes, **named)))
    if all(score.blinks is None for score in scores):
        raise RtsleepError(f"'{path}' has no usable signal at {eyes}; name others with --eyes.")
    return scores


def _eye_columns(scores: Sequence[EpochScore], epochs: range) -> np.ndarray:
    seen = {score.epoch: (score.blinks, score.eyelids) for score in scores}
    return np.array([seen.get(epoch, (None, None)) for epoch in epochs], float)


def _each_electrode(path: Path, reading: Reading) -> list[tuple[str, ...]]:
    """What to ask `load_night` for: the electrodes named, or those that scoring would pool."""
    if not is_recording(path):
        return [()]
    source = open_recording(path, reading.stream)
    signals = Signals(source, reading.channels, unit=reading.unit, pool=MAX_ELECTRODES_UNASKED)
    names = reading.channels or [f"#{index + 1}" for index in signals.montage.indices]
    return [(name,) for name in names]


def _read_session(
    stored: session.Session, reading: Reading, lasting: float, eyes: str
) -> list[Marked]:
    marks, scores = stored.marks(), stored.scores()
    scored = {score.epoch: score.onset for score in scores}
    if eyes and (marks or reading.hypnogram):
        scores = _score_with_eyes(stored.folder, reading, eyes)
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
        seen = _eye_columns(scores, range(run["first_epoch"], run["first_epoch"] + count))
        at = tuple(split_channels(eyes) or session.eyes_of(run).values())
        is_replay = run["stream"]["replay"]
        checks = spot_checks(marks, onsets, lasting) if hypnogram is None else []
        starts = tuple(float(onsets[check.rows[0]]) for check in checks)
        marked = Marked(name, electrodes, onsets, states, start, is_replay, seen, at, starts)
        found.append(marked.near_marks() if reading.feature_set == SIGNAL.name else marked)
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

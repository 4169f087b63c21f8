"""Made-up days of sleep and wake, and session folders that hold them. They test the report."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import edfio
import numpy as np

from rtsleep.files.scores import csv_line
from rtsleep.records import session
from rtsleep.signal.synthetic import synthetic_eeg
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, SCORING_FREQUENCY, UNSCORED, WAKE

HOUR_EPOCHS = 3600 // EPOCH_SECONDS
DAY_EPOCHS = 24 * HOUR_EPOCHS
_CYCLE = ["N1"] * 6 + ["N2"] * 50 + ["N3"] * 40 + ["N2"] * 30 + ["REM"] * 24
_KEPT_EPOCHS = 40


def wake_in_bouts(
    days: float, swing: float, seed: int, bout_hours: float = 0.5, peak_hour: float = 14
) -> np.ndarray:
    """Whether each epoch from a midnight on is wake. The state is drawn afresh at random times.

    The chance of wake follows a cosine, `swing` either side of a half. With 0 there is no rhythm.
    """
    random, count = np.random.default_rng(seed), round(days * DAY_EPOCHS)
    chance = 0.5 + swing * np.cos(2 * np.pi * (np.arange(count) / HOUR_EPOCHS - peak_hour) / 24)
    is_drawn = random.random(count) < 2 / (bout_hours * HOUR_EPOCHS)  # half of the draws change it
    last_drawn = np.maximum.accumulate(np.arange(count) * is_drawn)
    return (random.random(count) < chance)[last_drawn]


def stages_of(is_awake: Iterable[bool]) -> list[str]:
    """Each bout of sleep goes through the stages in the usual order."""
    stages, asleep_for = [], 0
    for awake in is_awake:
        stages.append(WAKE if awake else _CYCLE[asleep_for % len(_CYCLE)])
        asleep_for = 0 if awake else asleep_for + 1
    return stages


def eeg_of(stages: Sequence[str], seed: int = 0) -> np.ndarray:
    """Microvolts at 100 Hz, from a few minutes of each stage over and over. `?` is flat."""
    kept = {UNSCORED: np.zeros((_KEPT_EPOCHS, EPOCH_SAMPLES), np.float32)}
    for stage in set(stages) - {UNSCORED}:
        samples = synthetic_eeg([(stage, _KEPT_EPOCHS)], SCORING_FREQUENCY, seed)
        kept[stage] = samples.reshape(_KEPT_EPOCHS, EPOCH_SAMPLES).astype(np.float32)
    return np.concatenate([kept[stage][n % _KEPT_EPOCHS] for n, stage in enumerate(stages)])


@dataclass
class Run:
    """`eeg` maps labels to samples at 100 Hz. `electrodes` and the eyes have a cell an epoch."""

    start: datetime
    stages: Sequence[str]
    eeg: Mapping[str, np.ndarray] = field(default_factory=dict)
    electrodes: Sequence[str] = ()
    stimulation: Mapping[str, Any] | None = None
    model: str = "default"
    replay: bool = False
    blinks: Sequence[int | None] = ()
    eyelids: Sequence[float | None] = ()


class Stimulus(NamedTuple):
    """A row of a session's stimuli. With no time `delivered`, it ran to its end."""

    onset: float
    duration: float
    label: str
    electrical: bool
    gate: str
    delivered: float | None = None
    attended: bool = False


def write_session(
    folder: Path,
    runs: Sequence[Run],
    marks: Iterable[tuple[float, str, str]] = (),
    stimuli: Iterable[tuple[Any, ...]] = (),
) -> Path:
    """The gate opens after each epoch of wake. A stimulus has the fields of `Stimulus`."""
    folder.mkdir(parents=True)
    described, scores, changes = [], [], []
    for number, run in enumerate(runs, 1):
        onset = (run.start - runs[0].start).total_seconds()
        described.append(_describe(run, number, onset))
        for place, stage in enumerate(run.stages):
            start = onset + place * EPOCH_SECONDS
            quality, gate = ("flat" if stage == UNSCORED else "ok"), _gate_after(stage)
            cells = [own[place] if own else "" for own in (run.electrodes, run.blinks, run.eyelids)]
            scores.append([round(start / EPOCH_SECONDS), start, stage, "", quality, *gate, *cells])
            if place == 0 or gate != _gate_after(run.stages[place - 1]):
                changes.append(["", 0, start + EPOCH_SECONDS, *gate])
        _write_eeg(folder, number, run.eeg)
    (folder / session.MANIFEST).write_text(json.dumps({"format_version": 1, "runs": described}))
    columns = ("epoch", "onset", "stage", "p_wake", "quality", "gate", "reason")
    tables = {
        session.SCORES: [(*columns, "electrodes", "blinks", "eyelids"), *scores],
        session.GATE: [session.GATE_COLUMNS, *changes],
        session.MARKS: [("time", "lsl_time", "onset", "mark", "text")]
        + [("", 0, *mark) for mark in marks],
        session.STIMULI: [(*Stimulus._fields, "reason")]
        + [(*Stimulus(*stimulus), "x") for stimulus in stimuli],
    }
    for name, rows in tables.items():
        (folder / name).write_text("".join(map(csv_line, rows)), "utf-8")
    return folder


def _gate_after(stage: str) -> tuple[str, str]:
    if stage == WAKE:
        return "open", "awake"
    return "closed", "the signal is flat or stuck at a rail" if stage == UNSCORED else "asleep"


def _describe(run: Run, number: int, onset: float) -> dict[str, Any]:
    labels = list(run.eeg) or ["C3"]
    protocol = {} if run.stimulation is None else {"stimulation": run.stimulation}
    return {
        "number": number,
        "start": run.start.isoformat(),
        "onset": onset,
        "first_epoch": round(onset / EPOCH_SECONDS),
        "sampling_frequency": SCORING_FREQUENCY,
        "stream": {"name": "made up", "replay": run.replay},
        "signals": labels,
        "derivations": [f"#{place + 1}" for place in range(len(labels))],
        "model": {"name": run.model, "feature_set": "spectral"},
        "config": {"output": {"bed": "4"}, **protocol},
    }


def _write_eeg(folder: Path, run: int, eeg: Mapping[str, np.ndarray]) -> None:
    if not eeg:
        return
    edf = edfio.Edf(
        [
            edfio.EdfSignal(
                samples,
                SCORING_FREQUENCY,
                label=label,
                physical_dimension="uV",
                physical_range=(-2048, 2048),
            )
            for label, samples in eeg.items()
        ]
    )
    edf.local_recording_identification = f"Startdate X X X run={run} sample=0 rtsleep"
    edf.write(folder / session.eeg_name(run))

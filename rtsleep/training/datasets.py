"""Labelled nights from recordings with hypnograms, and from feature tables."""

import logging
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from rtsleep.batch.archive import signature
from rtsleep.batch.extraction import extract
from rtsleep.batch.workers import Workers
from rtsleep.errors import RtsleepError
from rtsleep.features.sets import feature_set
from rtsleep.files.feature_tables import Night, read_table
from rtsleep.files.hypnograms.alignment import Target, align
from rtsleep.files.hypnograms.base import Hints
from rtsleep.files.hypnograms.read import read_annotations, read_hypnogram
from rtsleep.files.layout import find_hypnograms, find_inputs, is_recording, subject_of
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.signals import Signals
from rtsleep.stages import UNSCORED, is_sleep
from rtsleep.system.disk import replacing
from rtsleep.system.folders import cache_folder

_log = logging.getLogger(__name__)
_ARRAYS = ("onsets", "positions", "features", "quality", "stages", "disturbed")
_CACHE_BYTES = 2**30


@dataclass(frozen=True)
class Reading:
    """How to read each night. `trim_wake` keeps that many minutes of wake around the sleep."""

    feature_set: str
    channels: tuple[str, ...] = ()
    preferred: tuple[str, ...] = ()
    unit: str | None = None
    hints: Hints = field(default_factory=Hints)
    hypnogram: Path | None = None
    trim_wake: float | None = None
    subject_by_folder: bool = False
    stream: str = ""
    withhold_abnormal: bool = True  # False lets a model learn from anaesthesia and discharges


def load_nights(paths: Sequence[Path], reading: Reading, workers: Workers) -> list[Night]:
    """Read every labelled night under `paths`. A bad file is reported and left out."""
    files = [file.resolve() for file in find_inputs(paths)]
    if reading.hypnogram and len(files) > 1:
        raise RtsleepError(
            "--hypnogram goes with one recording; put each of several beside its own."
        )
    results = workers.map(partial(_labelled, reading=reading), files, "Reading")
    nights = [night for night in results if isinstance(night, Night)]
    errors = [error for error in results if isinstance(error, RtsleepError)]
    for error in errors if nights else errors[1:]:  # with no night, the first is raised
        _log.warning("Left out: %s", error)
    if not nights:
        raise errors[0]
    return nights


def _labelled(path: Path, reading: Reading) -> Night:
    night = load_night(path, reading)
    if (night.stages == UNSCORED).all():
        raise RtsleepError(
            f"'{path}' has no scored epochs; put its hypnogram beside it under the same name "
            "(such as night.hypnogram.tsv for night.edf), or give --hypnogram."
        )
    return night


def load_night(path: Path, reading: Reading) -> Night:
    """Read one recording or table. Its stages are all `?` if no hypnogram is found."""
    subject = path.resolve().parent.name if reading.subject_by_folder else subject_of(path)
    features = feature_set(reading.feature_set)
    if is_recording(path):
        source = open_recording(path, reading.stream)
        signals = Signals(source, reading.channels, features.kinds, reading.preferred, reading.unit)
        night = _with_stages(_extract_once(signals, reading), signals, reading)
        night = replace(night, name=path.name, subject=subject, channels=signals.montage.labels)
    else:
        night = read_table(path, features, subject, reading.hints.codes)
        night = replace(night, subject=subject) if reading.subject_by_folder else night
    asleep = night.onsets[[is_sleep(stage) for stage in night.stages]]
    if reading.trim_wake is None or not len(asleep):
        return night
    margin = 60 * reading.trim_wake
    is_near_sleep = (night.onsets >= asleep[0] - margin) & (night.onsets <= asleep[-1] + margin)
    return subset(night, is_near_sleep)


def subset(night: Night, rows: np.ndarray) -> Night:
    """Some of a night's epochs."""
    return replace(night, **{name: getattr(night, name)[rows] for name in _ARRAYS})


def hide(night: Night, hidden: np.ndarray) -> Night:
    """The night without the stages of some epochs."""
    return replace(night, stages=np.where(hidden, UNSCORED, night.stages))


def _with_stages(night: Night, signals: Signals, reading: Reading) -> Night:
    recording = signals.recording
    paths = [reading.hypnogram] if reading.hypnogram else find_hypnograms(recording.path)
    if len(paths) > 1:
        raise RtsleepError(
            f"Both '{paths[0].name}' and '{paths[1].name}' are hypnograms of '{recording.path}'; "
            "move one away, or name one with --hypnogram."
        )
    if not paths and not any("stage" in note.text.lower() for note in recording.annotations()):
        return night
    if paths and paths[0].resolve() != recording.path.resolve():
        hypnogram = read_hypnogram(paths[0], reading.hints)
    else:
        hypnogram = read_annotations(recording, reading.hints)
    hypnogram, onsets = align(hypnogram, Target.of(recording), reading.hints), night.onsets
    night = replace(night, stages=hypnogram.stages_at(onsets))
    if hypnogram.night_epochs is None:
        return night
    return replace(
        night, positions=hypnogram.night_epochs[hypnogram.stretch_at(onsets)].astype(int)
    )


def _extract_once(signals: Signals, reading: Reading) -> Night:
    """Extract features, or take them from the cache. A cache that fails only costs time."""
    withhold = reading.withhold_abnormal
    recipe = (reading.feature_set, signals.montage, reading.unit, reading.stream, withhold)
    path = cache_folder() / f"{signature(recipe, signals.recording.path)}.npz"
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(path) as kept,
    ):
        return Night("", "", reading.feature_set, (), **{name: kept[name] for name in _ARRAYS})
    features = feature_set(reading.feature_set)
    night = extract(
        signals.blocks(), signals.sampling_frequency, features, withhold_abnormal=withhold
    )
    with suppress(OSError):
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **{name: getattr(night, name) for name in _ARRAYS})
        total = 0
        for old in sorted(path.parent.glob("*.npz"), key=lambda p: -p.stat().st_mtime):
            if (total := total + old.stat().st_size) > _CACHE_BYTES:
                old.unlink()
    return night

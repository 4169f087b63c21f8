"""Finding the stimuli that belong to a recording, and announcing them as its samples come."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.config import Config, StimulationSettings
from rtsleep.errors import RtsleepError
from rtsleep.files.recordings.base import Annotation, Recording, list_streams
from rtsleep.files.signals import Blocks
from rtsleep.files.stimuli import Stimulus, read_stimuli
from rtsleep.files.stimulus_markers import STIMULUS_STREAM, Ending, read_other_marker
from rtsleep.records.session import Session
from rtsleep.stages import EPOCH_SECONDS

_log = logging.getLogger(__name__)


def stimuli_of(recording: Recording, named: str | Path | None, config: Config) -> list[Stimulus]:
    """Those of the table or the marker stream that is `named`.

    If none is, a recording of LSL gives the streams that the live scorer would have followed.
    In a blinded study all are blanked alike, as they are live, or the scores would tell a sham.
    """
    stimuli = _find_stimuli(recording, named, config)
    if config.stimulation.blinded:
        return [stimulus._replace(electrical=True) for stimulus in stimuli]
    return stimuli


def _find_stimuli(recording: Recording, named: str | Path | None, config: Config) -> list[Stimulus]:
    if named is None:
        bed = config.output.bed
        ours = f"{STIMULUS_STREAM}-{bed}" if bed else STIMULUS_STREAM
        return _of_followed_streams(recording, {ours, config.stimulation.marker_stream}, config)
    if Path(named).is_file():
        stimuli = read_stimuli(named)
    elif Path(named).suffix.lower() in (".csv", ".tsv", ".txt") or not recording.marker_streams():
        raise RtsleepError(f"There is no file '{named}'; check the name and the folder.")
    else:
        stimuli = _from_markers(recording.markers(str(named)), str(named), config)
    if outside := sum(not -each.duration <= each.onset <= recording.duration for each in stimuli):
        _log.warning(
            "%d of the %d stimuli in '%s' lie outside the recording; onsets must be in seconds "
            "from its first sample.",
            outside,
            len(stimuli),
            named,
        )
    return stimuli


def _of_followed_streams(recording: Recording, names: set[str], config: Config) -> list[Stimulus]:
    streams = recording.marker_streams() if recording.is_from_lsl else []
    stimuli = []
    for number, name in enumerate(streams, 1):
        if name and name in names:  # a script that restarts leaves several of one name
            stimuli += _from_markers(recording.markers(f"#{number}"), name, config)
            _log.info("Taking stimuli from the marker stream '%s'.", name)
    if not stimuli and any(name.startswith(STIMULUS_STREAM) for name in set(streams) - names):
        _log.warning(
            "No stimuli are blanked; for a marker stream of '%s', give --stimuli with one of %s.",
            recording.path,
            list_streams(streams),
        )
    return stimuli


def _from_markers(markers: Iterable[Annotation], stream: str, config: Config) -> list[Stimulus]:
    stimuli: list[Stimulus] = []
    problems = []
    for marker in markers:
        try:
            notice = read_other_marker(marker.text, config.stimulation)
        except RtsleepError as problem:
            problems.append(problem)
            continue
        if isinstance(notice, Ending):
            stimuli[-1:] = [last.ended_at(marker.onset) for last in stimuli[-1:]]
        elif notice is not None and not notice.ask:  # a granted request has a second marker
            label, seconds, electrical, *_ = notice.request
            stimuli.append(Stimulus(marker.onset, marker.duration or seconds, label, electrical))
    if problems:
        _log.warning("%d marker(s) of '%s' are left out. %s", len(problems), stream, problems[0])
    return stimuli


def stimuli_of_runs(stored: Session, more: Iterable[Stimulus] = ()) -> Iterator[list[Stimulus]]:
    """For each run, the session's own stimuli and `more`, with onsets in seconds of its signal.

    A session's onsets are true times, from which an amplifier's count of samples drifts. The
    stored epochs have both.
    """
    stimuli = [*(given.stimulus for given in stored.stimuli()), *more]
    times = [(score.epoch, score.onset) for score in stored.scores()] if stimuli else []
    epochs, true_onsets = np.reshape(times, (-1, 2)).T
    onsets = np.array([stimulus.onset for stimulus in stimuli])
    for run in stored.runs:
        later = (other["first_epoch"] for other in stored.runs if other["number"] > run["number"])
        own = (run["first_epoch"] < epochs) & (epochs < min(later, default=np.inf))
        true = np.append(run["onset"], true_onsets[own])
        signal = np.append(0, epochs[own] - run["first_epoch"]) * EPOCH_SECONDS
        placed = onsets + np.interp(onsets, true, signal - true)
        yield [each._replace(onset=at) for each, at in zip(stimuli, placed.tolist(), strict=True)]


def settling_of_run(run: dict[str, Any]) -> float:
    """The `settle_seconds` that a session's run was scored with."""
    try:
        return StimulationSettings(
            settle_seconds=run["config"]["stimulation"]["settle_seconds"]
        ).settle_seconds
    except (KeyError, TypeError, RtsleepError):
        return StimulationSettings.settle_seconds


def announcing(
    blocks: Blocks,
    sampling_frequency: float,
    stimuli: Iterable[Stimulus],
    blank: Callable[[float, float], object],
) -> Blocks:
    """Pass the blocks on. Before each, call `blank` for the electrical stimuli that begin in it."""
    waiting = deque(sorted(stimulus for stimulus in stimuli if stimulus.electrical))
    position = 0
    for missing, block in blocks:
        position += missing + len(block)
        while waiting and waiting[0].onset * sampling_frequency <= position + 1:
            stimulus = waiting.popleft()
            blank(stimulus.onset, stimulus.duration)
        yield missing, block

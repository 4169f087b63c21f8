"""Scoring a recording, a feature table or a session, as it would have been scored live."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtsleep.batch.stimuli import announcing, settling_of_run, stimuli_of, stimuli_of_runs
from rtsleep.config import Config, GateSettings, StimulationSettings
from rtsleep.errors import RtsleepError
from rtsleep.files.config_file import checked_values, load_config
from rtsleep.files.feature_tables import Night, read_table
from rtsleep.files.layout import is_recording, subject_of
from rtsleep.files.recordings.base import Recording
from rtsleep.files.recordings.opening import open_recording
from rtsleep.files.scores import Clock, score_fields
from rtsleep.files.signals import Blocks, EyeSignals, Signals, without_epochs
from rtsleep.files.stimuli import Stimulus, read_stimuli
from rtsleep.gate import Gate
from rtsleep.models.file import load_model
from rtsleep.models.model import Model
from rtsleep.records import session
from rtsleep.scorer import Scorer
from rtsleep.signal.channels import split_channels
from rtsleep.signal.eyelids import Eyelids
from rtsleep.signal.faults import ABNORMAL, FAULTS, GAP, OK, STIMULUS, TIMING, Disturbance
from rtsleep.stager import EpochScore, Stager
from rtsleep.stages import EPOCH_SECONDS, UNSCORED

# The list that `score_file` gives.

if TYPE_CHECKING:
    from mne import Annotations
    from pandas import DataFrame


class Scores(list[EpochScore]):
    """A list of scores that can turn into what other libraries take."""

    def to_data_frame(self) -> "DataFrame":
        """A row for each epoch, with the scores CSV's fields and each class's probability."""
        try:
            import pandas
        except ImportError:
            raise RtsleepError("A data frame needs pandas; run: pip install pandas") from None
        return pandas.DataFrame(
            {
                **score_fields(score),
                "reason": str(score.reason),
                "electrodes": "+".join(score.electrodes),
                **{
                    f"p_{name.lower()}": p for name, p in score.probabilities.items() if name != "W"
                },
            }
            for score in self
        )

    def to_annotations(self) -> "Annotations":
        """One for each epoch, such as `Sleep stage N2`, for `raw.set_annotations`."""
        import mne

        names = [f"Sleep stage {score.stage}" for score in self]
        return mne.Annotations([score.onset for score in self], EPOCH_SECONDS, names)


if TYPE_CHECKING:
    from mne.io import BaseRaw

_log = logging.getLogger(__name__)

#: A recording with a smaller share of its epochs scored gets advice.
_NEARLY_NOTHING = 0.2
_TOO_LARGE = "The file's unit may be wrong: give the true one, as in --unit nV or --unit uV"
_ANOTHER_CHANNEL = "The electrode may have been off: name others with --channel"
_CAUSES = FAULTS | {OK: "it looks like neither wake nor natural sleep", "model": "the model failed"}
_ADVICE = {
    "model": "The column 'reason' says how",
    "amplitude": _TOO_LARGE,
    "movement": _TOO_LARGE,
    "flat": f"{_ANOTHER_CHANNEL}. Or the file's unit is wrong: try --unit mV or --unit V",
    "clipped": "Name other electrodes with --channel, or export it again with a wider range",
    "mains": "A derivation may cancel it, as in --channel C3-M2",
    GAP: "Export the recording again, without its breaks",
    STIMULUS: "If it should not, check that the durations of the stimuli are in seconds",
    OK: "Check that it is scalp EEG (--channel), in the unit that the file says (--unit)",
    **dict.fromkeys(ABNORMAL, "That is no diagnosis: have the EEG read, and check --channel"),
}


def score_file(
    path: "str | Path | BaseRaw",
    *,
    channel: str | int | Sequence[str | int] | None = None,
    model: Model | str | Path | None = None,
    unit: str | None = None,
    config: str | Path | Mapping[str, Any] | None = None,
    stream: str | None = None,
    stimuli: str | Path | None = None,
    eyes: str | int | Sequence[str | int] | None = None,
    eyes_stream: str | None = None,
) -> Scores:
    """Score every whole epoch of a recording, an MNE `Raw`, a feature table or a session folder.

    `channel` is a label, a number from 1 or a derivation such as `C3-M2`, or a list of them to
    pool; without it up to four of the best EEG channels are taken. `stream` chooses among the EEG
    streams of an XDF file. `config` is a TOML file or a dict like one; other arguments override it.
    `stimuli` is a table of stimuli to score around, or the name of a marker stream in the file.
    `eyes` names the channels that see blinks, as `channel` does, and `eyes_stream` an eye tracker's
    stream in an XDF file. The gate then needs signs of open eyes.
    The list has `to_data_frame()` and `to_annotations()`.
    """
    settings = _settings(config).with_values(
        channel=",".join(split_channels(channel)) or None,
        unit=unit,
        stream=stream,
        eyes=",".join(split_channels(eyes)) or None,
        eyes_stream=eyes_stream,
    )
    if not isinstance(model, Model):
        model = load_model(model or settings.input.model)
    if isinstance(path, str | os.PathLike):
        return Scores(score_path(Path(path), model, settings, stimuli))
    return Scores(_score_recording(open_recording(path), model, settings, stimuli))


def _settings(config: object) -> Config:
    if isinstance(config, str | os.PathLike):
        return load_config(Path(config))
    if config is None or (isinstance(config, Mapping) and all(isinstance(k, str) for k in config)):
        return Config().with_values(**checked_values(config or {}))
    raise RtsleepError(
        f"config is {repr(config)[:40]}; give the path of a TOML file, or a dict such as "
        "{'gate': {'confirm_seconds': 90}}."
    )


def score_path(
    path: Path, model: Model, config: Config, stimuli: str | Path | None = None
) -> Iterator[EpochScore]:
    """Yield scores as they are made, in flat memory. If nearly none has a stage, say why."""
    return clock_and_scores(path, model, config, stimuli)[1]


def clock_and_scores(
    path: Path, model: Model, config: Config, stimuli: str | Path | None = None
) -> tuple[Clock | None, Iterator[EpochScore]]:
    """The same, and the time that the onsets count from, if that is known."""
    if session.is_session(path):
        stored = session.Session(path)
        clock = Clock(stored.start) if stored.start else None
        scores = _score_session(stored, model, config, read_stimuli(stimuli) if stimuli else [])
    elif is_recording(path):
        recording = open_recording(path, config.input.stream)
        clock = Clock(recording.start, recording.has_date) if recording.start else None
        scores = _score_recording(recording, model, config, stimuli)
    elif stimuli:
        raise RtsleepError(
            f"'{path}' is not a recording, so it has no samples to blank; leave out --stimuli."
        )
    elif config.input.eyes or config.input.eyes_stream:
        flag = "--eyes" if config.input.eyes else "--eyes-stream"
        raise RtsleepError(
            f"'{path}' is not a recording, so it shows nothing of the eyes; leave out {flag}, or "
            "score the recording itself."
        )
    else:
        clock = None
        scores = score_night(read_table(path, model.features, subject_of(path)), model, config.gate)
    return clock, _with_advice(scores, path)


def _score_recording(
    recording: Recording, model: Model, config: Config, named: str | Path | None
) -> Iterator[EpochScore]:
    signals = open_signals(recording, model, config)
    stimuli, settle = stimuli_of(recording, named, config), config.stimulation.settle_seconds
    rate, labels = signals.sampling_frequency, signals.montage.labels
    _log.info("Scoring %s of %s with %s.", ", ".join(labels), signals.recording.title, model.name)
    blocks = signals.blocks()
    run, tracker = session.run_of(recording.path), config.input.eyes_stream
    eyes: Sequence[str] = split_channels(config.input.eyes) or list(session.eyes_of(run or {}))
    if eyes:
        with_eyes = EyeSignals(signals, eyes, config.input.unit)
        blocks, eyes = with_eyes.blocks(), with_eyes.montage.labels
        _log.info("Looking for blinks in %s.", ", ".join(eyes))
    if run:
        _warn_of_tracker([run], config)
    eyelids = recording.eyelids(tracker) if tracker and not run else ()
    return score_blocks(blocks, rate, model, config.gate, labels, stimuli, settle, eyes, eyelids)


def open_signals(source: Path | Recording, model: Model, config: Config) -> Signals:
    """Open a recording for `model`. A session's EEG keeps the derivation that was scored."""
    recording = open_recording(source, config.input.stream)
    kinds, pool = model.features.kinds, model.most_electrodes
    requested = split_channels(config.input.channel)
    if not requested and (run := session.run_of(recording.path)):
        requested = list(session.signals_for(run, model))
    return Signals(recording, requested, kinds, model.channels, config.input.unit, pool=pool)


def score_night(night: Night, model: Model, settings: GateSettings) -> Iterator[EpochScore]:
    """Score rows of features. With no sliding windows, the gate moves only at boundaries."""
    gate = Gate(**asdict(settings))
    stager = Stager(model, gate, ["+".join(night.channels)])
    last, onsets = -1, night.onsets.tolist()
    for index, onset in enumerate(onsets):
        epoch = max(round((onset - onsets[0]) / EPOCH_SECONDS), last + 1)
        now = float((epoch + 1) * EPOCH_SECONDS)
        gate.signal(now, since=(last + 1) * EPOCH_SECONDS)
        gate.disturb(Disturbance(int(night.disturbed[index])))
        if epoch > last + 1:
            gate.interrupt("a gap")
        features, quality = {0: night.features[index]}, str(night.quality[index])
        yield stager.score(epoch, onset, features, quality, now)
        last = epoch


def score_blocks(
    blocks: Blocks,
    sampling_frequency: float,
    model: Model,
    settings: GateSettings,
    channels: Sequence[str] = (),
    stimuli: Sequence[Stimulus] = (),
    settle_seconds: float = StimulationSettings.settle_seconds,
    eyes: Sequence[str] = (),
    eyelids: Iterable[tuple[float, Eyelids]] = (),
) -> Iterator[EpochScore]:
    """The columns of `eyes` come last. `eyelids` are a tracker's, each with its onset."""
    gate = Gate(**asdict(settings))
    scorer = Scorer(
        sampling_frequency,
        model,
        gate=gate,
        channels=channels,
        settle_seconds=settle_seconds,
        eyes=eyes,
    )
    for onset, state in eyelids:
        scorer.eyelids(state, onset=onset)
    for missing, block in announcing(blocks, sampling_frequency, stimuli, scorer.blank):
        yield from scorer.skip(missing)
        yield from scorer.push(block)


def _score_session(
    stored: session.Session, model: Model, config: Config, more: Sequence[Stimulus]
) -> Iterator[EpochScore]:
    if not session.eeg_files(stored.folder):
        raise RtsleepError(f"The session '{stored.folder}' has no eeg.edf to score; restore it.")
    requested, kinds = split_channels(config.input.channel), model.features.kinds
    published = _published(stored)
    _warn_of_tracker(stored.runs, config)
    untimed = sorted(epoch for epoch, score in published.items() if score.quality == TIMING)
    for run, stimuli in zip(stored.runs, stimuli_of_runs(stored, more), strict=True):
        signals, first = session.signals_for(run, model), run["first_epoch"]
        eyes = split_channels(config.input.eyes) or list(session.eyes_of(run))
        blocks = stored.blocks(run, requested or list(signals), kinds, pool=True, eyes=eyes)
        names = requested or list(signals.values())
        rate = run["sampling_frequency"]
        settle = max(settling_of_run(run), config.stimulation.settle_seconds)
        # Live, the epochs in which the stream's time was not understood were gaps too.
        blocks = without_epochs(blocks, rate, [n - first for n in untimed if n >= first])
        drift = run["onset"]  # from seconds of signal to the session's true time
        for score in score_blocks(blocks, rate, model, config.gate, names, stimuli, settle, eyes):
            epoch = score.epoch + first
            eyelids = None
            if (live := published.get(epoch)) is not None:
                drift, eyelids = live.onset - score.onset, live.eyelids
            onset = round(score.onset + drift, 3)
            placed = replace(score, epoch=epoch, onset=onset, eyelids=eyelids)
            if live is not None and live.quality == TIMING:
                placed = replace(placed, quality=TIMING, reason=FAULTS[TIMING])
            yield placed


def _warn_of_tracker(runs: Sequence[dict[str, Any]], config: Config) -> None:
    if name := next(filter(None, map(session.tracker_of, runs)), config.input.eyes_stream):
        _log.warning(
            "A session does not keep a tracker's samples, so the gate here ignores the eyelids "
            "of '%s'. The session's own scores.csv has the gate as it was.",
            name,
        )


def _published(stored: session.Session) -> dict[int, EpochScore]:
    """The stored scores by epoch. Scoring afresh is the remedy for their loss, so it needs none."""
    try:
        return {score.epoch: score for score in stored.scores()}
    except RtsleepError as problem:
        _log.warning(
            "The stored onsets cannot be read, so they are counted from the EEG. %s", problem
        )
        return {}


def _with_advice(scores: Iterable[EpochScore], path: Path) -> Iterator[EpochScore]:
    """Pass the scores on. After the last, warn of the likely cause if nearly all were `?`."""
    epochs, unscored = 0, Counter[str]()
    for score in scores:
        epochs += 1
        if score.stage == UNSCORED:
            unscored[score.quality] += 1
        yield score
    scored = epochs - unscored.total()
    if scored < _NEARLY_NOTHING * epochs:
        ((quality, _),) = unscored.most_common(1)
        _log.warning(
            "Only %d of %d epochs of '%s' could be scored. The usual reason: %s. %s.",
            scored,
            epochs,
            path,
            _CAUSES.get(quality, quality),
            _ADVICE.get(quality, _ANOTHER_CHANNEL),
        )

"""Gathers a report's content from a patient's sessions, one session or a recording."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.batch.scoring import open_signals, score_path
from rtsleep.batch.stimuli import stimuli_of
from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.files.signals import Blocks, without_epochs
from rtsleep.files.stimuli import SessionStimulus
from rtsleep.gate.reasons import OPEN
from rtsleep.models.file import load_model
from rtsleep.records.audit import journal_of, log_unblinding
from rtsleep.records.marks import WITHDRAWN, Signature, signed
from rtsleep.records.patients import Patient
from rtsleep.records.session import (
    Event,
    Session,
    eyes_of,
    is_session,
    tracker_of,
    was_pooled,
)
from rtsleep.records.session_view import Run, SessionView
from rtsleep.records.study import is_blinded, is_session_blinded
from rtsleep.report import eeg
from rtsleep.report.content import (
    EPOCH,
    EYE_MEASURES,
    UNIX_ORIGIN,
    Content,
    Daytime,
    Given,
    Known,
    ReportMark,
    RunStart,
    as_datetime,
)
from rtsleep.report.stimuli import hidden_by, with_breaches
from rtsleep.report.withheld import seconds_by_use
from rtsleep.stager import EpochScore
from rtsleep.stages import COVERS, DAY_SECONDS, EPOCH_SECONDS
from rtsleep.trust.agreement import Agreement, add_up, session_agreement
from rtsleep.trust.spot_checks import spot_checks

_log = logging.getLogger(__name__)
#: Without a clock, the periods are halves of 24 h from the start.
_FROM_THE_START = Daytime(0, 12)


def gather(
    source: Path | Patient,
    config: Config,
    daytime: Daytime | None = None,
    stimuli: str | None = None,
    *,
    blinded: bool | None = None,
) -> Content:
    """A session is reported as it was scored then. A recording is scored now, around `stimuli`.

    What is blinded stays so, unless `blinded` says otherwise. The caller must log that.
    """
    blinded = _is_source_blinded(source, config) if blinded is None else blinded
    gathering = _Gathering(daytime or Daytime(), blinded)
    if isinstance(source, Patient):
        return _of_patient(source, gathering)
    folder = _session_of(source)
    if folder is None or not (source.is_dir() or blinded):
        return _of_recording(source, config, stimuli, gathering)
    if not source.is_dir():
        gathering.note(
            f"{source.name} is part of a blinded session, and scoring it afresh would show the "
            "arm. So this is the report on that whole session."
        )
    gathering.add_session(Session(folder))
    if not gathering.runs:
        raise RtsleepError(f"The session '{folder}' has no scores yet; it needs 30 s of signal.")
    return gathering.content(folder, folder.resolve().name)


def sign_for_unblinding(source: Path | Patient, config: Config, by: str, reason: str) -> Signature:
    """Log who is about to see the arm, and why. If this raises, nothing may be shown."""
    if not (by.strip() and reason.strip()):
        raise RtsleepError("An unblinded report is logged; give --by INITIALS and --reason TEXT.")
    signature = signed(by, reason)
    if not _is_source_blinded(source, config):
        raise RtsleepError("This is not blinded, so its report hides nothing; leave out --unblind.")
    if isinstance(source, Patient):
        log_unblinding(source.owner, "report", signature)
    elif (folder := _session_of(source)) and (owner := journal_of(folder)):
        log_unblinding(owner, "report", signature)
    else:
        raise RtsleepError(
            f"'{source}' has no journal on this computer in which to log the unblinding; do it "
            "where the patient's record is."
        )
    return signature


def _session_of(path: Path) -> Path | None:
    """A folder is taken for a session, and a file for part of the session that it lies in."""
    if path.is_dir():
        return path
    folder = path.resolve().parent
    return folder if path.is_file() and is_session(folder) else None


def _is_source_blinded(source: Path | Patient, config: Config) -> bool:
    """A recording that belongs to no session is blinded by the config."""
    if isinstance(source, Patient):
        return is_blinded(source) or any(map(_is_readable_and_blinded, source.sessions()))
    folder = _session_of(source)
    return config.stimulation.blinded if folder is None else is_session_blinded(folder)


def _is_readable_and_blinded(folder: Path) -> bool:
    """A damaged session is left out, so it need not blind the others."""
    try:
        return bool(Session(folder).runs) and is_session_blinded(folder)
    except RtsleepError:
        return False


def _of_patient(patient: Patient, gathering: "_Gathering") -> Content:
    """One damaged session does not cost the report on the others."""
    sessions = []
    for folder in patient.sessions():
        try:
            sessions.append(Session(folder))
        except RtsleepError as error:
            gathering.note(f"The session {folder.name} is left out. {error}")
    replays = [run["stream"]["replay"] for stored in sessions for run in stored.runs]
    if any(replays) and not all(replays):
        gathering.note("Replays of recordings are left out.")
    for stored in sessions:
        try:
            gathering.add_session(stored, with_replays=all(replays))
        except RtsleepError as error:
            gathering.note(f"The session {stored.folder.name} is left out. {error}")
    if not gathering.runs:
        raise RtsleepError(
            f"The record of {patient.id} has no scores that can be read; record 30 s of signal, "
            "or add a session to it."
        )
    return gathering.content(patient, patient.id, facts={"Sessions": str(len(gathering.sessions))})


def _of_recording(
    path: Path, config: Config, stimuli: str | None, gathering: "_Gathering"
) -> Content:
    model = load_model(config.input.model)
    signals = open_signals(path, model, config)
    scores = list(score_path(path, model, config, stimuli))
    start, protocol = signals.recording.start, config.stimulation
    if start is None:
        known, zero, gathering.daytime = Known.NOTHING, 0.0, _FROM_THE_START
        protocol = replace(protocol, hours=())
    else:
        known = Known.DATE if signals.recording.has_date else Known.TIME_OF_DAY
        zero = (start.replace(tzinfo=None) - UNIX_ORIGIN).total_seconds()
    if known is not Known.DATE:
        protocol = replace(protocol, days=())
    changes = [Event(score.onset + EPOCH_SECONDS, score.gate, score.reason) for score in scores]
    given = [
        SessionStimulus(one.onset, one.duration, one.label, one.electrical, "", "", one.duration)
        for one in stimuli_of(signals.recording, stimuli, config)
    ]
    run = Run({}, -math.inf, math.inf, 0.0, replace(config, stimulation=protocol))
    view = SessionView(
        zero, blinded=gathering.blinded, settle_seconds=protocol.settle_seconds, runs=[run]
    )
    view.take(scores, changes, given)
    gathering.add_stimuli(view, run)
    rows = gathering.add_run(view, run, view.scores)
    labels = signals.montage.labels
    electrodes = labels if len(model.features.kinds) == 1 else labels[:1]
    rows.measure(signals.blocks(), signals.sampling_frequency, electrodes, first_epoch=0)
    facts = {
        "Signal": ", ".join(labels),
        "Eyes": "; ".join(filter(None, [config.input.eyes, config.input.eyes_stream])),
        "Model": model.name,
        "Gate": "simulated from the recording, at each 30 s boundary",
    }
    return gathering.content(path, path.name, known, facts)


class _Rows:
    """One run's rows of `Content.epochs` and `Content.spectra`."""

    def __init__(self, view: SessionView, run: Run, scores: Sequence[EpochScore]) -> None:
        self._scores = scores
        onsets = np.array([score.onset for score in scores])
        self.spectra = np.full((len(scores), len(eeg.FREQUENCIES)), np.nan, np.float16)
        self.epochs = epochs = np.zeros(len(scores), EPOCH)
        epochs["time"] = view.zero + onsets
        epochs["clock"] = epochs["time"] + run.utc_offset
        self.start = RunStart(float(epochs["clock"][0]), run.config)
        epochs["stage"] = [score.stage for score in scores]
        epochs["quality"] = [score.quality for score in scores]
        for name in ("vigilance", *EYE_MEASURES):
            epochs[name] = [getattr(score, name) for score in scores]  # None becomes NaN
        epochs["gate"] = seconds_by_use(run.own(view.gate_changes), onsets)
        covered = frozenset().union(*(COVERS[stage] for stage in run.config.gate.stages))
        epochs["wanted"] = np.isin(epochs["stage"], [s for s in COVERS if COVERS[s] & covered])
        for name in eeg.MEASURES:
            epochs[name] = np.nan

    def measure(self, blocks: Blocks, rate: float, labels: Sequence[str], first_epoch: int) -> None:
        """Read the run's EEG. The scores are let go after it, since they outweigh the rows."""
        rows = {score.epoch - first_epoch: row for row, score in enumerate(self._scores)}
        scores = {epoch: self._scores[row] for epoch, row in rows.items()}
        self._scores = ()
        hidden = sorted(epoch for epoch, row in rows.items() if self.epochs["hidden"][row])
        # The cleaner would learn a stimulus's artefact, and then take it out of EEG that has none.
        blocks = without_epochs(blocks, rate, hidden)
        measures = self.epochs[list(eeg.MEASURES)]
        days_told = 0
        for epoch, windows in eeg.good_windows(blocks, rate, labels, scores):
            if (days := epoch * EPOCH_SECONDS // DAY_SECONDS) > days_told:
                _log.info("Measured the EEG up to %d h into the run.", 24 * days)
                days_told = days
            self.spectra[rows[epoch]], values = eeg.measure(windows)
            measures[rows[epoch]] = tuple(values)


class _Gathering:
    """Takes sessions in order of time, and keeps only what the report needs of each."""

    def __init__(self, daytime: Daytime, blinded: bool) -> None:
        self.daytime, self.blinded = daytime, blinded
        self.runs: list[_Rows] = []
        self.sessions: list[Path] = []
        self._facts: dict[str, list[str]] = defaultdict(list)
        self._marks: list[ReportMark] = []
        self._withdrawn: list[ReportMark] = []
        self._stimuli: list[Given] = []
        self._agreements: dict[int, dict[str, Agreement]] = defaultdict(dict)
        self._notes: list[str] = []

    def note(self, text: str) -> None:
        if text not in self._notes:
            _log.warning("%s", text)
            self._notes.append(text)

    def add_run(self, view: SessionView, run: Run, scores: Sequence[EpochScore]) -> _Rows:
        """Add a run after its stimuli, and before it is measured."""
        rows = _Rows(view, run, scores)
        rows.epochs["hidden"] = hidden_by(self._stimuli, rows.epochs["time"])
        self.runs.append(rows)
        return rows

    def add_session(self, stored: Session, *, with_replays: bool = True) -> None:
        """If a table of it cannot be read, nothing is added."""
        view = SessionView.read(stored.folder, blinded=self.blinded)
        zero, kept, clocks = view.zero, [], []
        for run in view.runs:
            if run.manifest["stream"]["replay"] and not with_replays:
                continue
            offset, own = run.utc_offset, self._not_yet_seen(run.own(view.scores), zero)
            kept += own
            clocks += [zero + score.onset + offset for score in own]
            for versions in view.versions:
                self._add_mark(versions, run, zero)
            self.add_stimuli(view, run)
            if own:
                self._measure_run(stored, run.manifest, self.add_run(view, run, own))
        self._add_agreement(stored, kept, clocks)
        if kept:
            self.sessions.append(stored.folder)

    def _add_mark(self, versions: Sequence[Event], run: Run, zero: float) -> None:
        """If it is this run's: as it stands, or as it stood when it was withdrawn."""
        first, last = versions[0], next(v for v in reversed(versions) if v.kind != WITHDRAWN)
        if not run.own([last]):
            return
        time, zero_clock = zero + last.onset, zero + run.utc_offset
        mark = ReportMark(time, zero_clock + last.onset, last.kind, last.text)
        if versions[-1].kind == WITHDRAWN:
            self._withdrawn.append(mark._replace(history=WITHDRAWN))
        elif last != first:
            was = f"{first.kind} at {as_datetime(zero_clock + first.onset):%H:%M:%S} {first.text}"
            self._marks.append(mark._replace(history=f"corrected; first {was.strip()}"))
        else:
            self._marks.append(mark)

    def add_stimuli(self, view: SessionView, run: Run) -> None:
        for stimulus in run.own(view.stimuli):
            time = view.zero + stimulus.onset
            if stimulus.onset < 0 and self._end_earlier(time, stimulus.delivered):
                continue
            given = Given(
                time=time,
                clock=time + run.utc_offset,
                seconds=stimulus.delivered,
                label=stimulus.label,
                electrical=stimulus.electrical,
                gate_was_open=stimulus.gate == OPEN if view.folder else None,
                protocol=run.config.stimulation,
                granted=stimulus.duration,
                attended=stimulus.attended,
                details=stimulus.details,
            )
            self._stimuli.append(given)

    def _end_earlier(self, time: float, delivered: float) -> bool:
        """Whether it ran on from the session before, which did not see it end."""
        for place in reversed(range(len(self._stimuli))):
            given = self._stimuli[place]
            if abs(given.time - time) < 2 and self.sessions:
                self._stimuli[place] = given._replace(seconds=min(given.seconds, delivered))
                return True
        return False

    def _not_yet_seen(self, scores: list[EpochScore], zero: float) -> list[EpochScore]:
        """Two scorers at once, or a clock set back, must not make a day longer than 24 h."""
        middles = zero + np.array([score.onset for score in scores]) + EPOCH_SECONDS / 2
        is_new = np.ones(len(scores), bool)
        for run in self.runs:
            first, last = run.epochs["time"][[0, -1]]
            is_new[slice(*middles.searchsorted([first, last + EPOCH_SECONDS]))] = False
        if not is_new.all():
            self.note("Some sessions overlap in time. There, only the earlier one's epochs count.")
        return list(compress(scores, is_new))

    def _measure_run(self, stored: Session, run: dict[str, Any], rows: _Rows) -> None:
        stream = run["stream"]["name"]
        if run["stream"]["replay"]:
            stream += " (a replay, not a patient)"
        self._facts["Bed"].append(run["config"]["output"]["bed"])
        self._facts["Stream"].append(stream)
        self._facts["Signal"].append(", ".join(run["signals"]))
        self._facts["Eyes"] += filter(None, [", ".join(eyes_of(run).values()), tracker_of(run)])
        self._facts["Model"].append(run["model"]["name"])
        try:
            count = len(run["derivations"]) if was_pooled(run) else 1
            blocks = stored.blocks(run, run["derivations"][:count], pool=True)
            labels = run["signals"][:count]
            rows.measure(blocks, run["sampling_frequency"], labels, run["first_epoch"])
        except RtsleepError as error:
            self.note(f"Some EEG is missing from the spectra and spindles. {error}")

    def _add_agreement(
        self, stored: Session, scores: Sequence[EpochScore], clocks: Sequence[float]
    ) -> None:
        """A look at the eyes belongs whole to the day or night in which its first epoch lies."""
        checked: dict[int, list[EpochScore]] = defaultdict(list)
        for check in spot_checks(stored.marks(), np.array([score.onset for score in scores])):
            period = int(self.daytime.period_of(clocks[check.rows[0]] + EPOCH_SECONDS / 2))
            checked[period] += [scores[row] for row in check.rows]
        for period, own in checked.items():
            by_model = session_agreement(stored, own)
            self._agreements[period] = add_up([self._agreements[period], by_model])

    def content(
        self,
        source: Path | Patient,
        title: str,
        known: Known = Known.DATE,
        facts: dict[str, str] | None = None,
    ) -> Content:
        epochs = np.concatenate([run.epochs for run in self.runs])
        spectra = np.concatenate([run.spectra for run in self.runs])
        starts = sorted((run.start for run in self.runs), key=lambda start: start.clock)
        self.runs.clear()
        if (np.diff(epochs["time"]) < 0).any():  # a session was continued after a later one
            order = np.argsort(epochs["time"])
            epochs, spectra = epochs[order], spectra[order]
        of_runs = {name: "; ".join(dict.fromkeys(texts)) for name, texts in self._facts.items()}
        return Content(
            source,
            title,
            (facts or {}) | of_runs,
            epochs,
            spectra,
            starts,
            known,
            self.daytime,
            sorted(self._marks),
            self._withdrawn,
            with_breaches(self._stimuli),
            dict(self._agreements),
            self._notes,
            self.sessions,
            self.blinded,
        )

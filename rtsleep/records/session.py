"""Reading a session folder. docs/files.md gives the format."""

import json
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.features.sets import feature_set
from rtsleep.files.recordings.edf import Recording
from rtsleep.files.recordings.edf_header import SESSION_EQUIPMENT, read_header
from rtsleep.files.signals import Blocks
from rtsleep.files.stimuli import COLUMNS, SessionStimulus, is_no
from rtsleep.files.text import find_table, parse_number, plain_cell, read_text
from rtsleep.gate.grants import Details
from rtsleep.gate.reasons import Cause, Reason, cause_of
from rtsleep.limits import MAX_TABLE_BYTES
from rtsleep.models.model import Model
from rtsleep.records.marks import CORRECTABLE, HOLD, RELEASE, WITHDRAWN
from rtsleep.records.session_channels import other_channels
from rtsleep.scorer import EpochScore
from rtsleep.signal.channels import choose_eyes, choose_montage, validate_one_for_each
from rtsleep.stages import COVERS, UNSCORED
from rtsleep.system.disk import tail

FORMAT_VERSION = 1
MANIFEST, LOG = "manifest.json", "log.txt"
SCORES, GATE, STIMULI = "scores.csv", "gate.csv", "stimuli.csv"
MARKS, CORRECTIONS = "marks.csv", "corrections.csv"
#: All of a session's files but its EEG.
TEXT_FILES = (MANIFEST, LOG, SCORES, GATE, STIMULI, MARKS, CORRECTIONS)
STIMULUS_COLUMNS = (*COLUMNS, "gate", "reason", "time", "delivered", "attended", *Details._fields)
GATE_COLUMNS = ("time", "lsl_time", "onset", "gate", "reason", "cause")
MARK_COLUMNS = ("time", "lsl_time", "onset", "mark", "text")
CORRECTION_COLUMNS = ("time", "first_onset", "first_mark", "onset", "mark", "text")

_EEG_NAME = re.compile(r"eeg(?:-([0-9]+))?\.edf")
_STIMULUS_TIME = re.compile(r"^[-0-9].*,([0-9-]{10}T[0-9:.]{12}[+-][0-9:]{5}),", re.MULTILINE)
_PLACE = re.compile(rf"run=([0-9]+) sample=([0-9]+) {SESSION_EQUIPMENT}$")


class Event(NamedTuple):
    """A gate change or a mark: seconds from the start, which one, and its reason or text."""

    onset: float
    kind: str
    text: str


def standing_marks(versions: Sequence[Sequence[Event]]) -> list[Event]:
    """The last version of each mark that was not withdrawn, in order of time."""
    standing = (own[-1] for own in versions if own[-1].kind != WITHDRAWN)
    return sorted(standing, key=lambda mark: mark.onset)


def is_session(path: Path) -> bool:
    """Tell a session from a folder of recordings."""
    return (path / MANIFEST).is_file() and ((path / LOG).is_file() or (path / SCORES).is_file())


def eeg_name(number: int) -> str:
    return "eeg.edf" if number == 1 else f"eeg-{number:03}.edf"


def eeg_files(folder: Path) -> dict[int, Path]:
    """A session's EEG files by number, in order."""
    matches = filter(None, (_EEG_NAME.fullmatch(path.name) for path in folder.iterdir()))
    return dict(sorted((int(match[1] or 1), folder / match[0]) for match in matches))


def run_of(path: Path) -> dict[str, Any] | None:
    """If `path` is a session's EEG file, the run that wrote it."""
    is_of_a_session = _EEG_NAME.fullmatch(path.name) and is_session(path.parent)
    if not is_of_a_session or (place := _place_of(path)) is None:
        return None
    return next((run for run in Session(path.parent).runs if run["number"] == place.run), None)


def was_pooled(run: dict[str, Any]) -> bool:
    """Tell a run on several electrodes from one on a model of several signals, or on one."""
    return len(run["derivations"]) > 1 and len(feature_set(run["model"]["feature_set"]).kinds) == 1


def signals_for(run: dict[str, Any], model: Model) -> dict[str, str]:
    """Those of a run's signals that suit `model`: each one's derivation, and its label."""
    stored = list(zip(run["derivations"], run["signals"], strict=False))
    wanted = len(model.features.kinds)
    if not was_pooled(run):
        return dict(stored[:wanted])
    if model.is_personal or wanted > 1:
        own = [signal for signal in stored if signal[1] in model.channels]
        return dict((own or stored)[: model.most_electrodes if model.is_personal else 1])
    return dict(stored)


def eyes_of(run: dict[str, Any]) -> dict[str, str]:
    """A run's eye signals, if it had any: each one's derivation, and its label."""
    return dict(zip(run.get("eye_derivations", ()), run.get("eyes", ()), strict=True))


def tracker_of(run: dict[str, Any]) -> str:
    """The name of the eye tracker's stream that a run followed, or nothing."""
    return str(run.get("config", {}).get("input", {}).get("eyes_stream", ""))


def files_of_run(folder: Path, run: dict[str, Any]) -> list[tuple[int, Path]]:
    """A run's EEG files in order, each with the number in that run of its first sample."""
    places = ((_place_of(path), path) for path in eeg_files(folder).values())
    return [(at.first_sample, path) for at, path in places if at and at.run == run["number"]]


class _Place(NamedTuple):
    run: int
    first_sample: int


def _place_of(path: Path) -> _Place | None:
    match = _PLACE.search(read_header(path).equipment)
    return _Place(int(match[1]), int(match[2])) if match else None


def _score(onset: float, *cells: str) -> EpochScore:
    epoch, stage, p_wake, quality, gate, reason, electrodes, entropy, vigilance = cells[:9]
    blinks, eyelids, disagreement = parse_number(cells[9]), parse_number(cells[10]), cells[11]
    return EpochScore(
        epoch=int(parse_number(epoch) or 0),
        onset=onset,
        stage=stage.upper(),
        p_wake=parse_number(p_wake),
        quality=quality,
        gate=gate,
        reason=reason,
        electrodes=tuple(filter(None, electrodes.split("+"))),
        entropy=parse_number(entropy),
        vigilance=parse_number(vigilance),
        blinks=None if blinks is None else int(blinks),
        eyelids=eyelids,
        disagreement=disagreement,
        warming_up=cells[12].lower() == "true",
    )


class Session:
    """A stored session. A run is one start of the scorer on the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / MANIFEST).is_file():
            raise RtsleepError(
                f"'{folder}' is not a session (it has no {MANIFEST}); check the folder."
            )
        try:
            self.manifest = json.loads(read_text(folder / MANIFEST, MAX_TABLE_BYTES))
            if self.manifest["format_version"] > FORMAT_VERSION:
                raise RtsleepError(f"'{folder}' was made by a newer rtsleep; upgrade to open it.")
            self.runs: list[dict[str, Any]] = list(self.manifest["runs"])
            self.start = datetime.fromisoformat(self.runs[0]["start"]) if self.runs else None
            for run in self.runs:
                for key in ("number", "first_epoch", "onset", "sampling_frequency"):
                    float(run[key])
                list(run["derivations"]), list(run["signals"]), bool(run["stream"]["replay"])
                str(run["model"]["name"]), str(run["model"]["feature_set"])
                eyes_of(run), tracker_of(run), other_channels(run)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise RtsleepError(
                f"The {MANIFEST} of '{folder}' is damaged; restore it from a backup, or use the "
                "folder's EDF files on their own."
            ) from None

    def scores(self) -> list[EpochScore]:
        """The scores as they were published, without each class's probability."""
        columns = ("onset", "epoch", "stage", "p_wake", "quality", "gate", "reason")
        later = ("electrodes", "entropy", "vigilance", "blinks", "eyelids")
        rows = self.rows(SCORES, *columns, optional=(*later, "disagreement", "warming_up"))
        every = (_score(onset, *cells) for onset, cells in rows)
        scores = [score for score in every if score.reason]  # a row that was cut short has none
        for score in scores:
            if score.stage not in (*COVERS, UNSCORED):
                raise RtsleepError(
                    f"'{self.folder / SCORES}' has '{score.stage[:20]}' as the stage of epoch "
                    f"{score.epoch}; correct that row."
                )
        return scores

    def entropies(self) -> list[float]:
        """Of each epoch that has one, but for those of replays."""
        firsts = [run["first_epoch"] for run in self.runs]
        return [
            score.entropy
            for score in (self.scores() if self.runs else ())
            if score.entropy is not None
            if not self.runs[bisect_right(firsts, score.epoch) - 1]["stream"]["replay"]
        ]

    def gate_changes(self) -> list[Event]:
        """Each one's text is a `Reason`. Where no cause was stored, its words must tell."""
        rows = self.rows(GATE, "onset", "gate", "reason", optional=["cause"])
        return [
            Event(onset, gate, Reason(Cause.__members__.get(cause) or cause_of(words), words))
            for onset, (gate, words, cause) in rows
        ]

    def marks(self) -> list[Event]:
        """The marks as they now stand: corrected, and without those that were withdrawn."""
        return standing_marks(self.mark_versions())

    def mark_versions(self) -> list[list[Event]]:
        """Each mark as it was first made, followed by its corrections."""
        rows = self.rows(MARKS, "onset", "mark", "text")
        versions = [[Event(onset, *cells)] for onset, cells in rows]
        by_first = {(own[0].onset, own[0].kind): own for own in versions}
        for first_onset, cells in self.rows(CORRECTIONS, *CORRECTION_COLUMNS[1:]):
            first_kind, onset, kind, text = cells
            own, seconds = by_first.get((first_onset, first_kind)), parse_number(onset)
            is_whole = kind in (*CORRECTABLE, WITHDRAWN)
            if own is not None and seconds is not None and is_whole:
                own.append(Event(seconds, kind, text))
        return versions

    def stimuli(self) -> list[SessionStimulus]:
        """Every stimulus that was announced. A session of the first release has none."""
        stimuli, newer = [], ["delivered", "attended", *Details._fields]
        for onset, cells in self.rows(STIMULI, *COLUMNS, "gate", "reason", optional=newer):
            duration, label, electrical, gate, reason, delivered, attended = cells[:7]
            current, frequency, site = cells[7:]
            if electrical and (seconds := parse_number(duration)) is not None:
                given = parse_number(delivered)
                what = (seconds, label, not is_no(electrical), gate.lower(), reason)
                how = (seconds if given is None else given, bool(attended) and not is_no(attended))
                details = Details(parse_number(current), parse_number(frequency), site or None)
                stimuli.append(SessionStimulus(onset, *what, *how, details))
        return stimuli

    def last_stimulus_times(self) -> list[datetime]:
        """When the last stimuli that have an onset began, without reading weeks of them."""
        path = self.folder / STIMULI
        text = tail(path)[1].decode("utf-8", "replace") if path.is_file() else ""
        return [datetime.fromisoformat(time) for time in _STIMULUS_TIME.findall(text)[-100:]]

    def is_held(self) -> bool:
        """Whether the last hold was never released. One from before the first sample counts."""
        kinds = [kind for _, (kind,) in self.rows(MARKS, "lsl_time", "mark")]
        return [kind for kind in kinds if kind in (HOLD, RELEASE)][-1:] == [HOLD]

    def blocks(
        self,
        run: dict[str, Any],
        requested: Sequence[str] = (),
        kinds: Sequence[str] = ("eeg",),
        *,
        pool: bool = False,
        eyes: Sequence[str] = (),
    ) -> Blocks:
        """One run's signals across its files, with its gaps where they were.

        There is one signal for each of `kinds`, unless `pool` lets several be requested. Those
        of `eyes` follow.
        """
        wanted = requested or run["derivations"][: len(kinds)]
        if not pool:
            validate_one_for_each(wanted, kinds)
        own = files_of_run(self.folder, run)
        expected = 0
        for index, (first, path) in enumerate(own):
            recording = Recording(path)
            montage = choose_montage(recording.channels, f"'{path}'", wanted, kinds)
            if eyes:
                montage = montage.with_eyes(choose_eyes(recording.channels, f"'{path}'", eyes))
            stop = own[index + 1][0] if index + 1 < len(own) else None
            length = round(recording.duration * montage.sampling_frequency)
            for position, values in recording.blocks(montage.indices):
                if position + len(values) >= length:  # the last record may be padded
                    values = values[: len(values) - np.isfinite(values[::-1]).any(axis=1).argmax()]
                values = values if stop is None else values[: max(stop - first - position, 0)]
                yield first + position - expected, montage.derive_all(values)
                expected = first + position + len(values)

    def rows(
        self, name: str, *columns: str, optional: Sequence[str] = ()
    ) -> Iterator[tuple[float, list[str]]]:
        """Rows as (time, other cells). A row that a power cut left unfinished is passed over."""
        path = self.folder / name
        if not path.is_file() or not (text := read_text(path, MAX_TABLE_BYTES)):
            return
        table = find_table(path, text, set(columns).issubset)
        if table is None:
            raise RtsleepError(f"'{path}' lacks its headings ({', '.join(columns)}); restore them.")
        places = [table.header.index(column) for column in columns]
        extras = [table.column(column) for column in optional]
        for _, cells in table.rows():
            onset = parse_number(cells[places[0]])
            if onset is not None and cells[places[1]]:
                wanted = [*places[1:], *extras]
                yield onset, ["" if n is None else plain_cell(cells[n]) for n in wanted]

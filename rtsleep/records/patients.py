"""A patient's record: one folder, named by a study ID. docs/files.md gives the format."""

import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, suggest
from rtsleep.files.config_file import checked_values
from rtsleep.files.text import read_text
from rtsleep.limits import MAX_CONFIG_BYTES
from rtsleep.models.file import SUFFIX, from_anywhere, load_model
from rtsleep.records.changes import Change
from rtsleep.records.enrolment import Enrolment, stored_enrolment
from rtsleep.records.holds import order_without_scorer
from rtsleep.records.journal_file import Owner, log_event, read_events
from rtsleep.records.marks import STUDY_KINDS, Signature
from rtsleep.records.session import MANIFEST, SCORES, Session, is_session
from rtsleep.stages import DAY_SECONDS
from rtsleep.system.disk import put_in_place, replacing
from rtsleep.system.folders import records_folder

FORMAT_VERSION = 1
RECORD, SESSIONS, MODELS = "patient.json", "sessions", "models"
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
_LIKE_A_NAME = re.compile(r"[^0-9]*[A-Z][a-z]{2}[^0-9]*")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9]", re.IGNORECASE)
_LOCK_SECONDS = 10
#: A session is continued after a break of up to this long.
_CONTINUE_SECONDS = DAY_SECONDS


class Patient:
    """The record in `folder`. Each call reads the disk afresh: other processes write it too.

    Among the patients, its `id` is its folder's name. One that was copied or renamed there was
    `made_as` another.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.made_as: str = self._read()["id"]
        self.id = folder.name if folder.parent == patients_folder() else self.made_as
        self.models_folder = folder / MODELS
        self.owner = Owner(f"patient {self.id}", self.id, folder, folder / "doses")
        self.sessions_folder = folder / SESSIONS

    def sessions(self) -> list[Path]:
        """The folders of the sessions that have EEG, oldest first. A damaged one comes last."""
        folders = [*self.sessions_folder.glob("[!.]*"), *map(Path, self._read()["elsewhere"])]
        starts = {folder: _start_of(folder) for folder in folders if is_session(folder)}
        begun = {folder: start for folder, start in starts.items() if start is not None}
        return sorted(begun, key=lambda folder: (begun[folder], folder.name))

    def entropies(self, most: int) -> list[float]:
        """Those of the patient's own last epochs, for vigilance to go on from."""
        found: list[float] = []
        for folder in reversed(self.sessions()):
            with suppress(RtsleepError, OSError):
                found[:0] = Session(folder).entropies()
            if len(found) >= most:
                break
        return found[-most:]

    def last_scored(self) -> float | None:
        """When the newest session was last written, in Unix time."""
        newest = self.sessions()[-1:]
        files = [folder / name for folder in newest for name in (MANIFEST, SCORES)]
        return max((file.stat().st_mtime for file in files if file.exists()), default=None)

    def session_for(self, stream: str) -> Path:
        """The newest session, if it recorded this stream within a day. Else a new folder's name."""
        if time.time() - (self.last_scored() or 0) < _CONTINUE_SECONDS:
            with suppress(RtsleepError, KeyError):
                newest = Session(self.sessions()[-1])
                newest.scores()  # one that cannot be read must not stop the scoring
                newest.is_held()
                if newest.runs[-1]["stream"]["name"] == stream:
                    return newest.folder
        return _unused(self.sessions_folder, f"{datetime.now():%Y-%m-%d_%H-%M-%S}")

    @contextmanager
    def being_scored(self) -> Iterator[None]:
        """Two scorers on one patient would each count only their own stimuli."""
        lock = FileLock(self.folder / ".scoring", timeout=0, mode=0o600)
        try:
            lock.acquire()
        except Timeout:
            raise RtsleepError(
                f"{self.id} is being scored already; use that window, or stop it first."
            ) from None
        try:
            yield
        finally:
            lock.release()

    def add_session(self, source: Path) -> Path:
        """Copy a finished session into the record, whole or not at all. `source` is unchanged."""
        start = Session(source).start
        if start is None:
            raise RtsleepError(f"The session '{source}' holds no EEG; choose another.")
        owner = owner_of_session(source)
        if owner is not None and (owner.id != self.id or self._has_copy_of(source)):
            raise RtsleepError(
                f"That session is already in the record of {owner.id}; choose another."
            )
        target = _unused(self.sessions_folder, f"{start:%Y-%m-%d_%H-%M-%S}")
        scratch = target.with_name(f".{target.name}.part")
        try:
            shutil.copytree(source, scratch, ignore=_hidden, dirs_exist_ok=True)
            scratch.chmod(0o700)
            put_in_place(scratch, target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        if self.sessions()[-1] == target and Session(target).is_held():
            order_without_scorer([self.owner], held=True)
        return target

    def keep_session_at(self, folder: Path) -> None:
        """Count a session as this patient's although it is recorded outside the record."""
        folder = folder.resolve()
        if (owner := owner_of_session(folder)) is not None and owner.id != self.id:
            raise RtsleepError(
                f"The session '{folder}' belongs to {owner.id}, not {self.id}; give another."
            )
        if folder.parent != self.sessions_folder.resolve():
            self._change("elsewhere", lambda known: sorted({*known, str(folder)}))

    def models(self) -> list[Path]:
        """The patient's own models, oldest first."""
        return sorted(self.models_folder.glob(f"*{SUFFIX}"), key=lambda path: path.stem)

    def new_model(self) -> Path:
        """A path for a model, which no earlier one has. Saving there does not put it to use."""
        stem = f"{self.id}_{datetime.now():%Y-%m-%d_%H-%M-%S}"
        return _unused(self.models_folder, stem, SUFFIX)

    def settings(self) -> dict[str, Any]:
        """The config keys that the record sets. What a study fixes goes before the last start's."""
        enrolment = self.enrolment()
        return {**self._remembered(), **(enrolment.settings if enrolment else {})}

    def enrolment(self) -> Enrolment | None:
        """By the journal, or by the record's copy if the journal has lost it."""
        stored = self.journalled_enrolment() or self._read()["enrolment"]
        if stored is None:
            return None
        try:
            enrolment = stored_enrolment(stored)
        except (RtsleepError, ValueError, KeyError, TypeError, AttributeError):
            raise RtsleepError(
                f"The study in the record of {self.id} cannot be read; restore '{self.folder}' "
                "from a backup, or upgrade rtsleep."
            ) from None
        return enrolment._replace(departures=self._with_model_found(enrolment.departures))

    def journalled_enrolment(self) -> dict[str, Any] | None:
        """As the last enrolment, amendment or departure stored it."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            for stored in list(read_events(self.owner, STUDY_KINDS))[-1:]:
                return json.loads(stored.event.details)["enrolment"]
        return None

    def log_enrolment(
        self,
        kind: str,
        enrolment: Enrolment,
        summary: str,
        changes: Sequence[Change],
        signature: Signature,
    ) -> None:
        """Put an enrolment in force, by an event that says how it came about."""
        details = {"summary": summary, "changes": changes, "enrolment": self._stored(enrolment)}
        log_event(self.owner, kind, signature.reason, signature.by, details)
        self.copy_enrolment(enrolment)

    def copy_enrolment(self, enrolment: Enrolment) -> None:
        """Bring the record's copy up to date."""
        self._change("enrolment", lambda _: self._stored(enrolment))

    def configure(self, config: Config) -> Config:
        """The record's settings, over the site's in `config`.

        A session or a calibrated model that the site's settings name may be anyone's, so neither
        is taken from there.
        """
        own = self.settings()
        if "model" not in own and load_model(config.input.model).is_personal:
            own["model"] = Config().input.model
        peers = (*config.network.known_peers, *own.pop("known_peers", ()))
        return config.with_values(**own, session="", known_peers=tuple(dict.fromkeys(peers)))

    def remember(self, config: Config) -> None:
        """Keep all that it takes to continue with these settings."""
        tables = asdict(config)
        del tables["output"]["session"]
        tables["input"] = self._with_model_kept(tables["input"])
        self._change("settings", lambda _: tables)

    def _stored(self, enrolment: Enrolment) -> dict[str, Any]:
        return {**enrolment.stored(), "departures": self._with_model_kept(enrolment.departures)}

    def _remembered(self) -> dict[str, Any]:
        try:
            return self._with_model_found(checked_values(self._read()["settings"]))
        except RtsleepError as error:
            raise RtsleepError(f"In '{self.folder / RECORD}': {error}") from None

    def _with_model_kept(self, values: dict[str, Any]) -> dict[str, Any]:
        """Name a model's file so that it is found from any folder, even if the record is moved."""
        if "model" not in values:
            return values
        model = Path(name := from_anywhere(values["model"]))
        is_own = model.parent == self.models_folder.resolve()
        return {**values, "model": f"{MODELS}/{model.name}" if is_own else name}

    def _with_model_found(self, values: dict[str, Any]) -> dict[str, Any]:
        is_own = values.get("model", "").startswith(f"{MODELS}/")
        return {**values, "model": str(self.folder / values["model"])} if is_own else values

    def _has_copy_of(self, session: Path) -> bool:
        """The rest of a session that had to go on elsewhere is the same session, but no copy."""
        alike = [own for own in self.sessions() if _identity(own) == _identity(session)]
        return _first_epoch(session) in map(_first_epoch, alike)

    def _read(self) -> dict[str, Any]:
        path = self.folder / RECORD
        try:
            record = json.loads(read_text(path, MAX_CONFIG_BYTES))
            if record["format_version"] > FORMAT_VERSION:
                raise RtsleepError(f"'{path}' was made by a newer rtsleep; upgrade to open it.")
            return {
                "enrolment": None,
                **record,
                "id": str(record["id"]),
                "settings": dict(record["settings"]),
                "elsewhere": [str(folder) for folder in record["elsewhere"]],
            }
        except (ValueError, KeyError, TypeError, RecursionError):
            raise RtsleepError(
                f"'{path}' is damaged; restore it from a backup, or add its sessions to a new "
                "patient."
            ) from None

    def _change(self, key: str, change: Callable[[Any], Any]) -> None:
        with FileLock(self.folder / ".lock", timeout=_LOCK_SECONDS, mode=0o600):
            record = self._read()
            value = json.loads(json.dumps(change(record[key])))
            if value != record[key]:  # so that a full disk stops no start
                _write(self.folder / RECORD, {**record, key: value})


def patients_folder() -> Path:
    return records_folder() / "patients"


def patient_ids() -> list[str]:
    """The study IDs that have a record on this computer."""
    folders = (path.parent for path in patients_folder().glob(f"[!.]*/{RECORD}"))
    return sorted((folder.name for folder in folders), key=str.lower)


def readable_patients() -> Iterator[Patient]:
    """Every record but those that are damaged, which must not stop the care of the others."""
    for study_id in patient_ids():
        with suppress(RtsleepError, OSError):
            yield Patient(patients_folder() / study_id)


def patients_at(bed: str) -> Iterator[Patient]:
    """Those who were last set up at this bed."""
    for patient in readable_patients():
        with suppress(RtsleepError, OSError):
            if patient.settings().get("bed", "") == bed:
                yield patient


def open_patient(study_id: str, *, create: bool = False) -> Patient:
    """Open a record. Upper and lower case are alike, as they are in Windows' folders."""
    study_id = _checked(study_id)
    known = {name.lower(): name for name in patient_ids()}
    if study_id.lower() in known:
        return Patient(patients_folder() / known[study_id.lower()])
    if not create:
        fix = suggest(study_id, known.values()) if known else "run rtsleep, and start one."
        raise RtsleepError(f"There is no patient '{study_id}' in '{patients_folder()}'; {fix}")
    folder = patients_folder() / study_id
    for private in (patients_folder(), folder, folder / SESSIONS, folder / MODELS):
        private.mkdir(mode=0o700, parents=True, exist_ok=True)
    record = {"format_version": FORMAT_VERSION, "id": study_id, "settings": {}, "elsewhere": []}
    _write(folder / RECORD, record)
    return Patient(folder)


def owner_of_session(folder: Path) -> Patient | None:
    """The patient whose record holds this session, or a copy of it."""
    folder, identity = folder.resolve(), _identity(folder)
    for patient in readable_patients():
        own = patient.sessions()
        has_copy = identity is not None and identity in map(_identity, own)
        if has_copy or folder in own or patient.folder.resolve() in folder.parents:
            return patient
    return None


def _checked(study_id: str) -> str:
    study_id = study_id.strip()
    if not _ID.fullmatch(study_id) or _WINDOWS_DEVICE.fullmatch(study_id):
        raise RtsleepError(
            f"{study_id[:50]!r} cannot be a study ID; use up to 40 letters, digits, - and _, "
            "as in P017, and never a name."
        )
    if _LIKE_A_NAME.fullmatch(study_id):
        raise RtsleepError(f"'{study_id}' looks like a name; give the study ID, such as P017.")
    return study_id


def _start_of(folder: Path) -> float | None:
    try:
        start = Session(folder).start
    except (RtsleepError, OSError):
        return float("inf")
    return None if start is None else start.timestamp()


def _identity(folder: Path) -> tuple[Any, ...] | None:
    """What a copy of a session shares with it, and no other session does."""
    try:
        runs = Session(folder).runs
    except RtsleepError:
        return None
    return (runs[0]["start"], runs[0]["stream"]) if runs else None


def _first_epoch(folder: Path) -> int | None:
    return min((score.epoch for score in Session(folder).scores()), default=None)


def _unused(folder: Path, stem: str, suffix: str = "") -> Path:
    path, number = folder / f"{stem}{suffix}", 1
    while path.exists():
        number += 1
        path = folder / f"{stem}_{number:03}{suffix}"
    return path


def _hidden(_folder: str, names: list[str]) -> list[str]:
    return [name for name in names if name.startswith(".")]


def _write(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        scratch.chmod(0o600)
        json.dump(record, file, indent=1)
        file.flush()
        os.fsync(file.fileno())

"""The data set as a whole: what it says of itself, and that it is there whole or not at all."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rtsleep import __version__
from rtsleep.errors import RtsleepError
from rtsleep.export.columns import TableFile, describe_columns, write_json
from rtsleep.export.participant import Disclosure, Participant
from rtsleep.export.recordings import EVENT_COLUMNS, write_session
from rtsleep.export.tables import CohortTables
from rtsleep.records.audit import log_unblinding
from rtsleep.records.differences import table_differences
from rtsleep.records.marks import Signature
from rtsleep.records.patients import Patient
from rtsleep.system.disk import put_in_place
from rtsleep.system.folders import make_private_folder

_log = logging.getLogger(__name__)
_DESCRIPTION, _UNFINISHED = "dataset_description.json", "unfinished"
_LEFT_FOR_SCORING = 10**9  # bytes, if the export shares a disk with the records


def export(
    patients: Sequence[Patient],
    root: Path,
    *,
    true_dates: bool = False,
    with_text: bool = False,
    unblinding: Signature | None = None,
) -> None:
    """Write a BIDS data set to `root`, a new or empty folder. `unblinding` is logged first."""
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        what = (
            "holds an export that was not finished" if (root / _UNFINISHED).exists() else "is taken"
        )
        raise RtsleepError(f"'{root}' {what}; give --bids a new or empty folder.")
    disclosure = Disclosure(true_dates, with_text, arms=unblinding is not None)
    participants = [Participant(patient, disclosure) for patient in patients]
    _check(participants)
    with _whole_or_not_at_all(root) as scratch:
        _check_room(participants, scratch)
        for participant in participants:
            if participant.is_blinded and unblinding is not None:
                log_unblinding(participant.patient.owner, "export", unblinding)
        tables = CohortTables(scratch / "derivatives" / "tables")
        for place, participant in enumerate(participants, 1):
            _log.info("%s, patient %d of %d", participant.patient.id, place, len(participants))
            for number, stored in participant.sessions.items():
                write_session(scratch, participant, number)
                if differences := table_differences(stored.folder):
                    words = f"The tables of session {number} differ from the journal."
                    participant.note(words, " ".join(differences))
            _log.info("  Measuring the EEG for the tables")
            tables.add(participant)
        _describe(scratch, participants, disclosure)


def _check(participants: Sequence[Participant]) -> None:
    if not any(participant.sessions for participant in participants):
        names = ", ".join(participant.patient.id for participant in participants)
        raise RtsleepError(f"There is no session of {names} to export; record one first.")
    seen: dict[str, str] = {}
    for participant in participants:
        own = participant.patient.id
        if (other := seen.setdefault(participant.id.lower(), own)) != own:
            raise RtsleepError(
                f"{other} and {own} would both be {participant.id}, since BIDS allows only letters "
                "and digits; export each with --patient."
            )


def _check_room(participants: Sequence[Participant], folder: Path) -> None:
    """A full disk would close the gate of whoever is being scored."""
    sessions = [own.folder for one in participants for own in one.sessions.values()]
    growth = {".edf": 2, ".eeg": 1, ".csv": 1}
    needed = sum(
        growth[path.suffix] * path.stat().st_size
        for own in sessions
        for path in own.iterdir()
        if path.suffix in growth
    )
    if any(own.stat().st_dev == folder.stat().st_dev for own in sessions):
        needed += _LEFT_FOR_SCORING
    if needed > (free := shutil.disk_usage(folder).free):
        raise RtsleepError(
            f"The export needs about {needed / 1e9:.1f} GB, and that disk has {free / 1e9:.1f} GB "
            "free; give --bids a folder on another."
        )


@contextmanager
def _whole_or_not_at_all(root: Path) -> Iterator[Path]:
    """What a kill leaves has no description, so it is no data set. `root` may be a drive."""
    is_new, scratch = not root.exists(), root / _UNFINISHED
    if is_new:
        make_private_folder(root)
    scratch.mkdir()  # which stops a second export to the same folder
    try:
        yield scratch
        for path in sorted(scratch.iterdir(), key=lambda path: path.name == _DESCRIPTION):
            put_in_place(path, root / path.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                root.rmdir()  # if it is empty


def _describe(root: Path, participants: Sequence[Participant], disclosure: Disclosure) -> None:
    rows = [{"participant_id": participant.id} for participant in participants]
    TableFile(root / "participants.tsv", ["participant_id"]).add(rows)
    describe_columns(root / "events.json", EVENT_COLUMNS[2:])
    (root / "README").write_text("\n\n".join(_readme(participants, disclosure)) + "\n", "utf-8")
    common = {
        "BIDSVersion": "1.10.0",
        "Authors": ["[Unspecified]"],
        "GeneratedBy": [{"Name": "rtsleep", "Version": __version__}],
    }
    for folder, name, kind in [
        (root / "derivatives" / "tables", "Tables of the cohort", "derivative"),
        (root, "Bedside EEG recorded by rtsleep", "raw"),
    ]:
        write_json(folder / _DESCRIPTION, {"Name": name, "DatasetType": kind, **common})


def _readme(participants: Sequence[Participant], disclosure: Disclosure) -> Iterator[str]:
    yield (
        "Bedside EEG, recorded and scored by rtsleep, which is research software. The stages are "
        "those that a model gave at the time, and are no expert's. The signals are unfiltered."
    )
    yield (
        "derivatives/tables has the cohort's days, stimuli, marks and observations. The JSON file "
        "beside each table describes its columns."
    )
    if disclosure.true_dates:
        yield "THE DATES ARE TRUE."
    else:
        yield "Each patient's dates are shifted by a secret number of days. Times of day are true."
    if disclosure.text:
        yield "FREE TEXT, INITIALS AND THE NAMES OF COMPUTERS ARE INCLUDED."
    else:
        yield "Free text, initials and the names of computers are left out."
    if blinded := [participant.id for participant in participants if participant.hides_arm]:
        yield (
            f"Blinded: {', '.join(blinded)}. Their stimuli have no labels or details, the signal "
            "is 0 under and just after each, and channels that might code them are left out."
        )
    elif any(participant.is_blinded for participant in participants):
        yield "THIS EXPORT IS UNBLINDED. Each patient's journal says who made it, and why."
    for participant in participants:
        for note in participant.notes:
            yield f"{participant.id}: {note}"

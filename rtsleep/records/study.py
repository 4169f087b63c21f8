"""One protocol for a study's patients: enrolment, and signing for whatever differs from it."""

import logging
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path

from rtsleep.config import Config
from rtsleep.errors import RtsleepError, describe, suggest
from rtsleep.files.config_file import by_key, check_trigger
from rtsleep.files.study_file import Study, read_study
from rtsleep.models.file import fingerprint, load_model
from rtsleep.records.changes import Change, changes_between
from rtsleep.records.enrolment import Enrolment
from rtsleep.records.journal_file import iso
from rtsleep.records.marks import AMENDMENT, DEPARTURE, ENROLMENT, Signature, signed
from rtsleep.records.patients import (
    Patient,
    open_patient,
    owner_of_session,
    patient_ids,
    readable_patients,
)
from rtsleep.records.session import Session

_log = logging.getLogger(__name__)
_UNSIGNED = Signature("", "")


class UnsignedChange(RtsleepError):
    """Nothing was changed, since a `departure` or an `amendment` needs initials and a reason."""

    def __init__(
        self, study: Study, departure: tuple[Change, ...], amendment: tuple[Change, ...]
    ) -> None:
        self.departure, self.amendment = departure, amendment
        causes = {
            f"the file '{study.file}' amends the study {study.name}": amendment,
            f"these settings change what the study {study.name} fixes": departure,
        }
        said = " and ".join(f"{cause} ({_listed(own)})" for cause, own in causes.items() if own)
        super().__init__(f"T{said[1:]}; undo that, or sign for it with --by and --reason.")


def enrol(
    patient: Patient, study: Study, signature: Signature | None = None, day_one: date | None = None
) -> None:
    """Put a patient under a study, from today unless `day_one` says otherwise.

    For one who is in it already, this takes the file's new place, or its amendment.
    """
    with patient.being_scored():  # a scorer would go on with the limits that it has
        before = patient.enrolment()
        if before is not None:
            _require_same_study(patient, before.study, study)
        start = before or _first_enrolment(study, day_one)
        after, amendment = _amended(start, study), start.amendment_to(study)
        signature = _signature_for(study, (), amendment, signature)
        Config().with_values(**after.settings)  # a departure may not go with the amendment
        if before is None:
            words = f"in the study {study.name}, with day 1 on {after.day_one}"
            own = patient.settings()
            replaced = changes_between(own, {key: study.settings.get(key, own[key]) for key in own})
            patient.log_enrolment(ENROLMENT, after, words, replaced, signature)
            if replaced:
                _log.warning(
                    "The study replaces settings of %s: %s.", patient.id, _listed(replaced)
                )
        if amendment:
            patient.log_enrolment(
                AMENDMENT, after, f"of the study {study.name}", amendment, signature
            )
        elif before is not None and after != before:
            patient.log_enrolment(ENROLMENT, after, "the study's file has moved", (), signature)


def check_enrolment(
    study: Study, config: Config, signature: Signature | None, day_one: date
) -> None:
    """Refuse now what enrolling a new patient and starting with `config` would refuse."""
    start = _first_enrolment(study, day_one)
    departure = _running_with(start.amended(study), config).departure
    _signature_for(study, departure, start.amendment_to(study), signature)


def keep_to_study(patient: Patient, config: Config, signature: Signature | None) -> Config:
    """Log how the study's file has changed, and how `config` departs from it. Gives it amended."""
    if (before := patient.enrolment()) is None:
        return config
    study = _as_it_stands(patient, before.study)
    amended, amendment = _amended(before, study), before.amendment_to(study)
    asked, was = by_key(config), before.settings
    untouched = [key for key in amended.settings if key not in was or asked[key] == was[key]]
    config = config.with_values(**{key: amended.settings[key] for key in untouched})
    check_trigger(config)
    after = _running_with(amended, config)
    departure = changes_between(amended.in_force, after.in_force)
    signature = _signature_for(study, departure, amendment, signature)
    if patient.journalled_enrolment() is None:
        words = f"still in the study {study.name}, by the record's copy"
        with suppress(OSError):  # the scorer raises the alarm about its journal
            patient.log_enrolment(ENROLMENT, before, words, before.departure, _UNSIGNED)
    patient.copy_enrolment(before)
    if amendment:
        patient.log_enrolment(
            AMENDMENT, amended, f"of the study {study.name}", amendment, signature
        )
    if departure:
        words = f"{'from' if after.departures else 'ended: back to'} the study {study.name}"
        patient.log_enrolment(DEPARTURE, after, words, departure, signature)
    return config


def require_study_settings(patient: Patient, config: Config) -> None:
    """The last check before a run, whichever way its settings came."""
    if (enrolment := patient.enrolment()) is not None:
        departure = changes_between(enrolment.in_force, _running_with(enrolment, config).in_force)
        _signature_for(enrolment.study, departure, (), None)


def study_caution(patient: Patient) -> str:
    """What the operator should know of the study's file, or nothing."""
    if (enrolment := patient.enrolment()) is None:
        return ""
    study = enrolment.study
    if not _is_there(study.file):
        return f"The study's file '{study.file}' is gone, so the record's copy of it is used."
    try:
        amendment = enrolment.amendment_to(_as_it_stands(patient, study))
    except RtsleepError as error:
        return f"The next start will be refused. {error}"
    return "The study's file has changed. The next start must sign for that." if amendment else ""


def no_study_caution(patient: Patient | None) -> str:
    """For a start that is under no study on a computer that has one: it may be a slip."""
    if (patient and patient.enrolment()) or not (studies := known_studies()):
        return ""
    names = " or ".join(study.name for study in studies)
    return f"This start is under no study, so the limits and any blinding of {names} do not apply."


def known_studies() -> list[Study]:
    """Each study that has a patient on this computer, as it last stood. The newest is first."""
    enrolments: list[Enrolment] = []
    for patient in readable_patients():
        with suppress(RtsleepError, OSError):
            enrolments += filter(None, [patient.enrolment()])
    newest: dict[str, Study] = {}
    for enrolment in sorted(enrolments, key=lambda each: each.dated, reverse=True):
        newest.setdefault(enrolment.study.name.casefold(), enrolment.study)
    return list(newest.values())


def patients_of(name_or_file: str) -> list[Patient]:
    """A study's patients. A damaged record is refused, since it may be one of them."""
    path = Path(name_or_file)
    name = read_study(path).name if path.is_file() else name_or_file.strip()
    found = [
        patient
        for patient in map(open_patient, patient_ids())
        if (own := patient.enrolment()) and own.study.name.casefold() == name.casefold()
    ]
    if not found:
        known = [study.name for study in known_studies()]
        fix = suggest(name, known) if known else "enrol one with rtsleep run --study FILE."
        raise RtsleepError(f"No patient on this computer is in a study '{name}'; {fix}")
    return found


def is_blinded(patient: Patient) -> bool:
    """True also if it cannot be told."""
    try:
        return bool(patient.settings().get("blinded"))
    except (RtsleepError, OSError):
        return True


def is_session_blinded(folder: Path) -> bool:
    """By its patient's study, or else by its own runs. True also if it cannot be told."""
    try:
        patient = owner_of_session(folder)
        if patient is not None and (patient.enrolment() or is_blinded(patient)):
            return is_blinded(patient)
        limits = (run.get("config", {}).get("stimulation", {}) for run in Session(folder).runs)
        return any(each.get("blinded") for each in limits)
    except (RtsleepError, OSError, AttributeError):
        return True


def _first_enrolment(study: Study, day_one: date | None) -> Enrolment:
    """Under the protocol that the study's other patients last had, so that a change shows."""
    known = (each for each in known_studies() if each.name.casefold() == study.name.casefold())
    return Enrolment(next(known, study), (day_one or date.today()).isoformat(), {}, _now())


def _as_it_stands(patient: Patient, study: Study) -> Study:
    """By its file, or by the record's copy if that is gone."""
    if not _is_there(study.file):
        return study
    try:
        current = read_study(study.file)
    except OSError as error:
        raise RtsleepError(f"The study's file cannot be read: {describe(error)}") from None
    _require_same_study(patient, study, current)
    return current._replace(name=study.name)


def _is_there(file: Path) -> bool:
    with suppress(OSError):  # a network drive may be away
        return file.is_file()
    return False


def _require_same_study(patient: Patient, own: Study, other: Study) -> None:
    if own.name.casefold() != other.name.casefold():
        raise RtsleepError(
            f"{patient.id} is in the study {own.name}, but '{other.file}' names {other.name}; "
            "give their own study's file, or start a new record for the other study."
        )


def _running_with(enrolment: Enrolment, config: Config) -> Enrolment:
    return enrolment.running_with(config, fingerprint(load_model(config.input.model)))


def _signature_for(
    study: Study,
    departure: tuple[Change, ...],
    amendment: tuple[Change, ...],
    signature: Signature | None,
) -> Signature:
    if not (departure or amendment):
        return signature or _UNSIGNED
    if signature is None:
        raise UnsignedChange(study, departure, amendment)
    return signed(*signature)


def _amended(enrolment: Enrolment, study: Study) -> Enrolment:
    dated = _now() if enrolment.amendment_to(study) else enrolment.dated
    return enrolment.amended(study)._replace(dated=dated)


def _listed(changes: tuple[Change, ...]) -> str:
    return "; ".join(map(str, changes))


def _now() -> str:
    return iso(datetime.now(UTC))

import logging
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rtsleep.cli import ending, live, options
from rtsleep.errors import RtsleepError

if TYPE_CHECKING:
    from rtsleep.records.patients import Patient

_log = logging.getLogger(__name__)


def command(
    stream: Annotated[
        str | None, options.text("The amplifier's stream, as rtsleep streams lists it.", "NAME")
    ] = None,
    patient: Annotated[
        str | None, options.text("The patient's study ID. Starts or continues a record.", "ID")
    ] = None,
    study: Annotated[
        Path | None, options.text("Enrol the patient under this study file.", "FILE")
    ] = None,
    channel: options.Channel = None,
    eyes: options.Eyes = None,
    eyes_stream: options.EyesStream = None,
    model: options.Model = None,
    headless: options.Headless = False,
    session: Annotated[
        Path | None,
        options.text("Record to this folder, or continue it. Default: a new one.", "DIR"),
    ] = None,
    bed: Annotated[
        str | None, options.text("The bed ID, by which stimulators find this gate.", "ID")
    ] = None,
    unit: options.Unit = None,
    serial: Annotated[
        str | None, options.text("A trigger box's port, such as COM3.", "PORT")
    ] = None,
    config: options.Config = None,
    by: options.By = None,
    reason: Annotated[
        str | None, options.text("Why the settings, or the study's file, have changed.", "TEXT")
    ] = None,
) -> None:
    """Score live EEG, open and close the gate, and record the session."""
    stop = ending.stop_event()
    from rtsleep.files.config_file import load_config, over
    from rtsleep.files.study_file import read_study
    from rtsleep.live.recording.folder import session_folder
    from rtsleep.live.running.job import Job, patient_job
    from rtsleep.records.patients import open_patient, owner_of_session, patient_ids
    from rtsleep.records.study import check_enrolment, enrol

    protocol = None if study is None else read_study(study)
    signature = options.signature(by, reason)
    flags = {"stream": stream, "channel": channel, "model": model, "unit": unit, "bed": bed}
    flags |= {"port": serial, "session": str(session) if session else None}
    flags |= {"eyes": eyes, "eyes_stream": eyes_stream}
    site = load_config()
    is_known = patient is not None and patient.strip().lower() in map(str.lower, patient_ids())
    base = open_patient(patient).configure(site) if patient and is_known else site
    if protocol is not None:
        base = protocol.over(base).with_values(day_one=f"{date.today()}")
    settings = over(base, config).with_values(**flags)
    named = session_folder(settings) if settings.output.session else None
    if patient is None and named is not None and (owner := owner_of_session(named)) is not None:
        _log.info("That session is %s's, so their record is used.", owner.id)
        patient, is_known, flags["session"] = owner.id, True, str(named)
    if patient is None:
        if protocol is not None or signature is not None:
            raise RtsleepError("--study, --by and --reason need a record; give --patient ID too.")
        _require_stream(settings.input.stream)
        _warn_of_no_study(None)
        live.start(Job(settings, session_folder(settings)), headless, stop)
        return
    day_one = settings.stimulation.schedule.day_one or date.today()
    if protocol is not None and not (is_known and open_patient(patient).enrolment()):
        _require_stream(settings.input.stream)
        check_enrolment(protocol, settings, signature, day_one)
    # A slip in the ID must not start a record, unless there is a stream to score for it.
    record = open_patient(patient, create=bool(settings.input.stream))
    if not is_known:
        _log.info("A new patient: %s, in '%s'.", record.id, record.folder)
    if protocol is not None:
        enrol(record, protocol, signature, day_one)
    settings = over(record.configure(site), config).with_values(**flags)
    _require_stream(settings.input.stream)
    _check_last_user(record.id, settings.input.stream, was_named=stream is not None)
    _warn_of_no_study(record)
    folder = session_folder(settings) if settings.output.session else None
    live.start(patient_job(record, settings, folder, signature), headless, stop)


def _check_last_user(study_id: str, stream: str, *, was_named: bool) -> None:
    """An amplifier that was last on another patient is taken only if --stream names it."""
    from rtsleep.records.patient_streams import last_users

    if (user := last_users().get(stream, study_id)) == study_id:
        return
    doubt = f"The stream '{stream}' was last used for {user}; check that it is now on {study_id}"
    if not was_named:
        raise RtsleepError(f'{doubt}, and then give --stream "{stream}".')
    _log.warning("WARNING: %s.", doubt)


def _warn_of_no_study(record: "Patient | None") -> None:
    from rtsleep.records.study import no_study_caution

    if caution := no_study_caution(record):
        _log.warning("WARNING: %s If they should, give --patient ID and --study FILE.", caution)


def _require_stream(name: str) -> None:
    if not name:
        raise RtsleepError("No stream is named; give --stream NAME (rtsleep streams lists them).")

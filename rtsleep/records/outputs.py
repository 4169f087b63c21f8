"""Refusing to write over a file that matters."""

from pathlib import Path

from rtsleep.errors import RtsleepError
from rtsleep.files.hypnograms.origin import is_machine_scored
from rtsleep.files.layout import find_hypnograms, is_recording
from rtsleep.files.recordings import formats
from rtsleep.files.recordings.edf_header import read_header
from rtsleep.files.recordings.formats import Format
from rtsleep.records import session
from rtsleep.records.doses_0_2 import holds_doses
from rtsleep.records.journal_file import JOURNAL
from rtsleep.records.patients import MODELS, RECORD, SESSIONS
from rtsleep.system.disk import FileInUseError


def refuse_overwriting(out: Path, *inputs: Path | None, is_hypnogram: bool = False) -> None:
    """Refuse an output that is an input, an input's hypnogram, a recording or part of a record.

    An output that `is_hypnogram` replaces only rtsleep's own stages.
    """
    if not out.is_file():
        return
    try:
        is_empty = not formats.first_bytes(out)
    except PermissionError:
        raise FileInUseError.of(out) from None
    sources = [source for source in inputs if source and source.is_file()]
    hypnograms = (
        path for source in sources if is_recording(source) for path in find_hypnograms(source)
    )
    if any(map(out.samefile, sources)):
        what = "an input"
    elif _holds_signals(out):
        what = "a recording"
    elif out.name in session.TEXT_FILES and session.is_session(out.parent):
        what = "part of a session"
    elif holds_doses(out) or out.name.startswith(JOURNAL):
        what = "the count of a day's stimuli"
    elif _is_of_a_record(out):
        what = "part of a patient's record"
    elif not is_empty and any(map(out.samefile, hypnograms)):
        what = "an input's hypnogram"
    elif not is_empty and is_hypnogram and not is_machine_scored(out):
        what = "perhaps an expert's work,"
    else:
        return
    raise RtsleepError(f"'{out}' is {what} and would be overwritten; give another --out.")


def _is_of_a_record(path: Path) -> bool:
    """Its settings, or one of its models. Reports there may be written again."""
    folder = path.resolve().parent
    is_model = folder.name == MODELS and (folder.parent / RECORD).is_file()
    return is_model or (path.name == RECORD and (folder / SESSIONS).is_dir())


def _holds_signals(path: Path) -> bool:
    form = formats.format_by_content(path)
    if form is Format.EDF:  # it may hold only annotations
        return bool(read_header(path).signals)
    return form is not None or formats.is_part(path)

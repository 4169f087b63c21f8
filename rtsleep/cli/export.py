from pathlib import Path
from typing import Annotated

from typer import Option

from rtsleep.cli import options
from rtsleep.errors import RtsleepError


def command(
    bids: Annotated[Path, options.text("The folder to write: a new or empty one.", "DIR")],
    patient: Annotated[str | None, options.text("The study ID to export.", "ID")] = None,
    study: Annotated[
        str | None, options.text("Or every patient of a study: its file or its name.", "FILE")
    ] = None,
    true_dates: Annotated[bool, Option("--true-dates", help="Do not shift the dates.")] = False,
    with_text: Annotated[
        bool, Option("--with-text", help="Include notes, initials and the names of computers.")
    ] = False,
    unblind: Annotated[
        bool,
        Option("--unblind", help="Show active and sham. It is logged, with --by and --reason."),
    ] = False,
    by: options.By = None,
    reason: options.Reason = None,
) -> None:
    """Write a patient or a study as BIDS-EEG, with tables for a statistician."""
    from rtsleep.export.dataset import export
    from rtsleep.records.marks import signed
    from rtsleep.records.patients import open_patient
    from rtsleep.records.study import patients_of

    if patient is not None and study is None:
        patients = [open_patient(patient)]
    elif study is not None and patient is None:
        patients = patients_of(study)
    else:
        raise RtsleepError("Give one thing to export: --patient ID or --study FILE.")
    if not unblind and (by or reason):
        raise RtsleepError(
            "--by and --reason sign an unblinding; add --unblind, or leave them out."
        )
    if unblind and not (by and reason):
        raise RtsleepError("An unblinding is logged; give your initials with --by, and --reason.")
    signature = signed(by or "", reason or "") if unblind else None
    root = bids.expanduser()
    export(patients, root, true_dates=true_dates, with_text=with_text, unblinding=signature)
    print(f"Wrote {root}. The tables are in {root / 'derivatives' / 'tables'}.")

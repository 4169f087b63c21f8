from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsleep.cli import options
from rtsleep.errors import RtsleepError


def command(
    source: Annotated[
        Path | None,
        Argument(metavar="[INPUT]", help="A session folder or a recording.", show_default=False),
    ] = None,
    patient: Annotated[
        str | None, options.text("In place of INPUT: all the sessions of this study ID.", "ID")
    ] = None,
    out: Annotated[
        Path | None,
        options.text("The page to write. Default: named after INPUT or the ID.", "FILE.html"),
    ] = None,
    csv: Annotated[
        Path | None, options.text("Write the same figures here too.", "FILE.csv")
    ] = None,
    day: Annotated[
        str | None, options.text("The hours that count as day. Default: 8-20.", "FROM-TO")
    ] = None,
    channel: options.Channel = None,
    eyes: options.Eyes = None,
    eyes_stream: options.EyesStream = None,
    model: options.Model = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    stimuli: Annotated[
        str | None, options.text("A recording's stimuli: a CSV, or a marker stream in it.", "FILE")
    ] = None,
    config: options.Config = None,
    unblind: Annotated[
        bool, Option("--unblind", help="Show a blinded study's arm. Needs --by and --reason.")
    ] = False,
    by: options.By = None,
    reason: options.Reason = None,
) -> None:
    """Summarise a patient, a session or a recording on one printable page."""
    from rtsleep.files.config_file import command_config
    from rtsleep.files.endings import refuse_misnaming
    from rtsleep.records.outputs import refuse_overwriting
    from rtsleep.records.patients import Patient, open_patient
    from rtsleep.report.content import Daytime
    from rtsleep.report.findings import Findings
    from rtsleep.report.page import render
    from rtsleep.report.sources import gather, sign_for_unblinding
    from rtsleep.report.table import csv_lines

    subject: Path | Patient
    if source is not None and patient is None:
        subject, name = source, source.resolve().stem
    elif patient is not None and source is None:
        subject = open_patient(patient)
        name = subject.id
    else:
        raise RtsleepError("Give one thing to report on: a session, a recording or --patient ID.")
    scores_afresh = channel or eyes or eyes_stream or model or unit or stimuli
    if (source is None or source.is_dir()) and scores_afresh:
        raise RtsleepError(
            "A session is reported as it was scored; leave out --channel, --eyes, --eyes-stream, "
            "--model, --unit and --stimuli, or give its eeg.edf to score that afresh."
        )
    out = out or Path(f"{name}_unblinded.html" if unblind else f"{name}.html")
    inputs = [source, Path(stimuli) if stimuli else None]
    refuse_overwriting(out, *inputs)
    refuse_misnaming(out, "a web page", ".html", ".htm")
    if csv is not None:
        refuse_overwriting(csv, *inputs)
        refuse_misnaming(csv, "a CSV table", ".csv")
        if csv.resolve() == out.resolve():
            raise RtsleepError(f"--out and --csv both name '{out}'; give each a name of its own.")
    settings = command_config(config).with_values(
        channel=channel, model=model, unit=unit, stream=stream, eyes=eyes, eyes_stream=eyes_stream
    )
    daytime = None if day is None else Daytime.parse(day)
    if (by or reason) and not unblind:
        raise RtsleepError(
            "--by and --reason sign an unblinded report; add --unblind, or leave them out."
        )
    signature = sign_for_unblinding(subject, settings, by or "", reason or "") if unblind else None
    content = gather(
        subject, settings, daytime, stimuli or None, blinded=False if unblind else None
    )
    findings = Findings(content, signature)
    _write(out, render(findings), "utf-8")
    if csv is not None:
        _write(csv, csv_lines(findings.tables()), "utf-8-sig")  # Excel needs the mark


def _write(path: Path, pieces: Iterable[str], encoding: str) -> None:
    from rtsleep.system.disk import replacing

    with replacing(path) as scratch, scratch.open("w", encoding=encoding, errors="replace") as file:
        file.writelines(pieces)
    print(f"Wrote {path}")

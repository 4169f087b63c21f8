import sys
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtsleep.cli import options
from rtsleep.errors import RtsleepError

if TYPE_CHECKING:
    from rtsleep.config import Config
    from rtsleep.models.model import Model


def command(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A recording, a feature table, a session or a folder.")
    ],
    channel: options.Channel = None,
    eyes: options.Eyes = None,
    eyes_stream: options.EyesStream = None,
    model: options.Model = None,
    out: Annotated[
        Path | None,
        options.text("The CSV to write; a folder if INPUT is one. Default: print it.", "PATH"),
    ] = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    stimuli: Annotated[
        str | None,
        options.text(
            "Stimuli whose artefacts to skip: a CSV, or a marker stream in INPUT.", "FILE"
        ),
    ] = None,
    config: options.Config = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Score a recording as it would be scored live, with a row of CSV for each 30 s."""
    from rtsleep.files.config_file import command_config
    from rtsleep.models.file import fingerprint, load_model
    from rtsleep.records.session import is_session

    settings = command_config(config).with_values(
        channel=channel, model=model, unit=unit, stream=stream, eyes=eyes, eyes_stream=eyes_stream
    )
    loaded = load_model(settings.input.model)
    score = partial(_score, loaded, settings, unit)
    if not source.is_dir() or is_session(source):
        if out is not None and out.is_dir():
            from rtsleep.files.layout import base_name

            out = out / f"{base_name(source)}.csv"
        score(source, out, stimuli)
    elif stimuli:
        raise RtsleepError(
            f"'{source}' is a folder, and stimuli belong to one recording; score each by itself."
        )
    elif out is None:
        raise RtsleepError(f"'{source}' is a folder; give --out with a folder for its CSV files.")
    else:
        from rtsleep.batch.archive import mirror
        from rtsleep.batch.workers import Workers

        recipe = (fingerprint(loaded), settings)
        mirror(source, out, ".csv", score, recipe, Workers(jobs, scheduler), is_session)


def _score(
    model: "Model",
    config: "Config",
    unit: str | None,
    source: Path,
    out: Path | None,
    stimuli: str | None = None,
) -> None:
    from rtsleep.batch.scoring import clock_and_scores
    from rtsleep.files.endings import refuse_misnaming
    from rtsleep.files.scores import COLUMNS, csv_line, score_line
    from rtsleep.records.outputs import refuse_overwriting
    from rtsleep.records.session import is_session
    from rtsleep.system.disk import replacing

    if unit and is_session(source):
        raise RtsleepError("A session is stored in uV; leave out --unit, or give its eeg.edf.")
    if out is not None:
        refuse_overwriting(out, source, Path(stimuli) if stimuli else None)
        refuse_misnaming(out, "CSV", ".csv")
    clock, scores = clock_and_scores(source, model, config, stimuli or None)
    rows = (score_line(score, clock) for score in scores)
    first = list(islice(rows, 1))  # so that a refusal comes before any output
    lines = chain([csv_line(COLUMNS)], first, rows)
    if out is None:
        sys.stdout.writelines(lines)
        return
    with replacing(out) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(lines)

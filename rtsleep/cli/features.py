from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtsleep.cli import options
from rtsleep.errors import RtsleepError

if TYPE_CHECKING:
    from rtsleep.training.datasets import Reading


def command(
    source: Annotated[Path, Argument(metavar="INPUT", help="A recording, or a folder of them.")],
    out: Annotated[
        Path | None, options.text("The table to write; a folder if INPUT is one.", "PATH")
    ] = None,
    method: options.Method = None,
    option: options.Settings = None,
    channel: options.Channel = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
    trim_wake: options.TrimWake = None,
    subject_by_folder: options.ByFolder = False,
    hypnogram: options.Hypnogram = None,
    codes: options.Codes = None,
    step: options.Step = None,
    column: options.Column = None,
    offset: options.Offset = None,
    timezone: options.Timezone = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write the numbers that a method computes from each 30 s, with any expert's stages."""
    flags = dict(locals())
    from rtsleep.batch.archive import mirror
    from rtsleep.batch.workers import Workers
    from rtsleep.files.feature_tables import SUFFIX
    from rtsleep.files.layout import base_name
    from rtsleep.signal.channels import split_channels
    from rtsleep.training.fitting import Recipe

    recipe = Recipe.parse(method or "default", None, option or [])
    reading = options.reading(recipe.feature_set(len(split_channels(channel))), flags)
    if not source.is_dir():
        if out is None or out.is_dir():
            out = (out or Path()) / (base_name(source) + SUFFIX)
        _write(reading, source, out)
        print(f"Wrote {out}")
    elif out is None or hypnogram:
        raise RtsleepError(f"'{source}' is a folder; give --out with a folder, and no --hypnogram.")
    else:
        mirror(source, out, SUFFIX, partial(_write, reading), reading, Workers(jobs, scheduler))


def _write(reading: "Reading", source: Path, out: Path) -> None:
    from rtsleep.features.sets import feature_set
    from rtsleep.files.endings import refuse_misnaming
    from rtsleep.files.feature_tables import SUFFIX, write_table
    from rtsleep.records.outputs import refuse_overwriting
    from rtsleep.training.datasets import load_night

    refuse_overwriting(out, source, reading.hypnogram)
    refuse_misnaming(out, "a table as CSV", SUFFIX, ".csv", ".gz")
    write_table(load_night(source, reading), feature_set(reading.feature_set).columns, out)

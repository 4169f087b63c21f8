"""The flags that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rtsleep.errors import RtsleepError
from rtsleep.records.marks import Signature, signed

if TYPE_CHECKING:
    from rtsleep.training.datasets import Reading


def text(help: str, metavar: str, **more: Any) -> Any:
    return Option(help=help, metavar=metavar, show_default=False, **more)


_HYPNOGRAMS = {"rich_help_panel": "Hypnograms (files of an expert's sleep stages)"}
_SPEED = {"rich_help_panel": "Many files"}

Channel = Annotated[
    str | None,
    text(
        "The EEG to use: a label (C3), a number from 1, or one electrode minus another (C3-M2). "
        "Separate several by commas. Default: chosen by their labels.",
        "CHANNELS",
    ),
]
Eyes = Annotated[
    str | None,
    text(
        "Forehead or EOG channels in which to find blinks, named as for --channel. The gate then "
        "needs signs of open eyes.",
        "CHANNELS",
    ),
]
EyesStream = Annotated[
    str | None, text("An eye tracker's stream of eyelid opening, live or in an XDF file.", "NAME")
]
Model = Annotated[
    str | None,
    text("default, default+gssc, a model file, or another name in docs/models.md.", "MODEL"),
]
Unit = Annotated[str | None, text("uV, mV or V, if the EEG declares a wrong unit or none.", "UNIT")]
Stream = Annotated[
    str | None, text('The EEG stream of an XDF file with several: a name, or "#2".', "NAME")
]
Config = Annotated[
    Path | None, text("A settings file, read over config.toml in this folder.", "FILE")
]
By = Annotated[str | None, text("Your initials, for the audit.", "INITIALS")]
Reason = Annotated[str | None, text("Why, for the audit.", "TEXT")]
Headless = Annotated[bool, Option("--headless", help="Print to the terminal; open no window.")]
Inputs = Annotated[list[Path], Argument(help="Recordings, feature tables, or folders of them.")]
Method = Annotated[
    str | None, text("default, jain2021, ganesan2020, cai2021, diykh2016 or xia2023.", "NAME")
]
States = Annotated[
    int | None, text("How many stages to tell apart, from 2 (wake and sleep) to 6.", "N")
]
Settings = Annotated[
    list[str] | None,
    Option("--option", "-o", help="A setting of the method; may be repeated.", metavar="KEY=VALUE"),
]
Seed = Annotated[
    int, Option(help="Fixes every random choice, so a run can be repeated.", min=0, max=1_000_000)
]
TrimWake = Annotated[
    float | None, text("Keep only this much wake before and after the sleep.", "MINUTES", min=0)
]
ByFolder = Annotated[
    bool, Option("--subject-by-folder", help="Take each file's subject from its folder's name.")
]
Hypnogram = Annotated[
    Path | None,
    text("The hypnogram, if there is one input. Default: found beside it.", "FILE", **_HYPNOGRAMS),
]
Codes = Annotated[
    str | None,
    text(
        "Which stage each number means: yasa, compumedics, dreams, elan, boas, or 0=W,1=N1,...",
        "CODES",
        **_HYPNOGRAMS,
    ),
]
Step = Annotated[float | None, text("Seconds that each line covers.", "SECONDS", **_HYPNOGRAMS)]
Column = Annotated[str | None, text("The column that holds the stages.", "NAME", **_HYPNOGRAMS)]
Offset = Annotated[
    float | None,
    text(
        "How long after the recording the hypnogram starts. Default: from their clocks.",
        "SECONDS",
        **_HYPNOGRAMS,
    ),
]
Timezone = Annotated[
    str | None,
    text("Such as Europe/Paris, for a night when the clocks changed.", "ZONE", **_HYPNOGRAMS),
]
Jobs = Annotated[int | None, text("Processes to use. Default: every core.", "N", min=1, **_SPEED)]
Scheduler = Annotated[str | None, text("Use this Dask cluster instead.", "ADDRESS", **_SPEED)]


def signature(by: str | None, reason: str | None) -> Signature | None:
    """What --by and --reason say, if either is given."""
    if (by is None) != (reason is None):
        raise RtsleepError("--by and --reason go together; give your initials, and say why.")
    return None if by is None or reason is None else signed(by, reason)


def reading(feature_set: str, flags: dict[str, Any], preferred: tuple[str, ...] = ()) -> "Reading":
    """How to read nights, from whichever of the flags above a command has."""
    from rtsleep.files.hypnograms.base import Hints
    from rtsleep.signal.channels import split_channels
    from rtsleep.training.datasets import Reading

    hypnogram, stream = flags.get("hypnogram"), flags["stream"] or ""
    return Reading(
        feature_set,
        channels=tuple(split_channels(flags["channel"])),
        preferred=preferred,
        unit=flags["unit"],
        hints=Hints(
            flags["codes"],
            flags["step"],
            flags["column"],
            flags["offset"],
            flags["timezone"],
            stream,
        ),
        hypnogram=hypnogram and Path(hypnogram).resolve(),
        trim_wake=flags.get("trim_wake"),
        subject_by_folder=flags.get("subject_by_folder", False),
        stream=stream,
    )

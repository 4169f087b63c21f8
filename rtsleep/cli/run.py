from pathlib import Path
from typing import Annotated

from rtsleep.cli import ending, live, options
from rtsleep.errors import RtsleepError


def command(
    stream: Annotated[str | None, options.text("The EEG stream's exact name.", "NAME")] = None,
    channel: options.Channel = None,
    model: options.Model = None,
    headless: options.Headless = False,
    session: Annotated[
        Path | None,
        options.text("Record to this folder, or continue it. Default: a new one.", "DIR"),
    ] = None,
    bed: Annotated[str | None, options.text("Appended to the outlets' names.", "ID")] = None,
    unit: options.Unit = None,
    serial: Annotated[
        str | None, options.text("A trigger box's port, such as COM3.", "PORT")
    ] = None,
    config: options.Config = None,
) -> None:
    """Score a live EEG stream, drive the gate, and record the session."""
    stop = ending.stop_event()
    from rtsleep.files.config_file import load_config
    from rtsleep.live.job import Job
    from rtsleep.live.recording.folder import session_folder

    settings = load_config(config).with_values(
        stream=stream, channel=channel, model=model, unit=unit, bed=bed, port=serial,
        session=session and str(session),
    )  # fmt: skip
    if not settings.input.stream:
        raise RtsleepError("No stream is named; give --stream NAME (rtsleep streams lists them).")
    live.start(Job(settings, session_folder(settings)), headless, stop)

import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from rtsleep.cli import ending, live, options


def command(
    headless: options.Headless = False,
    speed: Annotated[float, Option(help="Times faster than real time.", metavar="X")] = 30,
    file: Annotated[Path | None, options.text("Play this recording instead.", "FILE")] = None,
    session: Annotated[Path | None, options.text("Record a session to this folder.", "DIR")] = None,
    channel: options.Channel = None,
    eyes: options.Eyes = None,
    model: options.Model = None,
    unit: options.Unit = None,
    stream: options.Stream = None,
) -> None:
    """Play a made-up night and score it, with nothing to set up. Its bed ID is demo."""
    stop = ending.stop_event()
    from rtsleep.config import Config
    from rtsleep.live.running.job import DEMO_BED, Job
    from rtsleep.ui.display import display_problem

    log = logging.getLogger(__name__)
    if not headless and (problem := display_problem()):
        log.warning("No window can open (%s), so the demo prints to the terminal.", problem)
        headless = True
    log.info(
        "Playing %s. The gate is that of bed '%s'. Research software, not a medical device.",
        f"'{file}'" if file else "a SYNTHETIC night, not a person's EEG",
        DEMO_BED,
    )
    settings = Config().with_values(
        bed=DEMO_BED, channel=channel, eyes=eyes, model=model, unit=unit, stream=stream
    )
    live.start(Job(settings, session, speed, file), headless, stop)

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsleep.cli import ending, options


def command(
    file: Annotated[Path, Argument(help="An EDF, BDF, XDF, BrainVision, EEGLAB or FIF file.")],
    name: Annotated[
        str | None, options.text("The stream's name. Default: the file's.", "NAME")
    ] = None,
    speed: Annotated[float, Option(help="Times faster than real time.", metavar="X")] = 1,
    wait: Annotated[bool, Option(help="Start only when something listens.")] = True,
    stream: options.Stream = None,
) -> None:
    """Send a recording as a live stream, as an amplifier would."""
    stop = ending.stop_event()
    from rtsleep.live.amplifier.replay import Replay
    from rtsleep.live.transport import liblsl

    log = logging.getLogger(__name__)
    liblsl.configure()
    replay = Replay(file, file.stem if name is None else name, speed, stream=stream or "")
    log.info("Stream '%s': %d channel(s) at %g Hz.", replay.name, len(replay.channels), replay.rate)
    if replay.left_out:
        log.info("Left out, being at another rate or unreadable: %s.", ", ".join(replay.left_out))
    if replay.speed < speed:
        log.warning(
            "Playing at %.0f times real time: any faster, LSL could drop samples.", replay.speed
        )
    if wait:
        log.info('Waiting for a listener, such as: rtsleep run --stream "%s"', replay.name)
        replay.wait_for_listener(stop)
    replay.play(stop)
    replay.close(stop)
    log.info("Played %.0f of %.0f s.", replay.sent / replay.rate, replay.duration)

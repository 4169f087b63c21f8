from typing import Annotated

from typer import Option

from rtsleep.cli import options
from rtsleep.cli.tables import print_table


def command(
    wait: Annotated[float, Option(help="Seconds to listen for.", min=1, max=60)] = 1.5,
    config: options.Config = None,
) -> None:
    """List what amplifiers and other programs are sending over Lab Streaming Layer (LSL)."""
    from rtsleep.files.config_file import command_config
    from rtsleep.live.amplifier.description import is_replay
    from rtsleep.live.transport import liblsl
    from rtsleep.live.transport.search import search

    liblsl.configure(command_config(config).network.known_peers)
    rows = [
        (
            info.name(),
            info.type(),
            info.channel_count(),
            f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "irregular",
            info.hostname(),
            "replay" if is_replay(info) else "",
        )
        for info in (stream.info for stream in search(wait))
    ]
    if rows:
        print_table(("name", "type", "channels", "rate", "computer", ""), rows)
    else:
        print("No streams were found. Start the amplifier's LSL program, or run rtsleep doctor.")

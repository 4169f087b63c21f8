from collections.abc import Callable
from functools import partial
from typing import Annotated

from typer import Option, confirm

from rtsleep.cli import options
from rtsleep.cli.tables import print_table
from rtsleep.errors import RtsleepError, describe
from rtsleep.system.folders import earlier_sessions_advice, earlier_sessions_folders


def command(
    stream: Annotated[
        str | None, options.text("Also listen to this stream for 10 s.", "NAME")
    ] = None,
    channel: options.Channel = None,
    eyes: options.Eyes = None,
    model: options.Model = None,
    unit: options.Unit = None,
    serial: Annotated[
        str | None, options.text("Also try the trigger box on this port.", "PORT")
    ] = None,
    config: options.Config = None,
    test_pulse: Annotated[
        bool, Option("--test-pulse", help="Fire the trigger box once, after a warning.")
    ] = False,
) -> None:
    """Check the set-up, and say how to fix what fails."""
    from rtsleep.files.config_file import command_config
    from rtsleep.live.outputs.box import send_test_pulse
    from rtsleep.live.running import checkup
    from rtsleep.live.transport import liblsl
    from rtsleep.ui.display import display_problem

    settings = command_config(config).with_values(
        stream=stream, channel=channel, eyes=eyes, model=model, unit=unit, port=serial
    )
    liblsl.configure(settings.network.known_peers)
    checks: dict[str, Callable[[], str]] = {
        "liblsl": checkup.check_liblsl,
        "discovery": checkup.check_discovery,
        "model": partial(checkup.check_model, settings),
        "disk": partial(checkup.check_disk, settings),
    }
    if test_pulse and not settings.serial.port:
        raise RtsleepError("--test-pulse needs a trigger box; give --serial with its port.")
    if test_pulse:
        checks["serial"] = partial(send_test_pulse, settings.serial, confirm)
    elif settings.serial.port:
        checks["serial"] = partial(checkup.check_serial, settings)
    if settings.input.stream:
        checks["stream"] = partial(checkup.check_stream, settings, print_table)
    problem = display_problem()  # no failure: --headless needs no window
    print(
        f"warn  Qt: no window can open ({problem}); --headless works"
        if problem
        else "ok    Qt: a window can open"
    )
    for folder in earlier_sessions_folders():
        print(f"warn  sessions: {earlier_sessions_advice(folder)}")
    failed = []
    for name, check in checks.items():
        try:
            print(f"ok    {name}: {check()}", flush=True)
        except (RtsleepError, OSError) as error:
            print(f"FAIL  {name}: {describe(error)}", flush=True)
            failed.append(name)
    if failed:
        raise RtsleepError(
            f"These checks failed: {', '.join(failed)}; each line above gives its fix."
        )

import threading
import time
from typing import TYPE_CHECKING

from rtsleep.cli import ending, options

if TYPE_CHECKING:
    from rtsleep.live.receivers.ward import BedState, Ward


def command(headless: options.Headless = False, config: options.Config = None) -> None:
    """Watch every bed that has a scorer on the network."""
    stop = ending.stop_event()
    from rtsleep.files.config_file import command_config
    from rtsleep.live.receivers.ward import Ward
    from rtsleep.live.transport import liblsl
    from rtsleep.system.sleep import staying_awake
    from rtsleep.ui.display import require_display

    liblsl.configure(command_config(config).network.known_peers)
    if not headless:
        require_display("give --headless")
    with staying_awake():
        if headless:
            _print_changes(Ward(), stop)
        else:
            from rtsleep.ui.ward import show_ward

            show_ward(Ward(), stop)


def _print_changes(ward: "Ward", stop: threading.Event) -> None:
    shown: list[str] = []
    while not stop.wait(0.1):
        lines = [_line(state) for state in ward.states()]
        for line in lines:
            if line not in shown:
                print(time.strftime("%H:%M:%S"), line, flush=True)
        shown = lines


def _line(state: "BedState") -> str:
    from rtsleep.stages import WAKE, in_words
    from rtsleep.ui.wording import RUNNING_OUT, WARMING_UP, doses_given

    gate = "OPEN" if state.is_open else "closed"
    line = f"bed {state.bed or '(no ID)'}: {state.stage or '?'}, gate {gate} ({state.reason})"
    remarks = (
        state.stages != (WAKE,) and f"it opens in {in_words(state.stages)}",
        state.patient and f"patient {state.patient}",
        state.is_warming_up and WARMING_UP,
        doses_given(state.day),
        state.day.is_running_out and RUNNING_OUT.lower(),
    )
    line += "".join(f"; {remark}" for remark in remarks if remark)
    line += "".join(f"; ALARM: {alarm.topic.title}" for alarm in state.alarms)
    return "".join(filter(str.isprintable, line))

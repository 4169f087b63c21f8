import time

from rtsleep.cli import ending, options


def command(headless: options.Headless = False, config: options.Config = None) -> None:
    """Watch every bed that has a scorer on the network."""
    stop = ending.stop_event()
    from rtsleep.files.config_file import load_config
    from rtsleep.live import network
    from rtsleep.live.receivers.ward import BedState, Ward
    from rtsleep.ui.display import require_display

    network.configure(load_config(config).network.known_peers)
    if not headless:
        require_display("give --headless")
        from rtsleep.ui.ward import show_ward

        show_ward(Ward(), stop)
        return
    ward = Ward()
    shown: list[BedState] = []
    while not stop.wait(0.2):
        states = ward.states()
        for state in states:
            if state not in shown:
                gate = "OPEN" if state.is_open else "closed"
                line = (
                    f"bed {state.bed or '(no ID)'}: {state.stage or '?'}, gate {gate} "
                    f"({state.reason})"
                )
                print(time.strftime("%H:%M:%S"), "".join(filter(str.isprintable, line)), flush=True)
        shown = states

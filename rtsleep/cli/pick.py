from rtsleep.cli import ending, live


def command() -> None:
    """Choose a stream or a recording in a window, and score it."""
    stop = ending.stop_event()
    from rtsleep.files.config_file import load_config
    from rtsleep.live import network
    from rtsleep.ui.display import require_display

    config = load_config()
    require_display("use a command of rtsleep --help, such as rtsleep demo --headless")
    network.configure(config.network.known_peers)
    from rtsleep.ui.picker import pick

    if job := pick(config, stop):
        live.start(job, False, stop)

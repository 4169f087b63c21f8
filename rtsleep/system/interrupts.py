"""The signals that ask a process to stop."""

import signal
import sys
import threading

STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C and its kin set. A hang-up that `nohup` ignores stays ignored."""
    stop = threading.Event()
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
            # From a thread, since the handler may interrupt a wait that holds the event's lock.
            signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    if sys.platform == "win32":
        from rtsleep.system.windows_endings import set_when_ending

        set_when_ending(stop)
    return stop

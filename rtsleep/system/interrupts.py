"""The signals that ask a process to stop."""

import signal
import sys
import threading
import time

STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_CONSOLE_CLOSED = 2  # this and higher events: the console's X, logging off, shutting down
_console_handlers: list[object] = []  # Windows holds only their addresses


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C and its kin set. A hang-up that `nohup` ignores stays ignored."""
    stop = threading.Event()
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
            # From a thread, since the handler may interrupt a wait that holds the event's lock.
            signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    if sys.platform == "win32":
        import ctypes

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def on_console(event: int) -> bool:
            if event >= _CONSOLE_CLOSED:
                stop.set()
                time.sleep(4)  # Windows ends the process as soon as this returns
            return event >= _CONSOLE_CLOSED

        _console_handlers.append(on_console)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(on_console, True)
    return stop

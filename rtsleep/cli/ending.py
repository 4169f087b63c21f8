"""Ending the process: within 2 s of Ctrl-C, whatever it is doing."""

import atexit
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rtsleep.system.interrupts import STOP_SIGNALS, stop_on_signals

_GRACE_SECONDS = 1.6
_FAILED, _INTERRUPTED = 1, 130  # exit statuses
#: The status when the command ends by itself, and when it must be forced to.
_status = {"normal": _FAILED, "forced": _INTERRUPTED}


@contextmanager
def promptly() -> Iterator[None]:
    """Force the exit if a signal goes unanswered, as it does inside a long compiled call."""
    atexit.register(_leave)  # registered first, so it runs last
    listener, waker = socket.socketpair()
    waker.setblocking(False)
    signal.set_wakeup_fd(waker.detach())
    threading.Thread(target=_watch, args=(listener,), name="exit watchdog", daemon=True).start()
    try:
        yield
    except SystemExit as ending:
        _status["normal"] = int(ending.code or 0)
        raise
    except KeyboardInterrupt:
        _status["normal"] = _INTERRUPTED
        sys.exit(_INTERRUPTED)


def stop_event() -> threading.Event:
    """For a command that runs until told to stop: an event that Ctrl-C and its kin set."""
    _status["forced"] = 0
    return stop_on_signals()


def _watch(listener: socket.socket) -> None:
    while listener.recv(1)[0] not in STOP_SIGNALS:
        pass
    time.sleep(_GRACE_SECONDS)
    os._exit(_status["forced"])


def _leave() -> None:
    """Skip the interpreter's teardown: it is slow with numba, and liblsl's threads can abort it."""
    for stream in (sys.stdout, sys.stderr):
        if stream is not None:  # pythonw has neither
            with suppress(OSError, ValueError):
                stream.flush()
    os._exit(_status["normal"])

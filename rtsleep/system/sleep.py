"""Keeping the computer from sleeping, and noticing when it has slept all the same."""

import ctypes
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_WINDOWS_CONTINUOUS, _WINDOWS_SYSTEM_REQUIRED = 0x80000000, 0x1


def seconds_slept() -> float:
    """How long LSL's clock has stood still since the computer started. On Windows it runs on."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC)
    return 0.0


@contextmanager
def staying_awake() -> Iterator[None]:
    """Keep the computer, though not its screen, from sleeping, where the system allows that."""
    if sys.platform == "win32":
        ask = ctypes.windll.kernel32.SetThreadExecutionState
        ask(_WINDOWS_CONTINUOUS | _WINDOWS_SYSTEM_REQUIRED)
        try:
            yield
        finally:
            ask(_WINDOWS_CONTINUOUS)
        return
    keeper = None
    if shutil.which((command := _keeper_command())[0]):
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            keeper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
    try:
        yield
    finally:
        if keeper is not None:
            with keeper:
                keeper.terminate()


def _keeper_command() -> list[str]:
    """A program that holds off sleep, and ends with us even if we are killed."""
    if sys.platform == "darwin":
        return ["caffeinate", "-i", "-s", "-w", str(os.getpid())]
    why = "--why=Sleep is being scored"
    return ["systemd-inhibit", "--what=sleep:idle", "--who=rtsleep", why, "cat"]

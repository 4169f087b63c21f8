"""Keeping the computer from sleeping, and noticing when it has slept all the same."""

import ctypes
import logging
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_log = logging.getLogger(__name__)
ON_BATTERY = "This computer is on battery, and may go to sleep: plug it in."
_WINDOWS_CONTINUOUS, _WINDOWS_SYSTEM_REQUIRED, _WINDOWS_DISPLAY_REQUIRED = 0x80000000, 0x1, 0x2
#: The size of a SYSTEM_POWER_STATUS, and its first byte while the mains is not plugged in.
_POWER_STATUS_BYTES, _OFFLINE = 12, 0


def seconds_slept() -> float:
    """How long LSL's clock has stood still since the computer started. On Windows it runs on."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC)
    return 0.0


def may_sleep_on_battery() -> bool:
    """Whether this is a Windows computer on battery, where Modern Standby can overrule us."""
    if sys.platform == "win32":
        status = ctypes.create_string_buffer(_POWER_STATUS_BYTES)
        is_known = ctypes.windll.kernel32.GetSystemPowerStatus(status)
        return bool(is_known) and status.raw[0] == _OFFLINE
    return False


@contextmanager
def staying_awake() -> Iterator[None]:
    """Keep the computer from sleeping, where the system allows that.

    Windows' Modern Standby begins when the screen goes off, so there the screen stays on too.
    """
    if sys.platform == "win32":
        ask = ctypes.windll.kernel32.SetThreadExecutionState
        ask(_WINDOWS_CONTINUOUS | _WINDOWS_SYSTEM_REQUIRED | _WINDOWS_DISPLAY_REQUIRED)
        if may_sleep_on_battery():
            _log.warning("WARNING: %s", ON_BATTERY)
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

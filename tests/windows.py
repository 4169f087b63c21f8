"""Doing to a process what Windows does, and a COM port under Wine."""

import ctypes
import os
import subprocess
import sys
from ctypes import byref, wintypes

import pytest

from tools.simulation.rig import wait_for

IS_WINDOWS = sys.platform == "win32"
IS_WINE = IS_WINDOWS and hasattr(ctypes.windll.ntdll, "wine_get_version")
only_windows = pytest.mark.skipif(not IS_WINDOWS, reason="needs Windows")

WM_CLOSE, WM_QUERYENDSESSION, WM_ENDSESSION = 0x10, 0x11, 0x16
CTRL_C, CTRL_BREAK, CONSOLE_CLOSED = 0, 1, 2
#: For `Popen`: a console that is not the tests' own, so that its events reach one process alone.
OWN_CONSOLE = {"creationflags": subprocess.CREATE_NO_WINDOW} if IS_WINDOWS else {}

_PRESS = """
import ctypes, sys, time
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
ignore = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(lambda event: True)
kernel.SetConsoleCtrlHandler(ignore, True)
assert kernel.GenerateConsoleCtrlEvent(int(sys.argv[2]), 0)
time.sleep(0.5)
"""


def press(process, keys):
    """Ctrl-C or Ctrl-Break in the console of a process that was started with `OWN_CONSOLE`."""
    if IS_WINE and keys == CTRL_BREAK:  # its console cannot send that
        console_event(process, keys)
        return
    command = [sys.executable, "-c", _PRESS, str(process.pid), str(keys)]
    subprocess.run(command, capture_output=True, check=True)


def console_event(process, event):
    """Call a process's console handlers as Windows does: by a new thread at `CtrlRoutine`."""
    kernel = ctypes.WinDLL("kernel32")
    routine = ctypes.cast(ctypes.WinDLL("kernelbase").CtrlRoutine, wintypes.LPVOID)
    handle = wintypes.HANDLE(int(process._handle))
    assert kernel.CreateRemoteThread(handle, None, None, routine, wintypes.LPVOID(event), 0, None)


def need_windows_to_open():
    if IS_WINE and not os.environ.get("DISPLAY"):
        pytest.skip("Wine makes no window, even a hidden one, without a DISPLAY")


def tell_windows(process, message, value=0):
    """Send a message to each top-level window of a process and its children, without waiting."""
    import psutil

    need_windows_to_open()
    user = ctypes.windll.user32
    family = {process.pid, *(child.pid for child in psutil.Process(process.pid).children(True))}
    found = []

    @ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.HWND, wintypes.LPARAM)
    def note(window, _):
        owner = wintypes.DWORD()
        user.GetWindowThreadProcessId(wintypes.HWND(window), byref(owner))
        if owner.value in family:
            found.append(wintypes.HWND(window))
        return True

    wait_for(lambda: user.EnumWindows(note, None) and found)
    for window in found:
        user.SendNotifyMessageW(window, message, wintypes.WPARAM(value), None)


def log_off(process, is_cancelled=False):
    tell_windows(process, WM_QUERYENDSESSION)
    tell_windows(process, WM_ENDSESSION, not is_cancelled)


def access_of(path):
    """A folder's access list, in SDDL."""
    security, access_list = ctypes.windll.advapi32, 4
    descriptor, size, text = ctypes.create_string_buffer(4096), wintypes.DWORD(), wintypes.LPWSTR()
    assert security.GetFileSecurityW(str(path), access_list, descriptor, 4096, byref(size))
    to_text = security.ConvertSecurityDescriptorToStringSecurityDescriptorW
    assert to_text(descriptor, 1, access_list, byref(text), None)
    return text.value


def dismiss_box(title):
    """Close a message box of that title, and say whether there was one."""
    box = ctypes.windll.user32.FindWindowW("#32770", title)
    return box and ctypes.windll.user32.PostMessageW(wintypes.HWND(box), WM_CLOSE, None, None)

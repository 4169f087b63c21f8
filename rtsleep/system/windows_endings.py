"""How Windows says that a process is about to end.

Closing the console is a console event. Logging off and shutting down are sent to windows alone, so
even a scorer with nothing to show keeps a hidden one.
"""

import ctypes
import logging
import sys
import threading
import time
from ctypes import byref, wintypes

assert sys.platform == "win32"

WINDOW_CLASS = "rtsleep-end-of-session"
_WM_CLOSE, _WM_ENDSESSION = 0x10, 0x16  # the first is what `taskkill` sends without /F
_CONSOLE_CLOSED = 2  # the events below it are Ctrl-C and Ctrl-Break, which come as signals
_FIRST_TO_BE_TOLD = 0x3FF  # of the levels that are open to applications
#: Windows ends the process once its answer is in, and waits 5 s for that.
_HOLDING_SECONDS = 4

_user, _kernel = ctypes.WinDLL("user32"), ctypes.WinDLL("kernel32")
_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_WindowHandler = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_default_answer = _WindowHandler(("DefWindowProcW", _user))
_stops: list[threading.Event] = []


class _WindowClass(ctypes.Structure):
    _fields_ = (
        ("style", wintypes.UINT),
        ("handler", _WindowHandler),
        ("extra_bytes", ctypes.c_int * 2),
        ("instance_icon_cursor_brush_menu", wintypes.HANDLE * 5),
        ("name", wintypes.LPCWSTR),
    )


def set_when_ending(stop: threading.Event) -> None:
    """Set `stop` when Windows is about to end this process, and hold Windows off meanwhile."""
    _stops.append(stop)
    if len(_stops) == 1:
        _kernel.SetConsoleCtrlHandler(_on_console, True)
        _kernel.SetProcessShutdownParameters(_FIRST_TO_BE_TOLD, 0)
        threading.Thread(target=_keep_window, name="end of session", daemon=True).start()


def _stop_and_hold() -> None:
    for stop in _stops:
        stop.set()
    time.sleep(_HOLDING_SECONDS)


@_ConsoleHandler
def _on_console(event: int) -> bool:
    if event >= _CONSOLE_CLOSED:
        _stop_and_hold()
    return event >= _CONSOLE_CLOSED


@_WindowHandler
def _on_message(window: int, message: int, is_ending: int, detail: int) -> int:
    if message == _WM_CLOSE or (message == _WM_ENDSESSION and is_ending):
        _stop_and_hold()
        return 0
    return _default_answer(window, message, is_ending, detail)


def _keep_window() -> None:
    _user.RegisterClassW(byref(_WindowClass(handler=_on_message, name=WINDOW_CLASS)))
    if not _user.CreateWindowExW(0, WINDOW_CLASS, "rtsleep", 0, 0, 0, 0, 0, None, None, None, None):
        logging.getLogger(__name__).warning("A log-off will not be noticed; stop rtsleep first.")
        return
    message = wintypes.MSG()
    while _user.GetMessageW(byref(message), None, 0, 0) > 0:
        _user.DispatchMessageW(byref(message))

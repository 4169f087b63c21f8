"""Windows' shortcut files, written by Windows' own shell."""

import ctypes
import subprocess
import sys
import uuid
from collections.abc import Sequence
from ctypes import byref, wintypes
from pathlib import Path

assert sys.platform == "win32"

_FOLDERS = {"Programs": 0x02, "Startup": 0x07, "Desktop": 0x10}  # CSIDL numbers
_CREATE_IF_ABSENT = 0x8000
_IN_THIS_PROCESS = 1
_SHELL_LINK = uuid.UUID("00021401-0000-0000-c000-000000000046").bytes_le
_LINK_INTERFACE = uuid.UUID("000214f9-0000-0000-c000-000000000046").bytes_le  # IShellLinkW
_FILE_INTERFACE = uuid.UUID("0000010b-0000-0000-c000-000000000046").bytes_le  # IPersistFile


def _method(position: int, name: str, *arguments: type) -> "ctypes._FuncPointer":
    """A COM method, by its position in its interface. It raises OSError when it fails."""
    return ctypes.WINFUNCTYPE(ctypes.HRESULT, *arguments)(position, name)


_query_interface = _method(0, "QueryInterface", wintypes.LPCSTR, wintypes.LPVOID)
_release = _method(2, "Release")
_set_description = _method(7, "SetDescription", wintypes.LPCWSTR)
_set_folder = _method(9, "SetWorkingDirectory", wintypes.LPCWSTR)
_set_arguments = _method(11, "SetArguments", wintypes.LPCWSTR)
_set_icon = _method(17, "SetIconLocation", wintypes.LPCWSTR, ctypes.c_int)
_set_program = _method(20, "SetPath", wintypes.LPCWSTR)
_save = _method(6, "Save", wintypes.LPCWSTR, wintypes.BOOL)


def special_folder(name: str) -> Path:
    """Windows is asked, since OneDrive or a hospital's policy may have moved it."""
    path = ctypes.create_unicode_buffer(wintypes.MAX_PATH)
    ctypes.oledll.shell32.SHGetFolderPathW(None, _FOLDERS[name] | _CREATE_IF_ABSENT, None, 0, path)
    return Path(path.value)


def write_link(
    path: Path, command: Sequence[str], folder: Path, icon: Path, description: str
) -> None:
    """Write a shortcut that runs `command` in `folder`."""
    link, file = wintypes.LPVOID(), wintypes.LPVOID()
    ctypes.windll.ole32.CoInitialize(None)
    create = ctypes.oledll.ole32.CoCreateInstance
    create(_SHELL_LINK, None, _IN_THIS_PROCESS, _LINK_INTERFACE, byref(link))
    try:
        _set_program(link, command[0])
        _set_arguments(link, subprocess.list2cmdline(command[1:]))
        _set_folder(link, str(folder))
        _set_icon(link, str(icon), 0)
        _set_description(link, description)
        _query_interface(link, _FILE_INTERFACE, byref(file))
        _save(file, str(path), True)
    finally:
        for interface in filter(None, (file, link)):
            _release(interface)

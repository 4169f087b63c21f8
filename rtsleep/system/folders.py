"""Where rtsleep keeps a user's files. `RTSLEEP_HOME` moves them all."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

import platformdirs


def data_folder() -> Path:
    """What is kept for convenience, such as the picker's last choice."""
    return Path(os.environ.get("RTSLEEP_HOME") or platformdirs.user_data_dir("rtsleep", False))


def records_folder() -> Path:
    """What must outlive Python itself: sessions, the patients' records, and the beds' holds.

    The Microsoft Store's Python hides whatever it writes under AppData, and deletes it when it is
    removed. Documents is no better, since it is often copied to a cloud.
    """
    if sys.platform == "win32" and not os.environ.get("RTSLEEP_HOME"):
        return Path.home() / "rtsleep-records"
    return data_folder()


def sessions_folder() -> Path:
    """Where a session goes that belongs to no patient's record, and was given no folder."""
    return records_folder() / "sessions"


def earlier_sessions_folders() -> list[Path]:
    """Folders under Windows' AppData in which version 0.1 left sessions, hidden ones included."""
    if sessions_folder().parent == data_folder():
        return []
    hidden = "Packages/PythonSoftwareFoundation.Python.*/LocalCache/Local/rtsleep/sessions"
    places = [data_folder() / "sessions", *sorted(data_folder().parent.glob(hidden))]
    return [place for place in places if any(place.glob("*"))]


def earlier_sessions_advice(folder: Path) -> str:
    return (
        f"earlier sessions lie in '{folder}', and removing a Python of the Microsoft Store may "
        f"delete them; move them to '{sessions_folder()}'"
    )


def cache_folder(*, make: bool = True) -> Path:
    """What can be worked out again. It is made if need be, for its owner alone."""
    home = os.environ.get("RTSLEEP_HOME")
    folder = Path(home) / "cache" if home else platformdirs.user_cache_path("rtsleep", False)
    if make:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def running_folder() -> Path:
    """Where the scorers that run on this computer find each other. Its files are all empty."""
    folder = cache_folder() / "running"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder


# Making a folder that other users of the computer cannot read.


def make_private_folder(folder: Path) -> None:
    """Make it, with its parents. On Windows, one that exists keeps the access that it was given."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        with suppress(OSError):  # it exists, or this drive takes no access list
            _create_with(folder, access_list(user_sid()))
        folder.mkdir(exist_ok=True)
    else:
        folder.mkdir(mode=0o700, exist_ok=True)
        with suppress(OSError):  # a memory stick has no permissions
            folder.chmod(0o700)


def access_list(sid: str) -> str:
    """In Windows' SDDL: all rights for the user, SYSTEM and Administrators, and none inherited."""
    return "D:P" + "".join(f"(A;OICI;FA;;;{who})" for who in (sid, "SY", "BA"))


if sys.platform == "win32":
    from ctypes import byref, wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _security = ctypes.WinDLL("advapi32", use_last_error=True)
    _THIS_PROCESS = wintypes.HANDLE(-1)
    _TOKEN_QUERY, _TOKEN_USER, _SDDL_REVISION = 0x8, 1, 1

    class _SecurityAttributes(ctypes.Structure):
        _fields_ = (
            ("size", wintypes.DWORD),
            ("descriptor", wintypes.LPVOID),
            ("is_inherited", wintypes.BOOL),
        )

    def user_sid() -> str:
        """Who runs this process. A name would not do: the computer may bear the same one."""
        token, text, size = wintypes.HANDLE(), wintypes.LPWSTR(), wintypes.DWORD()
        user = (wintypes.LPVOID * 32)()  # a pointer to the SID, and room for it
        _check(_security.OpenProcessToken(_THIS_PROCESS, _TOKEN_QUERY, byref(token)))
        try:
            room = ctypes.sizeof(user)
            _check(_security.GetTokenInformation(token, _TOKEN_USER, user, room, byref(size)))
            _check(_security.ConvertSidToStringSidW(wintypes.LPVOID(user[0]), byref(text)))
            return str(text.value)
        finally:
            _kernel.LocalFree(text)
            _kernel.CloseHandle(token)

    def _create_with(folder: Path, access: str) -> None:
        descriptor = wintypes.LPVOID()
        parse = _security.ConvertStringSecurityDescriptorToSecurityDescriptorW
        _check(parse(access, _SDDL_REVISION, byref(descriptor), None))
        try:
            attributes = _SecurityAttributes(ctypes.sizeof(_SecurityAttributes), descriptor, False)
            _check(_kernel.CreateDirectoryW(str(folder), byref(attributes)))
        finally:
            _kernel.LocalFree(descriptor)

    def _check(succeeded: int) -> None:
        if not succeeded:
            raise ctypes.WinError(ctypes.get_last_error())

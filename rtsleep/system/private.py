"""Making a folder that other users of the computer cannot read."""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path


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

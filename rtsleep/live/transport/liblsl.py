"""Loading liblsl, and its configuration."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from rtsleep.errors import RtsleepError
from rtsleep.system.libraries import liblsl_advice, require_windows_runtime

LONGEST_NAME = 200
_OURS = "RTSLEEP_LSLAPICFG"  # tells a child process that LSLAPICFG is not the user's
_QUIET = "[log]\nlevel = -3\n"
_LOOPBACK = (
    "[multicast]\nResolveScope = machine\nInterfaces = {127.0.0.1}\nListenAddress = 127.0.0.1\n"
    f"[lab]\nKnownPeers = {{127.0.0.1}}\n[ports]\nIPv6 = disable\n{_QUIET}"
)
_scratch: list[tempfile.TemporaryDirectory[str]] = []  # kept until the process ends


def lsl() -> ModuleType:
    """Import pylsl, or say how to mend it."""
    try:
        import pylsl
    except ImportError as error:
        raise RtsleepError(
            f"pylsl could not be imported ({error}); run: pip install --force-reinstall pylsl"
        ) from None
    except (RuntimeError, OSError) as error:
        require_windows_runtime()
        cause = str(error).strip().splitlines()[0].split(". ")[0].rstrip(".")
        raise RtsleepError(f"liblsl could not be loaded ({cause}); {liblsl_advice()}.") from None
    return pylsl


def own_config() -> Path | None:
    """The user's liblsl configuration file, from the places where liblsl looks.

    Unlike Python, liblsl takes HOME for the home folder on Windows too.
    """
    home = os.environ.get("HOME") or os.path.expanduser("~")  # noqa: PTH111 (it never raises)
    places = (
        os.environ.get("LSLAPICFG", ""),
        "lsl_api.cfg",
        f"{home}/lsl_api/lsl_api.cfg",
        "/etc/lsl_api/lsl_api.cfg",
    )
    theirs = (Path(place) for place in places if place != os.environ.get(_OURS))
    return next(filter(Path.is_file, theirs), None)


def configure(known_peers: Sequence[str] = ()) -> None:
    """Call before any other use of LSL. The user's own liblsl configuration stays in force."""
    if (own := own_config()) is None:
        if known_peers:
            _use(f"{_QUIET}[lab]\nKnownPeers = {{{', '.join(known_peers)}}}\n")
        else:
            with suppress(OSError):  # on a full disk, liblsl may chatter
                _use(_QUIET)
    elif known_peers:
        raise RtsleepError(
            f"network.known_peers is set, but liblsl is configured by '{own}'; put the peers "
            "there as KnownPeers under [lab], and remove them from the config."
        )


def keep_to_this_machine() -> None:
    """Call before any other use of LSL, so that streams are sought on this computer alone."""
    _use(_LOOPBACK)


def forget_config() -> None:
    """Remove the configuration files that this process wrote."""
    for folder in _scratch:
        folder.cleanup()


def _use(text: str) -> None:
    _scratch.append(tempfile.TemporaryDirectory(prefix="rtsleep-"))
    path = Path(_scratch[-1].name) / "lsl_api.cfg"
    path.write_text(text, encoding="ascii")
    os.environ["LSLAPICFG"] = os.environ[_OURS] = str(path)


def check_name(name: str, flag: str) -> None:
    """Refuse a name that other programs' one-line queries could not carry."""
    if not name or len(name) > LONGEST_NAME or not name.isprintable():
        raise RtsleepError(
            f"{flag} is {name[:40]!r}; give 1 to {LONGEST_NAME} printable characters."
        )

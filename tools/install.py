"""Install rtsleep for this user with nothing but Python, and put it on the desktop.

It installs the source that it came with. In a folder made by offline.py, it uses that folder alone.
"""

import argparse
import json
import platform
import subprocess
import sys
import sysconfig
from pathlib import Path

HERE = Path(__file__).resolve().parent
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
#: numba, which compiles our kernels, no longer has wheels for an Intel Mac.
INTEL_MAC_PYTHONS = ("3.11", "3.12", "3.13")
THIS_PYTHON = ".".join(platform.python_version_tuple()[:2])
OFFLINE_NOTE = "made-for.json"
GSSC_HELP = "with GSSC (AGPL) and PyTorch, for the recommended model default+gssc"


def this_system() -> str:
    """Its name in wheels.py. A Python built for Intel runs on an ARM computer as Intel's."""
    if sys.platform == "win32":
        return "windows" if sysconfig.get_platform() == "win-amd64" else sysconfig.get_platform()
    if sys.platform == "darwin":
        return "mac" if platform.machine() == "arm64" else "intel-mac"
    return "linux" if platform.machine() == "x86_64" else f"linux-{platform.machine()}"


def pythons_for(system: str) -> "tuple[str, ...]":
    return INTEL_MAC_PYTHONS if system == "intel-mac" else PYTHONS


def make_environment(folder: Path) -> Path:
    """Make a virtual environment, or keep the one that is there. Gives its own Python."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"This is Python {THIS_PYTHON}; install Python {PYTHONS[-2]}, and use that.")
    settings = folder / "pyvenv.cfg"
    if not settings.exists() and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        sys.exit(f"'{folder}' holds something else; move it, or name another folder.")
    if settings.exists() and f"= {THIS_PYTHON}" not in settings.read_text("utf-8", "replace"):
        sys.exit(f"'{folder}' was made with another Python; use that one, or delete the folder.")
    if subprocess.call([sys.executable, "-m", "venv", folder]):
        sys.exit(
            f"Python could not make an environment in '{folder}'; close rtsleep if it is running, "
            "and on Debian or Ubuntu, install python3-venv."
        )
    return python_in(folder)


def python_in(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def pip(python: Path, *arguments: object) -> None:
    """Run pip with wheels alone, so that no compiler is ever needed. End if it fails."""
    command = [python, "-m", "pip", *arguments, "--quiet", "--only-binary", ":all:"]
    result = subprocess.run(
        [*map(str, command), "--disable-pip-version-check"],
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        check=False,
    )
    if result.returncode:
        advice = why_pip_failed(result.stderr, "--no-index" in arguments)
        sys.exit(f"{result.stderr}\nThe installation failed: {advice}")


def why_pip_failed(output: str, is_offline: bool = False) -> str:
    if "No space left" in output or "not enough space" in output:
        return "the disk is full; free 2 GB, and run this again."
    if "Access is denied" in output or "Permission denied" in output:
        return "a file cannot be written; close rtsleep if it is running, and run this again."
    if "Long Path" in output:
        return "a path is too long for Windows; use a folder with a shorter path."
    if any(sign in output for sign in ("Retrying", "SSLError", "timed out")):
        return "nothing can be downloaded; check the internet connection, and run this again."
    if is_offline:
        return "this folder is incomplete, or the system is too old for it; copy it again, whole."
    if "No matching distribution" in output or "ResolutionImpossible" in output:
        return (
            f"a library has no wheel for Python {THIS_PYTHON} on {sysconfig.get_platform()}; use a "
            f"64-bit Python {' or '.join(pythons_for(this_system()))} on a system that "
            "docs/first-stimulus.md lists."
        )
    return "the lines above say why."


def offline_source(with_gssc: bool) -> "list[object]":
    """pip's arguments for the folder that this file lies in, with GSSC if it has that."""
    note = json.loads((HERE / OFFLINE_NOTE).read_text("utf-8"))
    if note["system"] != this_system() or THIS_PYTHON not in note["pythons"]:
        sys.exit(
            f"This folder is for Python {' or '.join(note['pythons'])} on {note['system']}, but "
            f"this is Python {THIS_PYTHON} on {this_system()}; use such a Python, or make the "
            f"folder again with --system {this_system()} --python {THIS_PYTHON}."
        )
    if with_gssc and not note.get("gssc"):
        sys.exit("This folder does not hold GSSC; make it again with --gssc.")
    wheel = named(HERE / "wheels" / note["wheel"], note.get("gssc", False))
    return ["--no-index", "--find-links", HERE / "wheels", wheel]


def named(source: Path, with_gssc: bool) -> str:
    """A folder or a wheel, as pip is told of it."""
    return f"{source}[gssc]" if with_gssc else str(source)


def check_gssc(system: str) -> None:
    if system == "intel-mac":
        sys.exit("GSSC needs PyTorch, which has no wheel for an Intel Mac; leave out --gssc.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--into", type=Path, default=Path.home() / "rtsleep-program", metavar="DIR")
    parser.add_argument("--autostart", action="store_true", help="open the window at each log-in")
    parser.add_argument("--gssc", action="store_true", help=GSSC_HELP)
    options = parser.parse_args()
    if options.gssc:
        check_gssc(this_system())
    if (HERE / OFFLINE_NOTE).exists():
        source = offline_source(options.gssc)
    elif (HERE.parent / "pyproject.toml").exists():
        source = [named(HERE.parent, options.gssc)]
    else:
        sys.exit("This file is apart from its folder; unpack or copy the whole folder first.")
    folder = options.into.expanduser().resolve()
    print(f"Installing into {folder}. This takes a few minutes.", flush=True)
    python = make_environment(folder)
    # pip would keep an earlier wheel of the same version, so rtsleep itself is always replaced.
    pip(python, "install", *source)
    pip(python, "install", "--force-reinstall", "--no-deps", *source)
    flags = ["--autostart"] if options.autostart else []
    sys.exit(subprocess.call([python, "-P", "-m", "rtsleep", "setup", *flags]))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)

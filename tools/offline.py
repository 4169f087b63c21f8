"""Make a folder from which rtsleep installs on a computer with no internet."""

import argparse
import json
import shutil
import sys
from pathlib import Path

from install import (
    GSSC_HELP,
    OFFLINE_NOTE,
    PYTHONS,
    THIS_PYTHON,
    check_gssc,
    pip,
    pythons_for,
    this_system,
)
from wheels import ROOT, SYSTEMS, NoWheelsError, resolve, resolver


def fill(folder: Path, system: str, versions: list[str], with_gssc: bool) -> None:
    wheels = folder / "wheels"
    with resolver() as python:
        pip(python, "wheel", "--no-deps", "--wheel-dir", wheels, ROOT)
        (our_wheel,) = wheels.glob("rtsleep-*.whl")
        tags = [f"--platform={tag}" for tag in SYSTEMS[system].wheel_tags]
        for version in versions:
            print(f"Downloading for Python {version} on {system}.", flush=True)
            libraries = resolve(python, system, version, "gssc" if with_gssc else "")
            target = ["--dest", wheels, "--python-version", version, *tags]
            pip(python, "download", "--no-deps", *target, *libraries)
    for name in ("docs", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("tools/install.py", "README.md", "LICENSE", "config.toml"):
        shutil.copy(ROOT / name, folder)
    if system == "windows":
        (folder / "install.bat").write_text(_batch_file(versions), newline="\r\n")
    note = {"system": system, "pythons": versions, "wheel": our_wheel.name, "gssc": with_gssc}
    (folder / OFFLINE_NOTE).write_text(json.dumps(note))  # last, so that it means "complete"


def _batch_file(versions: list[str]) -> str:
    """For a double click: it runs install.py with the first Python that fits."""
    return (
        "@echo off\n"
        f"for %%v in ({' '.join(versions)}) do (\n"
        '  py -%%v -c "" 2>nul\n'
        "  if not errorlevel 1 (\n"
        '    py -%%v "%~dp0install.py" %*\n'
        "    goto end\n"
        "  )\n"
        ")\n"
        f"echo Install Python {' or '.join(versions)} first, and run this again.\n"
        ":end\n"
        "pause\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new or empty one, such as on a memory stick")
    parser.add_argument("--system", choices=SYSTEMS, help="the other computer's; default: ours")
    parser.add_argument("--python", choices=PYTHONS, nargs="+", help="likewise; give one or more")
    parser.add_argument("--gssc", action="store_true", help=GSSC_HELP)
    options = parser.parse_args()
    folder, system = options.folder.expanduser(), options.system or this_system()
    versions = sorted(set(options.python or [THIS_PYTHON]), reverse=True)
    if system not in SYSTEMS:
        sys.exit(f"No folder can be made for {system}; give --system, as {' or '.join(SYSTEMS)}.")
    if not set(versions) <= set(pythons_for(system)):
        sys.exit(f"For {system}, give --python as {' or '.join(pythons_for(system))}.")
    if options.gssc:
        check_gssc(system)
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        sys.exit(f"'{folder}' holds something already; name a new or empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        fill(folder, system, versions, options.gssc)
    except (NoWheelsError, OSError) as error:
        sys.exit(f"{error}\nThe folder was not made; check the connection and the free space.")
    finally:
        if not (folder / OFFLINE_NOTE).exists():  # it held nothing before
            shutil.rmtree(folder, ignore_errors=True)
    megabytes = sum(path.stat().st_size for path in folder.rglob("*")) // 10**6
    how = "double-click install.bat" if system == "windows" else "run: python3 install.py"
    print(f"Copy '{folder}' ({megabytes} MB) to the other computer. In it, {how}")


if __name__ == "__main__":
    main()

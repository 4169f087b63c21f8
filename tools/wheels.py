"""Check that the README's commands need no compiler, on each system and Python that we claim.

It resolves the requirements to wheels alone, and runs none of them. uv does the resolving, since
pip judges a library's conditions by the computer that it runs on. It needs the internet.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from install import make_environment, pip, pythons_for

ROOT = Path(__file__).resolve().parents[1]
OLDEST_MACOS, OLDEST_GLIBC = 14, 35


class System(NamedTuple):
    uv_name: str
    wheel_tags: list[str]


_LINUX_TAGS = [f"manylinux_2_{minor}_x86_64" for minor in range(OLDEST_GLIBC, 4, -1)]
SYSTEMS = {
    "windows": System("x86_64-pc-windows-msvc", ["win_amd64"]),
    "mac": System("aarch64-apple-darwin", [f"macosx_{OLDEST_MACOS}_0_arm64"]),
    "intel-mac": System("x86_64-apple-darwin", [f"macosx_{OLDEST_MACOS}_0_x86_64"]),
    "linux": System(f"x86_64-manylinux_2_{OLDEST_GLIBC}", [*_LINUX_TAGS, "manylinux2014_x86_64"]),
}


class NoWheelsError(Exception):
    """With uv's reasons."""


@contextmanager
def resolver() -> Iterator[Path]:
    """The Python of a passing environment that has uv."""
    with tempfile.TemporaryDirectory(prefix="rtsleep-") as folder:
        python = make_environment(Path(folder))
        pip(python, "install", "uv")
        yield python


def resolve(python: Path, system: str, version: str, extra: str = "") -> list[str]:
    """Every library that rtsleep needs there, as `name==version`."""
    command = [str(python), "-m", "uv", "pip", "compile", str(ROOT / "pyproject.toml")]
    command += ["--python-platform", SYSTEMS[system].uv_name, "--python-version", version]
    command += ["--only-binary", ":all:", "--prerelease", "disallow", "--no-python-downloads"]
    command += ["--quiet", "--no-header", "--no-annotate", *(["--extra", extra] if extra else [])]
    environment = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": f"{OLDEST_MACOS}.0"}
    result = subprocess.run(command, capture_output=True, env=environment, check=False)
    if result.returncode:
        raise NoWheelsError(result.stderr.decode(errors="replace"))
    return result.stdout.decode().split()


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    failures = 0
    with resolver() as python:
        for system in SYSTEMS:
            extras = {"demo": "", "test": "test", "gssc": "gssc"}
            if system == "intel-mac":  # PyTorch has no wheel for it
                del extras["gssc"]
            for version in pythons_for(system):
                for task, extra in extras.items():
                    try:
                        verdict = f"{len(resolve(python, system, version, extra))} wheels"
                    except NoWheelsError as error:
                        verdict = f"FAILS\n{error}"
                        failures += 1
                    print(f"{system:<10} Python {version}  {task}: {verdict}", flush=True)
    sys.exit(f"{failures} do not resolve to wheels." if failures else 0)


if __name__ == "__main__":
    main()

"""Set rtsleep up in .venv with nothing but Python, and then run the demo or the tests.

python tools/develop.py demo [flags of rtsleep demo]
python tools/develop.py test [flags of pytest]
"""

import hashlib
import subprocess
import sys
from pathlib import Path

from install import make_environment, pip, python_in

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = python_in(ENVIRONMENT)
# PyPI's PyTorch for Linux is a download of several GB, so the tests that need it skip without it.
TASKS = {
    "demo": ("", ["rtsleep", "demo"]),
    "test": ("[test]", ["pytest", "--numprocesses", "5", "--dist", "worksteal"]),
}


def set_up(extras: str) -> None:
    """Install, unless this very pyproject.toml has been installed before."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode())
    receipt = ENVIRONMENT / f"installed-{digest.hexdigest()[:12]}"
    if receipt.exists():
        return
    print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", flush=True)
    pip(make_environment(ENVIRONMENT), "install", "--editable", f"{ROOT}{extras}")
    receipt.touch()


def main() -> None:
    if sys.argv[1:] in (["-h"], ["--help"]):
        print(__doc__)
        return
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extras, command = TASKS[sys.argv[1]]
    try:
        set_up(extras)
        folder = ROOT if sys.argv[1] == "test" else None
        with subprocess.Popen([PYTHON, "-m", *command, *sys.argv[2:]], cwd=folder) as process:
            try:
                sys.exit(process.wait())
            except KeyboardInterrupt:  # it has had the same Ctrl-C, and needs a moment to close
                sys.exit(process.wait())
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

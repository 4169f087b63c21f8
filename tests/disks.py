"""A disk that is truly full."""

import shutil
import subprocess
from contextlib import suppress

import pytest


@pytest.fixture
def small_disk(tmp_path):
    """A folder on a file system of 8 MB."""
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs root on Linux, to mount a small disk")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    """Gives the file that takes all the room."""
    with suppress(OSError), (ballast := folder / "ballast").open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))
    return ballast

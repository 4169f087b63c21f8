"""Windows renames no file that is open. Elsewhere these pass at once."""

import threading

import pytest
from rtsleep.files.holds import KeptHold

from rtsleep.system.atomic import replacing
from rtsleep.system.disk import write_whole


def read_briefly(path):
    threading.Timer(0.1, path.open("rb").close).start()


def write_as_a_command_does(path, content):
    with replacing(path) as scratch:
        scratch.write_bytes(content)


@pytest.mark.parametrize("write", [write_whole, write_as_a_command_does])
def test_a_brief_reader_does_not_fail_a_write(tmp_path, write):
    (path := tmp_path / "manifest.json").write_bytes(b"old")
    read_briefly(path)
    write(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]


def test_a_brief_reader_does_not_lose_a_hold(tmp_path):
    hold = KeptHold(tmp_path)
    hold.prepare()
    read_briefly(tmp_path / "not-held")
    hold.set(True)
    assert hold.is_on

"""Windows renames no file that is open. Elsewhere these pass at once."""

import threading

import pytest

from rtsleep.records.holds import Orders, is_held
from rtsleep.records.journal_file import Owner
from rtsleep.records.marks import HOLD, Mark
from rtsleep.system.disk import replacing, write_whole
from tools.simulation.rig import wait_for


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
    owner = Owner("bed 1", "", tmp_path, tmp_path / "doses")
    orders = Orders([owner])
    read_briefly(tmp_path / "not-held")
    orders.put(Mark(HOLD))
    wait_for(lambda: is_held(owner))

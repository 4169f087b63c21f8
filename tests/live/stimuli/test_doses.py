import shutil
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from rtsleep import RtsleepError
from rtsleep.files.doses import LATEST_START, bed_doses, read_doses
from rtsleep.live.stimuli.doses import Doses
from rtsleep.stimulation.protocol import Dose
from rtsleep.system.disk import DiskQueue

STORED = Path(__file__).parents[2] / "stored/doses-1"
FIRST = datetime(2026, 1, 5, 10, tzinfo=UTC).timestamp()


def test_doses_of_format_1_are_read_and_go_on_after_a_power_cut(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "doses")
    with next(folder.iterdir()).open("ab") as file:
        file.write(b"2026-01-05T10:0" + bytes(9))
    doses = Doses(folder, DiskQueue("doses"))
    assert doses.store(Dose(FIRST + 120, 5)).wait(30)
    assert doses.store(Dose(FIRST + 86_400, 6)).wait(30)
    for was_refused in (False, True):
        doses.store(Dose(FIRST + 200, 1200), was_refused)
    assert doses.disk.close(time.monotonic() + 30)
    found = [(at - FIRST - LATEST_START, seconds) for at, seconds in doses.earlier()]
    assert found == [(0, 30), (60.5, 0.25), (120, 5), (86_400, 6)]


def test_each_bed_has_a_folder_of_its_own_whatever_its_id():
    folders = [bed_doses(bed) for bed in ("", "a", "A", "../a", "a/", "CON", "é" * 200)]
    assert len({folder.name.lower() for folder in folders}) == 7
    assert len({folder.parent for folder in folders}) == 1


def test_doses_of_a_newer_format_are_not_taken_for_none(tmp_path):
    (tmp_path / "doses-2_2026-01-05.csv").touch()
    with pytest.raises(RtsleepError, match="newer rtsleep"):
        read_doses(tmp_path)

"""The journal with its real file and thread, on clocks that the test sets."""

import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from rtsleep import RtsleepError
from rtsleep.gate.grants import Request
from rtsleep.records import holds
from rtsleep.records.holds import Orders, is_held, order_without_scorer
from rtsleep.records.journal import Journal
from rtsleep.records.journal_file import (
    FORMAT_VERSION,
    JOURNAL,
    JournalFile,
    Owner,
    Predecessor,
    bed_owner,
    log_event,
)
from rtsleep.records.marks import Mark
from rtsleep.system.disk import DiskQueue
from tests.disks import fill
from tools.simulation.rig import wait_for

STORED = Path(__file__).parents[1] / "stored"
NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
BLOCK, TONE = Request("current", 1200, True), Request("tone", 2)


class Computer:
    """Its steady clock starts afresh with each process, as it does after a reboot."""

    def __init__(self, folder, *predecessors):
        self._predecessors = predecessors
        self.owner = Owner("patient P1", "P1", folder, folder / "doses")
        self.steady, self.local, self.journal = 0.0, NOON, None

    def start(self, replay=""):
        self.steady = 1000.0
        self.journal = Journal(
            self.owner,
            "model",
            DiskQueue("j"),
            lambda: self.steady,
            lambda: self.local,
            self._predecessors,
        )
        if replay:
            self.journal.count_for(replay)
        wait_for(lambda: self.journal.step() or self.journal._before_reading is None)
        return self.journal

    def restart(self, after=0.0, replay=""):
        self.saved()
        self.journal.close()
        self.wait(after)
        return self.start(replay).state()

    def wait(self, seconds):
        self.steady += seconds
        self.local += timedelta(seconds=seconds)

    def give(self, request):
        self.journal.add(dose := self.journal.new_dose(request, "script"))
        return dose

    def saved(self):
        wait_for(lambda: self.journal.has_saved(self.journal._backlog.added))


@pytest.fixture
def computer(tmp_path):
    return Computer(tmp_path / "P1")


def test_a_restart_knows_the_running_block_its_holder_and_the_days_doses(computer):
    computer.start()
    computer.give(TONE)
    computer.wait(100)
    computer.give(BLOCK)
    doses = computer.restart(after=40).doses
    (block,) = doses.running
    assert (block.end - computer.journal.now(), block.holder) == (pytest.approx(1160), "script")
    assert (doses.count_in_day, doses.seconds_in_day) == (2, 1202)
    assert computer.restart(after=86_400).doses[:3] == ((), 1, 1200)
    assert computer.restart(after=1200).doses[:3] == ((), 0, 0)


def test_what_was_reserved_counts_after_a_crash_unless_it_was_withdrawn(computer):
    journal = computer.start()
    kept, refused = (journal.new_dose(TONE, "script") for _ in range(2))
    for dose in (kept, refused):
        journal.reserve(dose)
    journal.withdraw(refused)
    assert journal.state().doses.count_in_day == 0
    assert [dose.key for dose in computer.restart().doses.running] == [kept.key]


@pytest.mark.parametrize("step", [-3 * 86_400, -600, 600, 3 * 86_400])
def test_setting_the_clock_while_it_runs_ends_no_block_and_frees_no_dose(computer, step):
    journal = computer.start()
    computer.give(BLOCK)
    computer.saved()
    computer.local += timedelta(seconds=step)
    computer.wait(6)
    journal.step()
    journal.note("note", "\ud800 is half a letter")
    (block,) = computer.restart(after=94).doses.running
    assert block.end - computer.journal.now() == pytest.approx(1100)


def test_a_clock_set_back_between_runs_lets_no_time_pass(computer):
    computer.start()
    computer.give(BLOCK)
    (block,) = computer.restart(after=-7200).doses.running
    assert block.end - computer.journal.now() == pytest.approx(1200)


def test_a_replays_doses_count_apart_but_a_hold_is_everyones(computer):
    computer.start().note("hold")
    computer.give(TONE)
    state = computer.restart(replay="night")
    assert (state.doses.count_in_day, state.is_held) == (0, True)
    computer.give(BLOCK)
    assert computer.restart().doses.seconds_in_day == 2
    assert computer.restart(replay="night").doses.seconds_in_day == 1200


def test_a_rest_outlasts_a_restart(computer):
    computer.start().note("rest")
    assert computer.restart(after=25).seconds_since_rest_began == pytest.approx(25)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(bytes(path.stat().st_size)),
        lambda path: path.write_bytes(path.read_bytes()[:4096] + bytes(path.stat().st_size - 4096)),
        lambda path: path.write_bytes(path.read_bytes()[:6000]),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_text("key;at\r\n1;2\r\n"),
        Path.unlink,
    ],
)
def test_damage_is_remembered_and_keeps_the_hold(computer, damage):
    computer.start()
    computer.give(TONE)
    computer.saved()
    computer.journal.close()
    order_without_scorer([computer.owner], held=True)
    damage(computer.owner.folder / JOURNAL)
    journal = computer.start()
    assert (journal.state().seconds_known, "damaged" in journal.alarm) == (0, True)
    assert computer.restart(after=500).seconds_known == pytest.approx(500)
    assert is_held(computer.owner)


def test_a_journal_of_a_newer_format_is_refused_and_left_alone(computer):
    log_event(computer.owner, "note")
    with closing(sqlite3.connect(path := computer.owner.folder / JOURNAL)) as database:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    before = path.read_bytes()
    with pytest.raises(RtsleepError, match="newer rtsleep"):
        is_held(computer.owner)
    assert path.read_bytes() == before


def test_a_full_disk_is_a_problem_but_still_takes_a_hold_and_what_is_announced(small_disk):
    computer = Computer(small_disk / "P1")
    orders, journal = Orders([computer.owner]), computer.start()
    journal.note("settings")
    wait_for(lambda: (computer.owner.folder / JOURNAL).stat().st_size > 2**16)
    time.sleep(0.5)
    ballast = fill(small_disk)
    orders.put(Mark("hold"))
    for _ in range(100):
        computer.give(TONE)
    assert "full" in wait_for(lambda: journal.state().problem)
    assert (computer.restart().doses.count_in_day, is_held(computer.owner)) == (100, True)
    computer.journal.note("settings")
    wait_for(lambda: computer.journal.state().problem)
    ballast.unlink()
    wait_for(lambda: not computer.journal.state().problem)


def test_a_hold_makes_no_new_file_and_either_record_of_it_holds(computer):
    folder, orders = computer.owner.folder, Orders([computer.owner])
    (before,) = [path.stat().st_ino for path in folder.iterdir()]
    orders.put(Mark("hold"))
    assert ([path.stat().st_ino for path in folder.iterdir()], is_held(computer.owner)) == (
        [before],
        True,
    )
    computer.start().note("hold")
    computer.saved()
    orders.put(Mark("release"))
    assert is_held(computer.owner)
    computer.journal.note("release")
    assert (computer.restart().is_held, is_held(computer.owner)) == (False, False)


@pytest.mark.parametrize(("is_certain", "seconds"), [(True, 1202), (False, 1200)])
def test_a_predecessors_doses_are_taken_over_once(computer, tmp_path, is_certain, seconds):
    computer.start().note("rest")
    computer.give(TONE)
    computer.wait(10)
    computer.give(BLOCK)
    computer.saved()
    heir = Computer(tmp_path / "heir", Predecessor(computer.owner, is_certain))
    heir.local = computer.local
    state = heir.start().state()
    assert (state.doses.seconds_in_day, state.seconds_since_rest_began < 11) == (
        seconds,
        is_certain,
    )
    heir.journal.add(state.doses.running[0]._replace(delivered=0))
    assert heir.restart().doses.seconds_in_day == seconds - 1200


def test_a_journal_that_another_program_has_locked_is_not_taken_for_empty(computer):
    computer.start()
    computer.give(BLOCK)
    computer.saved()
    computer.journal.close()
    with closing(sqlite3.connect(computer.owner.folder / JOURNAL)) as other:
        other.execute("BEGIN EXCLUSIVE")
        journal = Journal(computer.owner, "model", DiskQueue("j"), lambda: 0.0, lambda: NOON)
        wait_for(lambda: journal.state().problem)
        assert journal.state().is_being_read
    wait_for(lambda: journal.step() or journal.state().doses.running)


def test_a_release_does_not_overtake_a_later_hold(computer, monkeypatch):
    orders, is_writing, may_finish = Orders([computer.owner]), threading.Event(), threading.Event()
    monkeypatch.setattr(holds, "_DISK_SECONDS", 60)
    monkeypatch.setattr(holds, "_latch", lambda *_: is_writing.set() or may_finish.wait())
    with ThreadPoolExecutor() as pool:
        pool.submit(orders.put, Mark("release"))
        is_writing.wait()
        pool.submit(orders.put, Mark("hold"))
        wait_for(orders.qsize)
        may_finish.set()
    assert (orders.get(), orders.empty()) == (Mark("hold"), True)


def test_a_file_of_0_2_that_cannot_be_opened_costs_only_its_own_day(computer):
    (computer.owner.doses_folder / "doses-1_2024-01-05.csv").mkdir(parents=True)
    assert computer.start().state().seconds_known > 700 * 86_400


def test_each_bed_has_folders_of_its_own_whatever_its_id():
    owners = [bed_owner(bed) for bed in ("", "a", "A", "../a", "a/", "CON", "é" * 200)]
    for folders in ([one.folder for one in owners], [one.doses_folder for one in owners]):
        assert len({folder.name.lower() for folder in folders}) == 7
        assert len({folder.parent for folder in folders}) == 1


@pytest.fixture
def doses_file(computer):
    """Release 0.2's, with 30 s at 10:00 and 0.25 s a minute later."""
    return next(shutil.copytree(STORED / "doses-1", computer.owner.doses_folder).iterdir())


@pytest.mark.parametrize(
    ("change", "seconds"),
    [
        (lambda rows: rows, 30.25),
        (
            lambda rows: b"\xef\xbb\xbf" + rows.replace(b"\n", b"\r\n").replace(b"30.0", b"30"),
            30.25,
        ),
        (lambda rows: rows + b"2026-01-05T10:0" + bytes(9), 30.25),
        (lambda rows: rows + b"2026-01-05T1\n2026-01-05T11:00:00.000+00:00,5\n", 35.25),
        (lambda rows: rows + b"2026-01-05T10:00:00.000+00:00,30.0,refused\n", 0.25),
        (lambda rows: rows + rows.split(b"\n", 1)[1], 60.5),
    ],
)
def test_release_0_2s_doses_count_once_and_stay_as_they_are(computer, doses_file, change, seconds):
    doses_file.write_bytes(content := change(doses_file.read_bytes()))
    for state in (computer.start().state(), computer.restart()):
        assert (state.doses.seconds_in_day, state.seconds_known) == (seconds, float("inf"))
    assert doses_file.read_bytes() == content


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: bytes(len(rows)),
        lambda rows: rows[:13] + bytes(len(rows) - 13),
        lambda rows: b"",
        lambda rows: rows.replace(b",", b";"),
        lambda rows: b"time,seconds\r\n05/01/2026 10:00,30\r\n",
        lambda rows: rows.replace(b"30.0", b'"30,0"'),
        lambda rows: rows.decode().encode("utf-16"),
    ],
)
def test_doses_of_0_2_that_cannot_be_read_are_not_taken_for_none(computer, doses_file, change):
    doses_file.write_bytes(change(doses_file.read_bytes()))
    assert computer.start().state().seconds_known <= 0
    assert computer.restart(after=3600).seconds_known == pytest.approx(3600, abs=1.1)


KILLED_AT_A_STATEMENT = """
import os, sqlite3, sys
from datetime import UTC, datetime
from pathlib import Path
from rtsleep.records.journal_file import JournalFile, Owner
folder, left, connect = Path(sys.argv[1]), int(sys.argv[2]), sqlite3.connect
def count(_):
    global left
    if (left := left - 1) < 0:
        os._exit(9)
def watched(*arguments, **options):
    (database := connect(*arguments, **options)).set_trace_callback(count)
    return database
sqlite3.connect = watched
noon = datetime(2026, 1, 5, 12, tzinfo=UTC)
JournalFile(Owner("", "", folder, folder / "doses"), lambda: (0.0, noon)).read()
"""


def test_a_migration_that_is_killed_at_any_statement_loses_and_doubles_nothing(tmp_path):
    for statement in range(100):
        owner = Computer(tmp_path / str(statement)).owner
        shutil.copytree(STORED / "doses-1", owner.doses_folder)
        command = [sys.executable, "-c", KILLED_AT_A_STATEMENT, owner.folder, str(statement)]
        status = subprocess.run(command).returncode
        file = JournalFile(owner, lambda: (0.0, NOON))
        assert (file.read().doses.state(0.0)[1:3], file.lost_at) == ((2, 30.25), float("-inf"))
        if status != 9:
            break
    assert (status, statement > 15) == (0, True)

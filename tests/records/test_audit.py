import json
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from datetime import datetime

import pytest

from rtsleep import RtsleepError
from rtsleep.config import Config
from rtsleep.gate.grants import Dose
from rtsleep.live.running.job import Job
from rtsleep.records.audit import log_unblinding, read_audit
from rtsleep.records.holds import current_hold, order_without_scorer
from rtsleep.records.journal_file import (
    JOURNAL,
    JournalFile,
    bed_owner,
    last_stimulus_end,
    log_event,
    read_doses,
)
from rtsleep.records.marks import Hold, Mark, Signature, signed
from tests.records.test_journal import BLOCK, NOON, STORED, Computer


@pytest.fixture
def computer(tmp_path):
    return Computer(tmp_path / "P1")


def test_a_hold_keeps_its_time_and_gains_who_and_why_until_it_is_released(computer):
    computer.start().note("hold")
    computer.wait(30)
    computer.journal.note("hold", "seizure", "AB")
    computer.restart(after=3600)
    computer.journal.note("hold")  # as each start does
    computer.saved()
    hold = Hold("2026-01-05T12:00:00.000+00:00", "AB", "seizure")
    assert computer.journal.hold == current_hold(computer.owner) == hold
    computer.journal.note("release", "seen by the doctor", "CD")
    computer.saved()
    assert computer.journal.hold is current_hold(computer.owner) is None
    assert [(e.kind, e.summary, e.by, e.text) for e in read_audit(computer.owner)] == [
        ("hold", "", "", ""),
        ("hold", "still held", "AB", "seizure"),
        ("hold", "still held", "", ""),
        ("release", "", "CD", "seen by the doctor"),
    ]


def test_a_session_that_moves_to_another_bed_brings_who_held_and_why(tmp_path, name):
    folder = shutil.copytree(STORED / "session-1", tmp_path / "night")
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    manifest["runs"][-1]["config"]["output"]["bed"] = name
    (folder / "manifest.json").write_text(json.dumps(manifest))
    order_without_scorer([bed_owner(name)], True, "AB", "fever")
    job = Job(Config().with_values(bed=f"{name} moved"), folder)
    assert job.orders().get_nowait() == Mark("hold", "fever", "AB")


def test_without_a_scorer_only_a_true_release_is_logged(computer):
    for held in (False, True, False, False):
        order_without_scorer([computer.owner], held, "AB", "why")
    entries = [(entry.kind, entry.by, entry.text) for entry in read_audit(computer.owner)]
    assert entries == [("hold", "AB", "why"), ("release", "AB", "why")]


def test_a_start_says_what_changed_since_the_one_before(computer):
    journal, limited = (
        computer.start(),
        Config().with_values(max_stimuli_per_day=4, hours=("8-12",)),
    )
    for number, config in enumerate([limited, limited, Config().with_values(session="x")]):
        journal.note_start(config, "default", f"night {number}")
    journal.note("care")
    computer.saved()
    _, same, changed, care = read_audit(computer.owner)
    assert (same.summary, care.session) == ("started with the model default", "night 2")
    assert changed.summary.endswith("; hours: 8-12 to (none); max_stimuli_per_day: 4 to 0")


def test_what_is_logged_beside_a_scorer_leaves_its_clock_and_doses_alone(computer):
    computer.start()
    computer.give(BLOCK)
    computer.saved()
    log_unblinding(computer.owner, "report", Signature("AB", "the safety board asks"))
    (entry,) = read_audit(computer.owner)
    assert (entry.kind, entry.summary, entry.by) == ("unblinding", "unblinded report", "AB")
    assert abs(datetime.now().timestamp() - entry.time.timestamp()) < 600
    (block,) = computer.restart(after=200).doses.running
    assert block.end - computer.journal.now() == pytest.approx(1000)
    computer.journal.add(block._replace(delivered=5))
    computer.saved()
    assert last_stimulus_end(computer.owner) == pytest.approx(NOON.timestamp() + 1200)


@pytest.mark.parametrize(
    ("by", "reason"),
    [("", "why"), ("12", "why"), ("A" * 13, "why"), ("AB", " "), ("AB", "x" * 301)],
)
def test_a_signature_needs_initials_and_a_reason(by, reason):
    assert signed(" É.-L. ", " a\nreason ") == ("É.-L.", "a reason")
    with pytest.raises(RtsleepError, match="Say wh"):
        signed(by, reason)


def test_reading_begins_no_journal_and_upgrades_none(computer):
    owner = computer.owner
    assert (read_audit(owner), list(read_doses(owner)), owner.folder.exists()) == ([], [], False)
    shutil.copytree(STORED / "journal-1", owner.folder)
    before = read_audit(owner), list(read_doses(owner))
    assert [(entry.kind, entry.text) for entry in before[0]][3:] == [
        ("accept", "a reason"),
        ("hold", ""),
    ]
    assert [dose.delivered for dose in before[1]] == [2, 16, 1200]
    assert (owner.folder / JOURNAL).read_bytes() == (STORED / "journal-1" / JOURNAL).read_bytes()
    log_event(owner, "note", "this upgrades it", "AB")
    assert (read_audit(owner)[:-1], list(read_doses(owner))) == before


def test_many_pulses_are_read_in_little_memory_and_lock_nobody_out(computer):
    file = JournalFile(computer.owner, lambda: (0.0, NOON))
    file.read()
    file.write([Dose(key, key // 3, 0.001, 0.001) for key in range(1, 30_001)])
    doses = read_doses(computer.owner)
    tracemalloc.start()
    assert next(doses).key == 1
    log_event(computer.owner, "note")
    is_in_order = all(dose.key == key for dose, key in zip(doses, range(2, 30_001), strict=True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (is_in_order, peak < 5e6) == (True, True)


def test_a_journal_that_cannot_be_read_is_not_taken_for_empty(computer):
    log_event(computer.owner, "note")
    with closing(sqlite3.connect(path := computer.owner.folder / JOURNAL)) as database, database:
        database.execute("UPDATE events SET time = 'noon'")
    with pytest.raises(RtsleepError, match="did not write"):
        read_audit(computer.owner)
    path.write_text("no database" * 100)
    with pytest.raises(OSError, match="is damaged; restore it"):
        read_audit(computer.owner)

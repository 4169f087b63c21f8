from rtsleep.live.alarms import Alarm, AlarmBoard, Topic
from rtsleep.live.logbook import Logbook
from rtsleep.live.status import BedStatus, read_status, write_status


def test_an_alarm_waits_out_a_brief_trouble_and_then_counts_from_its_start():
    board, lost = AlarmBoard(Logbook(lambda: 0)), {Topic.STREAM: "lost", Topic.DISK: ""}
    assert [board.update(now, lost) for now in (10, 14)] == [(), ()]
    assert board.update(70, lost) == (Alarm(Topic.STREAM, "lost", 60),)
    assert [board.update(71, {}), board.update(72, lost)] == [(), ()]


def test_trouble_that_repeats_for_a_day_leaves_a_short_log_that_counts_the_rest(caplog):
    seconds = iter(range(86_400))
    logbook = Logbook(lambda: next(seconds))
    for _ in range(86_400):
        logbook.note("gap", "A gap.")
    assert len(caplog.messages) < 300
    assert "299 more" in caplog.messages[-1] or "300 more" in caplog.messages[-1]


def test_a_status_marker_is_read_back_and_nothing_else_passes_for_one():
    status = BedStatus("N2", True, (Alarm(Topic.DISK, "full", 3),))
    assert read_status(write_status(status)) == status
    for marker in (None, "", "[]", '{"stage": []}', '{"stage": "W", "alarms": [1]}', "[" * 10**5):
        assert read_status(marker) is None

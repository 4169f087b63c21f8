import numpy as np
import pytest

from rtsleep import Scorer
from rtsleep.live.alarms import Alarm, AlarmBoard, Logbook, SignalTroubles, Topic
from rtsleep.live.outputs.status import BedStatus, read_status, write_status
from tests.faults import eeg, faults


def test_an_alarm_waits_out_a_brief_trouble_and_then_counts_from_its_start():
    board, lost = (
        AlarmBoard(Logbook(lambda: 0), lambda *_: None),
        {Topic.STREAM: "lost", Topic.DISK: ""},
    )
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


def alarmed_seconds(topic, is_troubled, seconds):
    board = AlarmBoard(Logbook(lambda: 0), lambda *_: None)
    return [
        now for now in range(seconds) if board.update(now, {topic: "bad" * bool(is_troubled(now))})
    ]


def test_a_lead_that_comes_and_goes_gives_one_unbroken_alarm():
    up = alarmed_seconds(Topic.ELECTRODES, lambda now: now < 300 and now % 10 < 7, 400)
    assert up == list(range(up[0], 316))
    assert 20 <= up[0] < 45


@pytest.mark.parametrize("topic", [Topic.ELECTRODES, Topic.ABNORMAL_EEG])
def test_blips_for_an_hour_give_no_alarm_and_delay_none(topic):
    up = alarmed_seconds(topic, lambda now: now >= 3600 or now % 15 < 3, 3700)
    assert up[0] == 3600 + topic.value.patience


@pytest.mark.parametrize(
    ("fault", "topic"),
    [
        ("zeros", Topic.ELECTRODES),
        ("loud noise", Topic.ELECTRODES),
        ("spike and wave", Topic.ABNORMAL_EEG),
        ("burst suppression", Topic.ABNORMAL_EEG),
    ],
)
def test_a_lasting_fault_of_the_signal_is_one_alarm_even_while_held(fault, topic):
    bad = next(samples for name, _, samples in faults(150, 128) if name == fault)
    signal = np.concatenate([eeg("N2", 90, 128), bad, eeg("N2", 150, 128)])
    scorer, board, up = Scorer(128), AlarmBoard(Logbook(lambda: 0), lambda *_: None), []
    watch = SignalTroubles()
    scorer.gate.hold()
    for number, samples in enumerate(signal.reshape(-1, 64), 1):
        for score in scorer.push(samples, now=number / 2):
            watch.scored(score.quality)
        alarms = board.update(number / 2, watch.troubles(scorer.gate.signal_trouble(number / 2)))
        assert {alarm.topic for alarm in alarms} <= {topic}
        up += [number] * bool(alarms)
    assert up == list(range(up[0], up[-1] + 1))
    assert 90 + 20 <= up[0] / 2 <= 90 + 95
    assert 240 <= up[-1] / 2 <= 240 + 125


def test_a_brief_fault_that_spoils_every_epoch_counts_as_constant():
    watch = SignalTroubles()
    for quality in ["flat"] * 5 + ["ok"] + ["noise"] * 5:
        watch.scored(quality)
        assert watch.troubles("") == {}
    watch.scored("flat")
    assert list(watch.troubles("")) == [Topic.ELECTRODES]
    assert watch.troubles("the stream was lost") == {}

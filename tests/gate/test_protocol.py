from datetime import UTC, datetime, timedelta
from itertools import count, pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsleep import Gate, RtsleepError
from rtsleep.config import StimulationSettings
from rtsleep.gate.grants import Dose, DoseLedger, DoseState
from rtsleep.gate.protocol import arousal_objections, day_progress, limit_objections
from rtsleep.gate.wake import EegEvidence

MIDNIGHT = datetime(2026, 3, 1, tzinfo=UTC)
KEYS = count()


class Protocol:
    """Limits, and the doses so far as (hour, seconds)."""

    def __init__(self, *doses, **limits):
        self.limits, self.ledger = StimulationSettings(**limits), DoseLedger()
        for dose in doses:
            self.count(*dose)

    def count(self, hour, seconds):
        self.ledger.add(Dose(next(KEYS), 3600 * hour, seconds, seconds))


def words(protocol, hour=0.0, seconds=0.0):
    doses, clock = protocol.ledger.state(3600 * hour), MIDNIGHT + timedelta(hours=hour)
    return next(limit_objections(doses, protocol.limits, clock, seconds), "")


def test_an_empty_protocol_only_limits_a_blocks_length():
    assert words(Protocol((0, 1200)), seconds=1800) == ""
    assert "at most 1800 s" in words(Protocol(), seconds=1801)


@pytest.mark.parametrize(
    ("hour", "seconds", "expected"),
    [(8, 0, ""), (7.99, 0, "outside"), (12, 0, "outside"), (11.9, 600, "run past"), (1, 60, "")],
)
def test_a_stimulus_lies_whole_within_the_hours(hour, seconds, expected):
    found = words(Protocol(hours=("8-12", "22:30 to 02.00")), hour, seconds)
    assert expected in found
    assert bool(found) == bool(expected)


@pytest.mark.parametrize("hours", ["8", "8am-5pm", "08:00-08:00", "25-3", "8:60-9", "8-24:30"])
def test_hours_that_are_unclear_are_refused(hours):
    with pytest.raises(RtsleepError, match="24-hour clock"):
        StimulationSettings(hours=(hours,))


def test_the_interval_runs_from_the_end_of_the_last_stimulus():
    waiting = Protocol((1, 1800), min_interval_seconds=1800)
    assert ("interval" in words(waiting, 1.99), words(waiting, 2)) == (True, "")


def test_midnight_gives_no_fresh_allowance():
    spent = Protocol((22, 1), (23, 1), max_stimuli_per_day=2)
    assert [bool(words(spent, hour)) for hour in (24.1, 45.9, 46.1)] == [True, True, False]


def test_a_stimulus_must_fit_into_the_minutes_that_are_left():
    some_left = Protocol((1, 500), max_minutes_per_day=10)
    assert (words(some_left, 2, 100), "would pass" in words(some_left, 2, 101)) == ("", True)


@pytest.mark.parametrize(
    ("day", "start", "seconds", "is_allowed"),
    [
        ((3, 29), (1, 50), 1500, False),
        ((3, 29), (1, 50), 900, True),
        ((3, 28), (1, 50), 1500, True),
    ],
)
def test_the_hours_are_judged_by_the_clock_as_summer_time_will_set_it(
    day, start, seconds, is_allowed
):
    clock = datetime(2026, *day, *start, tzinfo=ZoneInfo("Europe/Paris"))
    limits = StimulationSettings(hours=("01:00-03:10",))
    assert (not list(limit_objections(DoseState(), limits, clock, seconds))) == is_allowed


def test_a_longest_block_of_zero_is_no_limit():
    assert words(Protocol(max_block_seconds=0, stimulus_seconds=3000), seconds=7200) == ""


def test_a_dose_that_ended_early_counts_only_what_was_delivered():
    limited = Protocol(max_minutes_per_day=20, min_interval_seconds=600)
    limited.ledger.add(block := Dose(1, 0, 1200, 1200))
    assert "minutes" in words(limited, 0.001)
    limited.ledger.add(block._replace(delivered=16))
    found = [words(limited, 615 / 3600), words(limited, 617 / 3600, 1184), words(limited, 1, 1185)]
    assert ["interval" in found[0], found[1], "would pass" in found[2]] == [True, "", True]


def test_wake_must_have_lasted_without_a_break_but_a_hidden_epoch_is_none():
    limits, gate, found = StimulationSettings(min_awake_seconds=60), Gate(), []
    for number, stage in enumerate("WW?W#W"):
        gate.epoch(30 * number, stage, 1.0, "stimulus" if stage == "#" else "ok")
        found.append(not list(arousal_objections(gate.evidence, limits)))
    assert found == [False, True, False, False, False, True]


@pytest.mark.parametrize(("vigilance", "allowed"), [(None, False), (69, False), (70, True)])
def test_a_range_of_vigilance_needs_an_index_within_it(vigilance, allowed):
    eeg, limits = EegEvidence(vigilance=vigilance), StimulationSettings(min_vigilance=70)
    assert (not list(arousal_objections(eeg, limits))) == allowed


@given(st.lists(st.tuples(st.floats(0, 5), st.floats(0, 900)), min_size=20, max_size=80))
def test_what_is_granted_passes_no_limit_in_any_24_hours(requests):
    running = Protocol(min_interval_seconds=600, max_stimuli_per_day=6, max_minutes_per_day=30)
    hour, granted = 0, []
    for wait, seconds in requests:
        hour += wait
        if not words(running, hour, seconds):
            granted.append((MIDNIGHT + timedelta(hours=hour), seconds))
            running.count(hour, seconds)
    for first, _ in granted:
        day = [seconds for start, seconds in granted if first <= start < first + timedelta(1)]
        assert (len(day) <= 6, sum(day) <= 1800.001) == (True, True)
    for (first, seconds), (second, _) in pairwise(granted):
        assert (second - first).total_seconds() >= seconds + 599.999


def by_calendar(protocol, hour, seconds=0.0):
    clock, limits = MIDNIGHT + timedelta(hours=hour), protocol.limits
    doses = protocol.ledger.state(
        3600 * hour, limits.schedule.day_began(clock) - MIDNIGHT.timestamp()
    )
    objection = next(limit_objections(doses, limits, clock, seconds), "")
    return objection, day_progress(doses, limits, clock)


def test_once_a_calendar_day_allows_a_block_that_comes_earlier_each_day():
    daily = Protocol(max_stimuli_per_day=1, day_starts="00:00")
    for day in range(6):
        hour = 24 * day + 15 - day
        assert by_calendar(daily, hour)[0] == ""
        daily.count(hour, 1200)
        assert "have been given" in by_calendar(daily, 24 * day + 23.99)[0]


def test_a_block_belongs_to_the_day_on_which_it_began():
    late = Protocol((5.9, 1200), max_minutes_per_day=20, day_starts="06:00")
    assert [bool(by_calendar(late, hour)[0]) for hour in (5.95, 6.1, 7)] == [True, False, False]


@pytest.mark.parametrize(("day", "hours"), [((3, 29), 22), ((10, 25), 24)])
def test_a_day_is_counted_whole_when_summer_time_begins_or_ends(day, hours):
    clock = datetime(2026, *day, 23, tzinfo=ZoneInfo("Europe/Berlin"))
    schedule = StimulationSettings(day_starts="0").schedule
    assert clock.timestamp() - schedule.day_began(clock) == 3600 * hours


def test_a_day_whose_start_summer_time_skips_has_not_begun_yet():
    clock = datetime(2027, 3, 28, 3, 10, tzinfo=ZoneInfo("Europe/Berlin"))
    began = StimulationSettings(day_starts="02:30").schedule.day_began(clock)
    assert clock.timestamp() - began == 3600 * 23 + 60 * 40


@given(st.lists(st.tuples(st.floats(0.1, 30), st.integers(0, 300)), max_size=30), st.floats(0, 25))
def test_the_ledger_counts_what_a_plain_list_would(steps, into_day):
    protocol, hour, doses = Protocol(), 0.0, []
    for wait, seconds in steps:
        hour += wait
        now = 3600 * hour
        for since, day in (
            (None, [n for at, n in doses if at + n > now - 86400]),
            (now - 3600 * into_day, [n for at, n in doses if at >= now - 3600 * into_day]),
        ):
            assert protocol.ledger.state(now, since)[1:3] == (len(day), sum(day))
        protocol.count(hour, seconds)
        doses.append((now, seconds))


@pytest.mark.parametrize(
    ("days", "allowed"),
    [
        (["Mon-Fri"], [2, 3, 4, 5, 6, 9, 10]),  # 1 March 2026 is a Sunday
        (["saturday to MON", "Wed"], [1, 2, 4, 7, 8, 9]),
        (["1-2", "5"], [4, 5, 8]),
        (["1–7", "Mon-Fri"], [4, 5, 6, 9, 10]),
        (["2026-03-02 - 2026-03-03", "2026-03-09"], [2, 3, 9]),
    ],
)
def test_stimuli_run_only_on_the_days_that_are_listed(days, allowed):
    protocol = Protocol(days=tuple(days), day_one="2026-03-04")
    assert [day for day in range(1, 11) if not words(protocol, 24 * day - 12)] == allowed


def test_a_stimulus_may_not_run_into_a_day_off_and_study_days_need_their_first():
    assert "run past the days" in words(Protocol(days=("Sun",)), 23.9, 600)
    assert "day_one is not set" in words(Protocol(days=("1-5",)))


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        *(
            ({"days": (text,)}, "days has")
            for text in ("0", "5-1", "Mon-3", "Mo", "2026-02-30", "")
        ),
        ({"day_one": "4/3/2026"}, "give a date"),
        ({"day_starts": "6 am"}, "24-hour clock"),
        ({"target_stimuli_per_day": 1}, "set day_starts"),
        ({"target_minutes_per_day": 9, "max_minutes_per_day": 8, "day_starts": "0"}, "no more"),
    ],
)
def test_days_and_targets_that_are_unclear_are_refused(limits, expected):
    with pytest.raises(RtsleepError, match=expected):
        StimulationSettings(**limits)


def test_the_day_runs_out_only_while_its_target_is_unmet_and_its_hours_last():
    limits = {"hours": ("9-12", "11-13", "14-18"), "day_starts": "0", "days": ("Sun", "Tue")}
    protocol = Protocol(target_stimuli_per_day=2, min_interval_seconds=3600, **limits)
    warned = [by_calendar(protocol, hour)[1].is_running_out for hour in (9, 14.9, 15, 18.1, 41)]
    assert warned == [False, False, True, False, False]
    protocol.count(48 + 10, 60)
    assert [by_calendar(protocol, 48 + h)[1].is_running_out for h in (15.9, 16)] == [False, True]
    protocol.count(48 + 16, 60)
    assert not by_calendar(protocol, 48 + 17)[1].is_running_out


def test_the_block_and_then_the_interval_count_down():
    protocol = Protocol((1, 1800), min_interval_seconds=900, max_stimuli_per_day=4, day_starts="0")
    assert by_calendar(protocol, 1.25)[1] == (1, 4, 30, 0, 900, 0, False)
    assert by_calendar(protocol, 1.625)[1][4:6] == (0, 450)

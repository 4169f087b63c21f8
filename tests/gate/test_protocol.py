from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsleep import RtsleepError
from rtsleep.config import StimulationSettings
from rtsleep.stimulation.protocol import Dose, Protocol

MIDNIGHT = datetime(2026, 3, 1, tzinfo=UTC)


def words(protocol, hour=0.0, seconds=0.0):
    clock = MIDNIGHT + timedelta(hours=hour)
    return protocol.objection(clock.timestamp(), clock, seconds) or ""


def protocol(*doses, **settings):
    given = [Dose(MIDNIGHT.timestamp() + 3600 * hour, seconds) for hour, seconds in doses]
    return Protocol(StimulationSettings(**settings), given)


def test_an_empty_protocol_only_limits_a_blocks_length():
    assert words(protocol((0, 1200)), seconds=1800) == ""
    assert "at most 1800 s" in words(protocol(), seconds=1801)


@pytest.mark.parametrize(
    ("hour", "seconds", "expected"),
    [(8, 0, ""), (7.99, 0, "outside"), (12, 0, "outside"), (11.9, 600, "run past"), (1, 60, "")],
)
def test_a_stimulus_lies_whole_within_the_hours(hour, seconds, expected):
    found = words(protocol(hours=("8-12", "22:30 to 02.00")), hour, seconds)
    assert expected in found
    assert bool(found) == bool(expected)


@pytest.mark.parametrize("hours", ["8", "8am-5pm", "08:00-08:00", "25-3", "8:60-9", "8-24:30"])
def test_hours_that_are_unclear_are_refused(hours):
    with pytest.raises(RtsleepError, match="24-hour clock"):
        StimulationSettings(hours=(hours,))


def test_the_interval_runs_from_the_end_of_the_last_stimulus():
    waiting = protocol((1, 1800), min_interval_seconds=1800)
    assert ("interval" in words(waiting, 1.99), words(waiting, 2)) == (True, "")


def test_midnight_gives_no_fresh_allowance():
    spent = protocol((22, 1), (23, 1), max_stimuli_per_day=2)
    assert [bool(words(spent, hour)) for hour in (24.1, 45.9, 46.1)] == [True, True, False]


def test_a_stimulus_must_fit_into_the_minutes_that_are_left():
    some_left = protocol((1, 500), max_minutes_per_day=10)
    assert (words(some_left, 2, 100), "would pass" in words(some_left, 2, 101)) == ("", True)


def test_wake_must_have_lasted_without_a_break():
    waiting, found = protocol(min_awake_seconds=60), []
    for stage in "WW?WW":
        waiting.epoch(stage, None)
        found.append(not words(waiting))
    assert found == [False, True, False, False, True]


@pytest.mark.parametrize(("vigilance", "allowed"), [(None, False), (69, False), (70, True)])
def test_a_range_of_vigilance_needs_an_index_within_it(vigilance, allowed):
    (ranged := protocol(min_vigilance=70)).epoch("W", vigilance)
    assert (not words(ranged)) == allowed


@given(st.lists(st.tuples(st.floats(0, 5), st.floats(0, 900)), min_size=20, max_size=80))
def test_what_is_granted_passes_no_limit_in_any_24_hours(requests):
    settings = StimulationSettings(
        min_interval_seconds=600, max_stimuli_per_day=6, max_minutes_per_day=30
    )
    running, hour, granted = Protocol(settings), 0, []
    for wait, seconds in requests:
        hour += wait
        if not words(running, hour, seconds):
            granted.append((MIDNIGHT + timedelta(hours=hour), seconds))
            running.count(Dose(granted[-1][0].timestamp(), seconds))
    for first, _ in granted:
        day = [seconds for start, seconds in granted if first <= start < first + timedelta(1)]
        assert (len(day) <= 6, sum(day) <= 1800.001) == (True, True)
    for (first, seconds), (second, _) in pairwise(granted):
        assert (second - first).total_seconds() >= seconds + 599.999

"""A stream's time, from arrays of when each sample arrived and how it was stamped."""

import numpy as np
import pytest

from rtsleep.live.amplifier.timeline import SenderClocks, Timeline
from rtsleep.signal.gaps import TimingKind

RATE, UNIX = 250, 1.8e9
TAKEN = 1000 + np.arange(120 * RATE) / RATE
RANDOM = np.random.default_rng(0)
CLOCKS = {
    "LSL's": lambda time: time,
    "Unix": lambda time: time + UNIX,
    "from zero": lambda time: time - 1000,
    "milliseconds": lambda time: 1000 * (time + UNIX),
    "microseconds": lambda time: 1e6 * time,
}
on_any_clock = pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)


class Heard:
    """Feeds a timeline, and notes (seconds of samples before it, seconds missing) for each gap."""

    def __init__(self, arrivals=(), stamps=(), chunk=10, rate=RATE):
        self.timeline, self.rate = Timeline(rate), rate
        self.gaps, self.lags, self.wrong_at, self.sent, self.count = [], [], None, 0, 0
        self.more(arrivals, stamps, chunk)

    def more(self, arrivals, stamps, chunk=10):
        for start in range(0, len(stamps), chunk):
            part = stamps[start : start + chunk]
            now = arrivals[start + len(part) - 1] + 0.003
            numbers, self.sent = self.sent + np.arange(len(part)), self.sent + len(part)
            clocks = SenderClocks(now, now + UNIX, now - 1000)
            for missing, piece in self.timeline.push(numbers, part, now, clocks):
                self.gaps += [(self.count / self.rate, missing / self.rate)] * bool(missing)
                assert piece[0] == self.count  # no sample is lost or repeated
                self.count += len(piece)
            self.lags.append(self.timeline.lag)
            if self.timeline.wrong_rate and self.wrong_at is None:
                self.wrong_at = now - 1000
        assert self.sent - self.count <= 1.1 * self.rate
        return self

    @property
    def found(self):
        return {finding.kind for finding in self.timeline.findings} - {TimingKind.STAMP_UNIT}


def stalled(start, seconds):
    """A radio link stalls, and then delivers what it owes all at once."""
    owed = (1000 + start < TAKEN) & (1000 + start + seconds > TAKEN)
    return np.where(owed, 1000 + start + seconds, TAKEN)


def after(second):
    return 1000 + second <= TAKEN


LATE_CHUNKS = np.maximum.accumulate(TAKEN + RANDOM.exponential(0.08, len(TAKEN) // 25).repeat(25))
HARMLESS = {
    "exact": (TAKEN, TAKEN),
    "jitter": (TAKEN, TAKEN + RANDOM.uniform(-0.1, 0.1, len(TAKEN))),
    "late chunks": (LATE_CHUNKS, LATE_CHUNKS),
    "bursts": (np.ceil(TAKEN * 2) / 2,) * 2,
    "whole seconds": (TAKEN, np.floor(TAKEN)),
    "one stamp for ever": (TAKEN, 0 * TAKEN + 5),
    "no stamps": (TAKEN, np.nan * TAKEN),
    "stall": (stalled(50, 1.5),) * 2,
    "long stall": (stalled(50, 4),) * 2,
    "step and return": (TAKEN, TAKEN - 0.8 * (after(50) & ~after(52))),
    "fast": (1000 + (TAKEN - 1000) / 50, TAKEN),
    "fast, stamped as sent": (1000 + (TAKEN - 1000) / 50,) * 2,
}


@pytest.mark.parametrize("chunk", [3, 12, 1250])
@pytest.mark.parametrize("habit", HARMLESS)
def test_a_connectors_habits_are_no_gap_no_lag_and_no_wrong_rate(habit, chunk):
    heard = Heard(*HARMLESS[habit], chunk)
    assert (heard.gaps, heard.wrong_at) == ([], None)
    assert heard.timeline.lag < 1


@on_any_clock
@pytest.mark.parametrize("chunk", [3, 12, 1250])
@pytest.mark.parametrize("seconds", [0.2, 3, 4000])
def test_lost_samples_are_found_where_they_were_lost(clock, seconds, chunk):
    taken = TAKEN + seconds * after(42)
    heard = Heard(taken, clock(taken), chunk)
    assert (heard.gaps, heard.found) == ([(42, seconds)], {TimingKind.GAP})
    assert heard.timeline.lag < 0.1


def test_two_gaps_close_together_are_both_found():
    taken = TAKEN + 2 * after(42) + 7 * after(42.4)
    assert Heard(taken, taken).gaps == [(42, 2), (42.4, 7)]


def test_a_fast_playback_keeps_its_gaps():
    assert Heard(1000 + (TAKEN - 1000) / 300, TAKEN + 45 * after(42), 250).gaps == [(42, 45)]


@on_any_clock
@pytest.mark.parametrize("step", [-3 * 86_400, -5, 5, 3600, UNIX])
def test_a_clock_that_is_set_costs_nothing_and_lag_is_still_seen(clock, step):
    heard = Heard(TAKEN + 8 * after(100), clock(TAKEN + step * after(42)))
    assert (heard.gaps, heard.found) == ([], {TimingKind.CLOCK_STEPPED})
    assert max(heard.lags[: 99 * 25]) < 0.1
    assert heard.timeline.lag == pytest.approx(8, abs=0.1)


@on_any_clock
@pytest.mark.parametrize("growth", [0.03, 0.3, 3])
def test_growing_lag_is_seen_whatever_the_stamps(clock, growth):
    heard = Heard(TAKEN + growth * np.maximum(TAKEN - 1040, 0), clock(TAKEN))
    assert (heard.gaps, heard.wrong_at) == ([], None)
    assert heard.timeline.lag == pytest.approx(80 * growth, abs=0.1)


@pytest.mark.parametrize("origin", [0, UNIX])
def test_data_that_is_late_from_the_start_is_seen_on_a_known_clock(origin):
    heard = Heard(TAKEN + 8, TAKEN + origin)
    assert min(heard.lags) > 7.9
    heard.timeline.take_as_on_time()
    assert heard.more(TAKEN + 128, TAKEN + origin + 120).timeline.lag < 0.1


def night(hours, slowness):
    counted = 1000 + np.arange(hours * 36_000) / 10
    return counted, 1000 + (counted - 1000) * (1 + slowness)


@pytest.mark.parametrize("stamped", ["truly", "by counting"])
@pytest.mark.parametrize("slowness", [-1e-3, 1e-4, 1e-3])
def test_a_crystal_that_is_off_is_no_lag_and_onsets_stay_true(slowness, stamped):
    counted, taken = night(7, slowness)
    arrivals = taken + RANDOM.uniform(0, 0.03, len(taken))
    heard = Heard(arrivals, arrivals if stamped == "truly" else counted, rate=10)
    assert (heard.gaps, max(heard.lags) < 0.2) == ([], True)
    assert heard.timeline.onset(800) == pytest.approx(24_000 * (1 + slowness), abs=0.2)
    assert (TimingKind.SLOW_CRYSTAL in heard.found) == (slowness > 0 and stamped == "by counting")


def test_a_slow_crystal_that_ran_for_hours_before_we_came_falls_no_further_behind():
    counted, taken = night(4, 1e-4)
    assert Heard(taken + 1.1, counted, rate=10).timeline.lag == pytest.approx(1.15, abs=0.1)


def test_lag_that_grows_slowly_or_stays_for_hours_is_never_put_down_to_the_crystal():
    counted, taken = night(7, 1e-4)
    lag = np.clip((taken - 4600) * 1e-3, 0, 8)
    assert Heard(taken + lag, counted, rate=10).timeline.lag > 7


@pytest.mark.parametrize("stamped", ["truly", "by counting"])
@pytest.mark.parametrize(("speed", "within"), [(0.5, 7), (2, 7), (4, 7), (0.9, 41), (1.1, 41)])
def test_a_wrong_rate_is_named_soon_and_then_makes_no_more_gaps(speed, within, stamped):
    taken = 1000 + (TAKEN - 1000) / speed
    heard = Heard(taken, taken if stamped == "truly" else TAKEN)
    assert heard.wrong_at < within
    assert heard.timeline.wrong_rate == pytest.approx(speed * RATE, rel=0.02)
    assert all(at < within for at, _ in heard.gaps)


def test_a_rate_that_is_put_right_is_trusted_again():
    taken = 1000 + (TAKEN - 1000) * 2
    heard = Heard(taken, taken).more(TAKEN + 240, TAKEN + 240)
    assert (heard.timeline.wrong_rate, heard.timeline.lag < 0.5) == (None, True)
    assert heard.timeline.seconds == pytest.approx(360, abs=0.5)


@on_any_clock
@pytest.mark.parametrize("restarted", [False, True])
def test_a_reconnection_is_a_gap_as_long_as_the_break(clock, restarted):
    heard = Heard(TAKEN, clock(TAKEN))
    heard.timeline.reconnect(restarted=restarted)
    heard.more(TAKEN + 129, clock(TAKEN + (-900 if restarted else 129)))
    assert heard.gaps == [(120, pytest.approx(9, abs=0.05))]
    assert heard.timeline.lag < 0.1


@on_any_clock
def test_a_reconnection_does_not_hide_lag(clock):
    heard = Heard(TAKEN + 8 * after(100), clock(TAKEN))
    heard.timeline.reconnect(restarted=False)
    assert heard.more(TAKEN + 140, clock(TAKEN + 132)).timeline.lag == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize("senders_clock_ran", [0, 7200])
def test_a_computer_that_slept_has_a_gap_as_long(senders_clock_ran):
    heard = Heard(TAKEN, TAKEN - 1000)
    heard.timeline.reconnect(slept=7200)
    heard.more(TAKEN + 7321, TAKEN - 879 + senders_clock_ran)
    assert (heard.gaps, heard.found) == ([(120, 7201)], {TimingKind.SLEPT, TimingKind.GAP})
    assert heard.timeline.lag < 0.1

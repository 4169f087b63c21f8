import numpy as np
import pytest

from rtsleep.live.amplifier.clock import StreamClock

RATE = 250
GRID = 1000 + np.arange(120 * RATE) / RATE
RANDOM = np.random.default_rng(0)


def gaps(stamps, chunk=10, clock=None):
    """(seconds of samples before it, seconds missing) for each gap. No sample may be lost."""
    clock, found, out = clock or StreamClock(RATE), [], []
    numbers = np.arange(len(stamps))
    for start in range(0, len(stamps), chunk):
        for missing, piece in clock.push(
            numbers[start : start + chunk], stamps[start : start + chunk]
        ):
            found += [(len(out) / RATE, missing / RATE)] * bool(missing)
            out += piece.tolist()
    assert out == list(range(len(out)))
    assert len(stamps) - len(out) <= RATE
    return found


def late(stamps, start, seconds):
    """A radio link stalls, and then delivers what it owes all at once."""
    stalled = (stamps > 1000 + start) & (stamps < 1000 + start + seconds)
    return np.where(stalled, 1000 + start + seconds, stamps)


@pytest.mark.parametrize("chunk", [1, 12, 1250])
@pytest.mark.parametrize(
    "stamps",
    [
        GRID,
        GRID + RANDOM.uniform(-0.1, 0.1, len(GRID)),
        GRID + RANDOM.exponential(0.08, len(GRID) // 25).repeat(25),
        np.ceil(GRID * 2) / 2,
        np.floor(GRID),
        late(GRID, 50, 1.5),
        late(GRID, 50, 4),
        GRID - 0.8 * ((GRID > 1050) & (GRID < 1052)),
        GRID - 5 * (GRID > 1050),
        1000 + (GRID - 1000) / 50,
    ],
    ids=[
        "exact",
        "jitter",
        "late chunks",
        "bursts",
        "whole seconds",
        "stall",
        "long stall",
        "step and return",
        "step back",
        "fast",
    ],
)
def test_bursts_jitter_and_steps_back_are_not_gaps(stamps, chunk):
    assert gaps(stamps, chunk) == []


@pytest.mark.parametrize("chunk", [1, 12, 1250])
@pytest.mark.parametrize("seconds", [0.2, 3, 4000])
def test_lost_samples_are_found_where_they_were_lost(seconds, chunk):
    assert gaps(GRID + seconds * (GRID >= 1042), chunk) == [(42, seconds)]


def test_two_gaps_close_together_are_both_found():
    assert gaps(GRID + 2 * (GRID >= 1042) + 7 * (GRID >= 1042.4)) == [(42, 2), (42.4, 7)]


def test_a_jump_to_another_clock_spoils_one_epoch_not_fifty_years():
    assert gaps(GRID + 1.8e9 * (GRID >= 1042)) == [(42, 1 / RATE)]


@pytest.mark.parametrize(("restart", "expected"), [(1127, 7), (3, 9)])
def test_a_reconnection_is_a_gap_by_the_stamps_or_else_by_our_own_clock(restart, expected):
    gaps(GRID, clock=(clock := StreamClock(RATE)))
    clock.reconnect(9)
    assert gaps(GRID - 1000 + restart, clock=clock) == [(0, expected)]


@pytest.mark.parametrize("error", [1.001, 0.999])
def test_a_clock_a_thousandth_off_leaves_onsets_within_a_second_after_12_hours(error):
    clock, count = StreamClock(100), 12 * 360_000
    stamps = np.arange(count) / 100 * error + RANDOM.uniform(0, 0.03, count)
    for epoch, chunk in enumerate(stamps.reshape(-1, 3000)):
        assert not any(missing for missing, _ in clock.push(chunk, chunk))
        assert clock.onset(epoch) == pytest.approx(30 * epoch * error, abs=0.1)

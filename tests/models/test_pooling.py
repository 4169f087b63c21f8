import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsleep.models.pooling import OPINION_LASTS, LastOpinions, pool, pool_wake

P_WAKES = st.lists(st.floats(0, 1), min_size=1, max_size=6)


@given(P_WAKES)
def test_the_pool_lies_within_its_electrodes_in_any_order(p_wakes):
    assert min(p_wakes) - 1e-9 <= pool_wake(p_wakes) <= max(p_wakes) + 1e-9
    assert pool_wake(p_wakes[::-1]) == pytest.approx(pool_wake(p_wakes))


@given(P_WAKES)
def test_no_crowd_makes_wake_certain_beside_an_electrode_in_doubt(others):
    assert pool_wake([0.49, *others]) <= 0.49
    assert pool_wake([0.8, *others]) < 0.93


def test_electrodes_that_agree_lift_one_that_is_nearly_sure():
    assert pool_wake([0.9, 0.99, 0.99]) > 0.93


def test_what_is_not_a_number_is_never_outvoted():
    assert math.isnan(pool_wake([1.0, math.nan, 1.0]))


def test_an_electrode_that_looks_awake_has_little_say_in_the_stage_of_sleep():
    pooled = pool([np.array([0.1, 0.3, 0.6]), np.array([0.98, 0.02, 0.0])])
    assert pooled == pytest.approx([0.1, 0.9 * 0.32 / 0.92, 0.9 * 0.6 / 0.92])


@pytest.mark.parametrize(("epochs_of_dissent", "stands"), [(1, {}), (2, {1: 0.1})])
def test_a_lost_electrodes_doubt_lapses_unless_it_had_lasted(epochs_of_dissent, stands):
    opinions, alone = LastOpinions(), {0: 0.99}
    for epoch in range(-epochs_of_dissent, 0):
        opinions.note(epoch, {**alone, 1: 0.1})
    for epoch in range(OPINION_LASTS):
        opinions.note(epoch, alone)
        assert opinions.of_absent(alone) == {1: 0.1}
    opinions.note(OPINION_LASTS, alone)
    assert opinions.of_absent(alone) == stands

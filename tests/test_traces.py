"""Real recordings get the stages and the gate that release 0.2 gave them."""

import pytest

from tools.validation.traces import CASES, agreement

#: Epochs that are known to differ. In this one, an electrode is left out as `high-pass`.
CHANGED = {"coma": [8]}


@pytest.mark.parametrize("case", CASES)
def test_the_stages_and_the_gate_are_those_of_the_last_release(shared, case):
    equal = agreement(case, shared / "data")
    equal["stages"][CHANGED.get(case, [])] = True
    assert equal["stages"].mean() >= 0.99
    assert equal["gate"].mean() >= 0.99

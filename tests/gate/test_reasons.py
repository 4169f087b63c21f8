import pytest

from rtsleep.gate.reasons import Cause, bad_signal, by_protocol, cause_of, confirming_after
from rtsleep.signal.faults import FAULTS, STIMULUS

NOT_OF_A_CLOSED_SCORER = {Cause.AWAKE, Cause.SILENT, Cause.TWO_SCORERS}


def test_every_cause_of_a_closed_gate_is_known_again_from_its_words():
    for cause in set(Cause) - NOT_OF_A_CLOSED_SCORER:
        assert cause_of(cause.value) is cause
    faults = [bad_signal(fault) for fault in FAULTS if fault != STIMULUS]
    for reason in (*faults, by_protocol("waiting"), confirming_after("abnormal EEG")):
        assert cause_of(str(reason)) is reason.cause


@pytest.mark.parametrize("words", ["awake", "stimulating too much", "no heartbeat", ""])
def test_no_words_pass_for_an_open_gate_or_a_grant(words):
    assert cause_of(words) is Cause.BLOCKED

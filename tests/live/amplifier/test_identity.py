from dataclasses import replace

import pytest

from rtsleep.gate.reasons import Cause
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.live.amplifier.identity import Candidate, Identity
from rtsleep.live.transport.search import Sighting


def stream(uid, made_at, source="headset", host="cart", **changes):
    description = StreamDescription("eeg", (host, source), 256, (), False)
    return Candidate(Sighting("eeg", uid, host, source), replace(description, **changes), made_at)


@pytest.fixture
def identity():
    """Ours was made at 0, and last heard at 100."""
    identity = Identity()
    identity.adopt(stream("ours", 0))
    identity.heard(100)
    return identity


def cause(identity, candidate, absent_seconds=5):
    objection = identity.objection(candidate, absent_seconds)
    return objection and objection.cause


@pytest.mark.parametrize(
    ("candidate", "expected"),
    [
        (stream("ours", 0), None),
        (stream("restarted", 101), None),
        (stream("twin", 99), Cause.UNKNOWN_PATIENT),
        (stream("new", 101, source="other"), Cause.UNKNOWN_PATIENT),
        (stream("new", 101, host="other"), Cause.UNKNOWN_PATIENT),
        (stream("new", 101, sampling_frequency=500), Cause.CHANGED),
        (stream("new", 101, replay=True), Cause.CHANGED),
    ],
)
def test_only_our_own_program_started_again_is_taken_unasked(identity, candidate, expected):
    assert cause(identity, candidate) is expected
    identity.confirm(candidate.stream)
    assert cause(identity, candidate) is (expected if expected is Cause.CHANGED else None)


def test_after_an_hour_the_amplifier_may_be_on_another_patient(identity):
    assert cause(identity, stream("restarted", 4000), 3900) is Cause.UNKNOWN_PATIENT
    assert cause(identity, stream("ours", 0), 3900) is Cause.UNKNOWN_PATIENT


@pytest.mark.parametrize(("searches", "expected"), [(1, None), (2, Cause.UNKNOWN_PATIENT)])
def test_a_stream_that_was_listed_with_our_silent_one_is_a_twin(identity, searches, expected):
    for at in range(searches):
        identity.saw([stream("ours", 0).stream, stream("other", 110).stream], 111 + at)
    assert cause(identity, stream("other", 110)) is expected


def test_once_a_twin_was_seen_no_restart_is_taken_unasked(identity):
    identity.saw([stream("ours", 0).stream, stream("twin", 0).stream], 90)
    assert cause(identity, stream("either of them", 200)) is Cause.UNKNOWN_PATIENT


def test_a_confirmation_holds_for_that_stream_alone(identity):
    identity.confirm(stream("checked", 101, source="other").stream)
    assert cause(identity, stream("next", 102, source="other")) is Cause.UNKNOWN_PATIENT


def test_a_start_that_failed_while_ours_was_away_is_no_twin(identity):
    identity.saw([stream("failed", 110).stream], 111)
    identity.adopt(stream("second", 120))
    identity.heard(200)
    assert cause(identity, stream("third", 201)) is None

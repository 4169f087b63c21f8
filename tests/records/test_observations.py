from datetime import datetime, timedelta

import pytest

from rtsleep import RtsleepError
from rtsleep.records.marks import Signature
from rtsleep.records.observations import SCALES, observations, observe, withdraw
from rtsleep.records.patients import open_patient

BEST = {"auditory": 4, "visual": 5, "motor": 6, "oromotor": 3, "communication": 2, "arousal": 3}


@pytest.fixture
def patient(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path))
    return open_patient("P1", create=True)


def test_observations_come_back_in_order_of_when_they_were_made(patient):
    earlier = datetime.now().replace(microsecond=0) - timedelta(hours=3)
    observe(patient, "CRS-R", dict(reversed(BEST.items())), "AB")
    observe(patient, "SECONDs", {"score": 0}, "AB")
    observe(patient, "adverse event", {"severity": "mild", "serious": True}, "CD", "red\nskin")
    observe(patient, "medication", {}, "EF", "zolpidem 10 mg", earlier)
    assert [(o.summary, o.total, o.by, o.text) for o in observations(patient)] == [
        ("medication", None, "EF", "zolpidem 10 mg"),
        ("CRS-R 23 (4-5-6-3-2-3)", 23, "AB", ""),
        ("SECONDs 0", 0, "AB", ""),
        ("adverse event, mild, serious", None, "CD", "red skin"),
    ]
    first = observations(patient)[0]
    assert first.time == earlier.astimezone() < first.entered - timedelta(hours=1)


@pytest.mark.parametrize("name", SCALES["CRS-R"])
def test_each_subscale_has_its_own_range(patient, name):
    for wrong in (BEST[name] + 1, -1, 1.5, True, None):
        with pytest.raises(RtsleepError, match=f"{name} is {wrong}; .* 0 to {BEST[name]}"):
            observe(patient, "CRS-R", {**BEST, name: wrong}, "AB")
    assert not observations(patient)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("CRS", BEST, "AB"), "did you mean 'CRS-R'"),
        (("CRS-R", {"auditory": 1}, "AB"), "give auditory, visual"),
        (("SECONDs", {"score": 9}, "AB"), "0 to 8"),
        (("SECONDs", {"score": 8}, " "), "initials"),
        (("adverse event", {"severity": "bad", "serious": False}, "AB", "x"), "mild, moderate"),
        (("adverse event", {"severity": "mild", "serious": False}, "AB"), "what happened"),
        (("medication", {}, "AB", " "), "the drug"),
        (("medication", {}, "AB", "x" * 1001), "at most 1000"),
        (("medication", {}, "AB", "x", datetime.max), "in the future"),
        (("medication", {}, "AB", "x", datetime.min), "over a year ago"),
    ],
)
def test_a_bad_observation_is_refused_with_its_cause(patient, arguments, words):
    with pytest.raises(RtsleepError, match=words):
        observe(patient, *arguments)
    assert not observations(patient)


def test_one_that_is_withdrawn_stays_and_says_so(patient):
    wrong, right = (observe(patient, "SECONDs", {"score": score}, "AB") for score in (7, 1))
    withdraw(patient, wrong.number, signature := Signature("CD", "another patient's"))
    first, second = observations(patient)
    assert (first.total, first.withdrawn.by, first.withdrawn.text) == (7, *signature)
    assert second == right
    for number, words in ((wrong.number, "already, by CD"), (99, "no observation 99")):
        with pytest.raises(RtsleepError, match=words):
            withdraw(patient, number, signature)

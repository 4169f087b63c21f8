import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.signal.eyelids import EyelidReader, Eyelids

OPEN, CLOSED, UNSEEN = Eyelids.OPEN, Eyelids.CLOSED, Eyelids.UNSEEN
TOBII = [
    f"{kind}.{eye}_eye"
    for eye in ("left", "right")
    for kind in ("diameter.pupil", "valid.pupil", "diameter.eye_openness", "valid.eye_openness")
]
NEON = ["x", "y", "PupilDiameterLeft", "EyelidApertureLeft", "EyelidApertureRight"]


def read(reader, *values):
    return reader.read(np.tile(values, (30, 1)))


def test_tobii_counts_each_eye_that_is_valid():
    reader = EyelidReader(TOBII)
    assert reader.indices == [2, 6, 3, 7]
    assert read(reader, 10, 9, 1, 1) == read(reader, 10, 0, 1, 0) == OPEN
    assert read(reader, 1, 2, 1, 1) == read(reader, 10, 1, 1, 1) == CLOSED
    assert read(reader, 10, 10, 0, 0) == read(reader, np.nan, -1, 1, 1) == UNSEEN


@pytest.mark.parametrize(
    ("labels", "indices", "wide", "shut"),
    [
        (NEON, [3, 4], 9, 2.5),
        (["time", "yaw", "eye_aspect_ratio"], [2], 0.28, 0.12),
        (["left", "right"], [0, 1], 1, 0.2),
        ([""], [0], 10, 1),
        (["opening"], [0], 90, 10),
        (["opening_mm"], [0], 10, 1),
    ],
)
def test_each_kind_of_stream_is_read_in_its_unit(labels, indices, wide, shut):
    reader = EyelidReader(labels)
    assert reader.indices == indices
    looks = [read(reader, *[value] * len(indices)) for value in (wide, shut, np.nan, 1e6, wide)]
    assert looks == [OPEN, CLOSED, UNSEEN, UNSEEN, OPEN]
    assert reader.read(np.empty((0, len(indices)))) == UNSEEN


@pytest.mark.parametrize("labels", [["x", "y"], ["pupil"], ["eyes closed"], ["a", "b", "c"], []])
def test_a_stream_without_the_opening_is_refused(labels):
    with pytest.raises(RtsleepError, match=r"eye_openness.*EyelidAperture.*eye_aspect_ratio"):
        EyelidReader(labels)


@pytest.mark.parametrize(("label", "shut"), [(NEON[3], 2), ("ear", 0.1), ("opening", 0.2)])
def test_eyes_that_stay_shut_never_come_to_read_as_open(label, shut):
    reader, random = EyelidReader([label]), np.random.default_rng(0)
    levels = shut * np.linspace(0.1, 1.5, 2000)
    looks = {reader.read(level * random.uniform(0.5, 1.5, (25, 1))) for level in levels}
    assert looks == {CLOSED}


def test_a_blink_or_a_brief_loss_leaves_the_eyes_open():
    reader = EyelidReader(["eye_aspect_ratio"])
    assert reader.read(np.array([0.3] * 30 + [0.05] * 10 + [np.nan] * 10)[:, None]) == OPEN

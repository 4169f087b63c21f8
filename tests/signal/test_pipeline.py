"""What the stages do together: across chunks, gaps and markers that come late."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsleep.features.base import Band
from rtsleep.signal.blanking import Blanks
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.frames import Grid
from rtsleep.signal.pipeline import Pipeline
from tests.faults import eeg
from tools.validation.interference import heart, line, together

BAND = Band(0.3, None, 2)
INTERFERENCE = together(line(22, 40), heart(100, 70, 0.03))


def spoiled(seconds, rate):
    samples = eeg("W", seconds, rate)
    return (samples + INTERFERENCE(np.arange(len(samples)) / rate))[:, None]


def plain(frames):
    return [
        (f.number, f.fault, f.quality, f.blanking, f.suspect, np.array(f.window).tolist())
        for (f,) in frames
    ]


def frames_after_marker(samples, rate, stimulus, announced, cuts=()):
    """What is said of the samples from `announced` on, if the marker comes just before them."""
    blanks = Blanks(rate, settle_seconds=1.0)
    pipeline = Pipeline(rate, BAND, ["eeg"], blanks=blanks)
    pieces = np.split(samples[:announced], sorted(round(cut * announced) for cut in cuts))
    list(pipeline.follow((0, piece) for piece in pieces))
    pipeline.rewind(Grid(rate).frames_in(blanks.add(*stimulus).start))
    return [frames for frames in pipeline.push(samples[announced:]) if not frames[0].again]


@settings(max_examples=12)
@given(
    st.sampled_from([100.5, 256]),
    st.tuples(st.floats(0, 100), st.sampled_from([0.001, 0.4, 3, 40])),
    st.floats(0, 59),
    st.lists(st.floats(0, 1), max_size=6),
)
def test_after_a_late_marker_all_is_as_if_it_had_come_on_time(rate, stimulus, late, cuts):
    samples, announced = spoiled(180, rate), round((stimulus[0] + late) * rate)
    on_time = frames_after_marker(samples, rate, stimulus, 0)
    after = frames_after_marker(samples, rate, stimulus, announced, cuts)
    since = Grid(rate).frames_in(announced) + 1  # the first may only tell of a fault's end
    assert plain(f for f in after if f[0].number > since) == plain(
        f for f in on_time if f[0].number > since
    )


def test_chunking_does_not_matter_for_a_marker_too_late_to_undo():
    samples, arguments = spoiled(240, 128), (128, (20, 110), 200 * 128)
    whole, chunked = (frames_after_marker(samples, *arguments, cuts) for cuts in ((), (0.1, 0.9)))
    assert plain(whole) == plain(chunked)


def test_a_gap_just_after_a_late_marker_loses_and_repeats_no_frame():
    samples, blanks = spoiled(120, 128), Blanks(128, settle_seconds=1.0)
    pipeline = Pipeline(128, BAND, ["eeg"], blanks=blanks)
    frames = list(pipeline.push(samples[: 50 * 128]))
    pipeline.rewind(Grid(128).frames_in(blanks.add(45, 0.001).start))
    frames += pipeline.follow([(3, samples[50 * 128 + 3 :])])
    told = [frame for (frame,) in frames if not frame.again]
    assert [frame.number for frame in told] == sorted({frame.number for frame in told})
    assert [frame.number for frame in told if frame.fault == "gap"] == [101]
    assert [frame.quality for frame in told if frame.epoch is not None] == ["ok", "gap", "ok", "ok"]


def test_markers_that_are_always_late_take_bounded_memory():
    blanks, samples = Blanks(128, settle_seconds=1.0), eeg("W", 300, 128)[:, None]
    pipeline, sizes = Pipeline(128, BAND, ["eeg"], blanks=blanks), []
    tracemalloc.start()
    for second in range(0, 900, 10):
        list(pipeline.push(samples[second % 300 * 128 :][: 10 * 128]))
        pipeline.rewind(Grid(128).frames_in(blanks.add(second + 9, 0.001).start))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[60:]) < max(sizes[15:30]) + 200_000


@pytest.mark.parametrize("rate", [100.5, 199.8, 487.5])
@pytest.mark.parametrize("missing", [1, 37, 1234])
def test_after_a_gap_the_windows_keep_their_place_in_time(rate, missing):
    samples = eeg("N2", 90, rate)
    frames = Pipeline(rate, BAND, ["eeg"]).follow([(missing, samples[missing:, None])])
    whole = Conditioner(rate, BAND).push(samples[None])[1][0]
    (last,) = [frame for (frame,) in frames if frame.epoch == 1]
    np.testing.assert_allclose(last.window[0], whole[3000:6000], atol=1e-3)

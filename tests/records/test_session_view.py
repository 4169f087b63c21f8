"""The one model of a session, and what it hides when it is blinded."""

from dataclasses import replace

import numpy as np

from rtsleep.files.stimuli import SessionStimulus
from rtsleep.records.session_view import SessionView
from rtsleep.stager import EpochScore
from tests.report.pages import at
from tools.simulation.made_up import Run, write_session

START = at("02T10:00+01:00")


def block(onset, seconds, label="active", electrical=True):
    return SessionStimulus(onset, seconds, label, electrical, "open", "awake", seconds)


def test_the_gate_of_a_run_that_was_killed_is_open_until_its_last_score(tmp_path):
    runs = [Run(START, ["N2", "W", "W", "W"]), Run(at("02T11:00+01:00"), ["N2"] * 2)]
    view = SessionView.read(write_session(tmp_path / "s", runs))
    assert view.open_spans == [(60, 120)]
    assert [len(run.own(view.scores)) for run in view.runs] == [4, 2]


def test_blinded_the_two_arms_are_one_view(tmp_path):
    def arm(label, electrical, under_it):
        run = Run(START, ["W"] * 4 + under_it + ["W"] * 4, blinks=[2] * 11)
        stimuli = [(130, 60, label, electrical, "open")]
        folder = write_session(tmp_path / label, [run], stimuli=stimuli)
        return replace(SessionView.read(folder, blinded=True), folder=None)

    active, sham = arm("active", True, ["?", "?", "W"]), arm("sham", False, ["W", "N2", "W"])
    assert vars(active) == vars(sham)
    assert "".join(score.stage for score in sham.scores) == "WWWW???WWWW"
    assert (sham.scores[5].quality, sham.scores[5].blinks) == ("stimulus", None)
    assert sham.open_spans == [(30, 120), (240, 330)]
    assert SessionView.read(tmp_path / "sham").stimuli[0].label == "sham"


def test_the_signal_is_masked_from_a_start_until_it_has_settled():
    view = SessionView(blinded=True, settle_seconds=2)
    for stimulus in (block(7000, 0), block(10, 3600, "sham", False), block(7001, 0)):
        view.add_stimulus(stimulus)
    assert view.masks() == [(9.5, 3612.5), (6999.5, 7003.5)]
    assert view.masks(3600, 3630) == [(9.5, 3612.5)]
    assert np.isnan(view.masked(np.ones(300), 3600, 10)).nonzero()[0].tolist() == [*range(125)]
    assert np.isnan(view.masked(np.ones(100), 0, 10)).nonzero()[0].tolist() == [*range(95, 100)]
    view.keep_between(3611, np.inf)
    assert view.masks(3611, 3630)
    assert not replace(view, blinded=False).masks()


def test_a_live_view_takes_back_what_lies_under_a_stimulus_that_is_announced_late():
    view = SessionView(blinded=True, settle_seconds=1, open_spans=[(0, 20), (30, 95)])
    scores = [EpochScore(n, 30.0 * n, "W", 0.99, "ok", "open", "awake") for n in range(6)]
    for score in scores[:3]:
        view.add_score(score)
        view.spectra[score.epoch] = np.ones(3)
    view.add_stimulus(block(70, 60, "sham", False))
    for score in scores[3:]:
        view.add_score(score)
    assert "".join(score.stage for score in view.scores) == "WW???W"
    assert (list(view.spectra), view.open_spans) == ([0, 1], [(0, 20), (30, 69.5)])

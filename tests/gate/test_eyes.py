import numpy as np
import pytest

from rtsleep.config import GateSettings
from rtsleep.gate.eyes import EyeWitness, eye_objections, thresholds
from rtsleep.gate.reasons import Cause
from rtsleep.signal.eyelids import EyelidReader, Eyelids

SETTINGS = GateSettings()
USUAL, LOWERED = (SETTINGS.open_threshold, SETTINGS.close_threshold), (0.5, 0.5)
EASIER_TO_KEEP = (SETTINGS.open_threshold, 0.5)


class Eyes:
    def __init__(self, **watched):
        self.witness, self.now = EyeWitness(), 0.0
        self.witness.watch(**watched)

    def go_on(self, seconds, lids=None, *, blinks=0, quality="ok", hidden=False):
        """Give the objections and the thresholds at the end. The blinks come at the start."""
        for frame in range(round(2 * seconds)):
            self.now += 0.5
            self.witness.blinks(self.now, int(frame < blinks), quality, hidden)
            if lids:
                self.witness.eyelids(self.now, Eyelids(lids))
        evidence = self.witness.evidence
        causes = [reason.cause for reason in eye_objections(evidence, self.now)]
        return causes, thresholds(SETTINGS, evidence, self.now)


def test_eyes_that_are_not_watched_change_nothing():
    assert Eyes().go_on(100) == ([], USUAL)


def test_one_blink_lifts_the_objection_and_three_agree():
    eyes = Eyes(electrodes=True)
    assert eyes.go_on(10) == ([Cause.NO_BLINKS], USUAL)
    assert eyes.go_on(10, blinks=2) == ([], EASIER_TO_KEEP)
    assert eyes.go_on(49, blinks=1) == ([], LOWERED)
    assert eyes.go_on(3) == eyes.go_on(7) == ([], EASIER_TO_KEEP)
    assert eyes.go_on(3) == ([Cause.NO_BLINKS], USUAL)


def test_time_under_a_train_does_not_count_against_blinks():
    eyes = Eyes(electrodes=True)
    eyes.go_on(10, blinks=3)
    assert eyes.go_on(120, hidden=True) == eyes.go_on(15) == ([], LOWERED)
    assert eyes.go_on(40) == ([Cause.NO_BLINKS], USUAL)


def test_open_eyelids_need_no_blinks_and_agree_once_they_have_lasted():
    eyes = Eyes(electrodes=True, tracker=True)
    assert eyes.go_on(10, "open") == ([], EASIER_TO_KEEP)
    assert eyes.go_on(60, "open") == eyes.go_on(3, "closed") == ([], LOWERED)
    assert eyes.go_on(3, "closed") == ([Cause.EYES_CLOSED], USUAL)
    assert eyes.go_on(10, "open") == ([], EASIER_TO_KEEP)


def test_lasting_closure_objects_despite_blinks_and_flickers():
    eyes = Eyes(electrodes=True, tracker=True)
    eyes.go_on(30, "open")
    eyes.go_on(5, "closed")
    for _ in range(5):
        assert eyes.go_on(3, "closed", blinks=3) == ([Cause.EYES_CLOSED], USUAL)
        assert eyes.go_on(0.5, "open") == ([Cause.EYES_CLOSED], USUAL)


@pytest.mark.parametrize(("lids", "quality"), [("unseen", "ok"), (None, "ok"), ("open", "flat")])
def test_neither_source_stands_in_for_one_that_has_failed(lids, quality):
    eyes = Eyes(electrodes=True, tracker=True)
    assert eyes.go_on(30, "open", blinks=5) == ([], LOWERED)
    assert eyes.go_on(6, lids, blinks=5, quality=quality) == ([Cause.EYES_FAILED], USUAL)


def test_a_real_camera_trace_objects_seldom_and_its_closures_joined_always(shared):
    trace = np.loadtxt(shared / "data/eyes/driver/subject2.camera.tsv", skiprows=1)[:, 1:]

    def objections(samples):
        eyes, reader = Eyes(tracker=True), EyelidReader(["eye_aspect_ratio"])
        looks = np.array_split(samples, len(samples) // 25)
        return [eyes.go_on(0.5, reader.read(look))[0] for look in looks]

    assert np.mean([bool(causes) for causes in objections(trace)]) < 0.02
    deepest = trace[trace[:, 0] <= np.quantile(trace, 0.005)]
    closing = objections(np.concatenate([trace[:500], np.resize(deepest, (5000, 1))]))
    assert closing[19] == []
    assert all(causes == [Cause.EYES_CLOSED] for causes in closing[30:])

import time
from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtGui import QImage

from rtsleep.gate.eyes import EyeEvidence
from rtsleep.gate.reasons import Cause, Reason
from rtsleep.signal.eyelids import Eyelids
from rtsleep.ui.parts import theme
from rtsleep.ui.parts.signs import Eye, Sign, flag_face
from tests.ui.bedside.test_window import BEGAN, score, status

NOW = 500.0
BLINKING = EyeEvidence(has_electrodes=True, blinks=(NOW - 9,))
TRACKED = EyeEvidence(has_tracker=True, eyelids=Eyelids.OPEN, opened_at=NOW, seen_at=NOW)


def seeing(eyes, trouble=""):
    return status(trouble, eyes=eyes, eyes_at=NOW)


@pytest.mark.parametrize(
    ("eyes", "shown"),
    [
        (EyeEvidence(), None),
        (BLINKING, Eye.BLINKS_SEEN),
        (BLINKING._replace(blinks=(NOW - 9, NOW - 0.4)), Eye.BLINK),
        (BLINKING._replace(blinks=(NOW - 0.3, NOW - 0.2, NOW - 0.1)), Eye.BLINKS_SEEN),
        (BLINKING._replace(blinks=(NOW - 90,)), Eye.NO_BLINKS),
        (BLINKING._replace(quality="flat"), Eye.UNWATCHED),
        (TRACKED, Eye.OPEN),
        (TRACKED._replace(eyelids=Eyelids.CLOSED, opened_at=NOW - 30), Eye.CLOSED),
        (EyeEvidence(has_tracker=True), Eye.UNWATCHED),
    ],
)
def test_the_left_sign_stays_one_word_with_a_small_eye(showing, eyes, shown):
    face = showing(BEGAN, score(0), seeing(eyes)).flag.face
    assert (face.word, face.eye) == ("AWAKE", shown)


def test_old_evidence_never_looks_like_open_eyes_but_a_tracker_sees_through_a_stimulus(showing):
    hidden = Reason(Cause.STIMULATING)
    assert showing(BEGAN, seeing(BLINKING, hidden)).flag.face.eye is Eye.UNWATCHED
    assert showing(seeing(BLINKING, Reason(Cause.STALLED))).flag.face.eye is Eye.UNWATCHED
    assert showing(seeing(TRACKED, hidden)).flag.face.eye is Eye.OPEN
    silent = replace(seeing(TRACKED), sent_at=time.monotonic() - 3)
    assert showing(silent).flag.face.eye is Eye.UNWATCHED


def test_the_eyes_differ_in_shape_without_their_colours_or_captions(qtbot):
    def ink(eye):
        qtbot.addWidget(sign := Sign(flag_face("W", "")._replace(eye=eye), 110))
        sign.resize(560, 176)
        image = sign.grab().toImage().convertToFormat(QImage.Format.Format_Grayscale8)
        pixels = np.frombuffer(image.bits().asstring(image.sizeInBytes()), np.uint8)
        return pixels.reshape(image.height(), -1)[10:105, 445:550] > 80

    theme.application()
    shapes = [ink(eye) for eye in Eye if eye is not Eye.BLINKS_SEEN]
    for place, shape in enumerate(shapes):
        assert all((shape != other).sum() > 200 for other in shapes[:place])


def test_the_history_has_a_lane_only_for_what_was_watched(showing):
    def drawn(*scores):
        window = showing(*scores)
        window.past.night.draw(window.history.record.parts, [])
        lines = window.past.night.eyes.items()
        return {name: line.getData()[1] for name, line in lines if line.getData()[1] is not None}

    assert drawn(BEGAN, score(0)) == {}
    lanes = drawn(*(replace(score(n), blinks=count) for n, count in enumerate((0, 1, None, 9), 1)))
    unknown, none, one, hidden, many = lanes.pop("Blinks")
    assert np.isnan([unknown, hidden]).all()
    assert (none + 0.2 < one < many < 0, lanes) == (True, {})
    lanes = drawn(replace(score(5), blinks=2, eyelids=0.8))
    assert lanes["Lids %"][-1] < none
    view = showing().past.epoch_view
    view.show_at(BEGAN.start.timestamp() + 160)
    assert "Blinks seen: 2. Eyelids open for 80% of the time." in view.details.text()

import json

import numpy as np
import pytest

from rtsleep import RtsleepError, score_file
from rtsleep.gate.reasons import Cause
from rtsleep.live.amplifier.probe import look_at_eyes
from rtsleep.live.events import Began, Samples
from rtsleep.live.running.checkup import judge_eyes
from rtsleep.records.session import MANIFEST, Session
from rtsleep.signal.channels import Channel, choose_eyes
from rtsleep.signal.synthetic import synthetic_eeg, synthetic_eyes

EEG, EYES = synthetic_eeg([("W", 7)], 128), synthetic_eyes([("W", 4), ("REM", 3)], 128)


def test_a_session_keeps_the_eyes_and_is_rescored_the_same(bed, amplifier, tmp_path, caplog):
    folder, source = tmp_path / "session", amplifier(labels=["Fp1", "O1", "C3"])
    scorer = bed(folder=folder, channel="C3", eyes="Fp1-C3")
    source.await_listener()
    source.send(np.column_stack([EYES + EEG, 0 * EEG, EEG]))
    published = [(score["blinks"], score["gate"]) for score in scorer.scores(7)]
    scorer.close()
    stored = Session(folder)
    for scores in (stored.scores(), score_file(folder), score_file(folder / "eeg.edf")):
        assert [(score.blinks, score.gate) for score in scores] == published
    assert (published[3][0] >= 4, published[3][1]) == (True, "open")
    assert scores[-1].reason.cause is Cause.NO_BLINKS
    (run,) = stored.runs
    assert (run["channels"], run["signals"], run["eyes"]) == (["C3", "Fp1"], ["C3"], ["Fp1-C3"])
    assert [event.signals for event in scorer.events if isinstance(event, Began)] == [("C3",)]
    assert {event.values.shape[1] for event in scorer.events if isinstance(event, Samples)} == {1}

    assert "tracker" not in caplog.text
    run["config"]["input"]["eyes_stream"] = "camera"
    (folder / MANIFEST).write_text(json.dumps(stored.manifest))
    table = folder / "scores.csv"
    table.write_text(table.read_text().replace(",,,true\n", ",0.75,,true\n"))
    assert [score.eyelids for score in score_file(folder)] == [0.75] * 7
    assert "ignores the eyelids of 'camera'" in caplog.text


def test_doctor_tells_of_each_eye_signal_and_needs_one_good():
    channels = [Channel("Fp1", "V", 128), Channel("Fp2", "V", 128)]
    values = np.column_stack([EYES, 0 * EYES])[: 10 * 128] / 1e6

    def verdict(*eyes):
        return judge_eyes(look_at_eyes(choose_eyes(channels, "it", eyes), values))

    assert "showed 0" not in verdict("Fp1")
    assert "Fp1 is good" in verdict("Fp1", "Fp2")
    assert "Fp2 is left out" in verdict("Fp1", "Fp2")
    with pytest.raises(RtsleepError, match=r"No electrode sees the eyes.*--eyes"):
        verdict("Fp2")

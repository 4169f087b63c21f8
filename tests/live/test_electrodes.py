"""Several electrodes on a real stream: markers, the session, and a look before the start."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rtsleep import RtsleepError, score_file
from rtsleep.config import Config
from rtsleep.live.amplifier.probe import look_at_electrodes
from rtsleep.live.running.checkup import judge_electrodes
from rtsleep.records.session import Session, eeg_files
from rtsleep.report.sources import gather
from rtsleep.signal.channels import Channel, choose_montage
from tests.faults import eeg
from tests.live.fixtures import Bed
from tools.simulation.rig import wait_for

RELEASED_SESSION = Path(__file__).parents[1] / "stored/session-1"


def test_a_released_session_goes_on_with_three_electrodes_of_which_two_fail(
    amplifier, name, tidy, tmp_path
):
    folder = Path(shutil.copytree(RELEASED_SESSION, tmp_path / "session"))
    released = Session(folder).scores()
    samples = np.column_stack([eeg("W", 180, 128, seed) for seed in range(3)])
    samples[100 * 128 :, 0] = 0
    samples[110 * 128 :, 1] = np.random.default_rng(0).normal(0, 50_000, 70 * 128)
    source, bed = amplifier(labels=["C4", "C3", "Fz"]), tidy(Bed(name, folder))
    source.await_listener()
    source.send(samples)
    markers = bed.scores(6)
    assert [marker["electrodes"] for marker in markers] == [["C4", "C3", "Fz"]] * 3 + [["Fz"]] * 3
    assert {(marker["stage"], marker["gate"]) for marker in markers[1:]} == {("W", "open")}
    uses = ["left out", "left out", "in use"]
    wait_for(lambda: [state.use for state in bed.loop.status.electrodes] == uses)
    bed.close()

    stored, again = Session(folder).scores(), score_file(folder)
    assert stored[:3] == released
    assert [(s.stage, s.electrodes) for s in again[3:]] == [
        (s.stage, s.electrodes) for s in stored[3:]
    ]
    assert [s.p_wake for s in again[3:]] == pytest.approx([s.p_wake for s in stored[3:]], abs=0.01)
    assert len(eeg_files(folder)) <= 4
    assert gather(folder, Config()).spectra[-1].max() > 0  # not the dead one's


def doctor_says(*columns):
    channels = [Channel(label, "uV", 256) for label in ("C4", "C3")]
    montage = choose_montage(channels, "it")
    return judge_electrodes(look_at_electrodes(montage, ["eeg"], np.column_stack(columns)))


def test_doctor_is_content_with_one_good_electrode_and_names_the_other():
    awake = eeg("W", 10)
    assert doctor_says(0 * awake, awake).startswith("it would use C3, whose signal is good; C4 is")
    with pytest.raises(RtsleepError, match=r"flat.*no other electrode is good"):
        doctor_says(0 * awake, 0 * awake)

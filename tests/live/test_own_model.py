from pathlib import Path

from rtsleep import RtsleepError, load_model
from tools.simulation.rig import wait_for


def test_a_patients_model_does_not_run_on_other_electrodes(bed, amplifier):
    amplifier()
    model = load_model(Path(__file__).parents[1] / "stored/model-personal-1.rtsleep")
    scorer = bed(model=model, listen=False)
    wait_for(lambda: scorer.error)
    assert isinstance(scorer.error, RtsleepError)
    assert "was calibrated on O1, Synthetic EEG, not" in str(scorer.error)

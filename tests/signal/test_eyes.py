from rtsleep.signal.eyes import BlinkDetector
from rtsleep.signal.synthetic import synthetic_eyes


def test_the_made_up_patient_blinks_only_in_wake():
    signal = synthetic_eyes([("W", 2), ("N2", 2), ("N3", 2), ("REM", 2)], 250)
    frames = BlinkDetector(250, 1).push(signal[:, None])
    blinks = [at for frame in frames for at in frame.blinks]
    assert len(blinks) >= 10
    assert max(blinks) < 60
    assert {frame.quality for frame in frames} == {"ok"}

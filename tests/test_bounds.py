"""No kernel reads or writes outside an array: numba checks every index here, which it cannot afford
to at the bedside.
"""

import os
import subprocess
import sys

CODE = """
import numpy as np
from rtsleep import Scorer, load_model
from rtsleep.features import entropy, similarity, temporal, visibility
from rtsleep.features.sets import feature_set
from rtsleep.scorer import warm_up
from rtsleep.signal.abnormal import describe
from rtsleep.signal.synthetic import synthetic_eeg

np.seterr(all="ignore")
random = np.random.default_rng(0)

def awkward(length):
    noise, ramp = random.normal(0, 20, length), np.linspace(-100, 100, length)
    signals = [noise, noise.round(-2), 0 * ramp, ramp, ramp**2, 1e30 * noise]
    for value in (np.nan, np.inf, 1e4):
        for place in (0, length // 2, -1):
            signals.append(noise.copy())
            signals[-1][place] = value
    return signals

for window in awkward(1000):
    describe(window)
for name in ("spectral", "jain2021", "ganesan2020-both", "cai2021", "diykh2016-12", "xia2023-2"):
    features = feature_set(name)
    for signal in awkward(3000):
        if name == "spectral" or np.isfinite(signal).all():
            features.compute(np.tile(signal, (len(features.kinds), 1)))
for length in (3, 8, 33, 64, 65, 129):
    for signal in awkward(length):
        visibility.visibility_degrees(signal)
        visibility.penetrable_degrees(signal)
        entropy.approximate_entropy(signal, 1.0)
        entropy.dispersion_entropy(signal)
        similarity.graph_structure(signal, 1.0)
        temporal.autoregression(signal)
        temporal.higuchi_dimension(signal)
        temporal.warping_distance(signal, signal[:2])

load_model("jain2021")
warm_up(load_model())
for rate in (100, 128, 199.8, 1000):
    scorer = Scorer(rate, load_model())
    for second in range(40, 100, 3):
        scorer.blank(second, 0.01)
    scorer.blank(110, 7)
    eeg = synthetic_eeg([("W", 5)], round(rate))
    for samples in (eeg, *awkward(round(11 * rate)), eeg):
        for part in np.split(samples, np.sort(random.integers(0, len(samples), 12))):
            scorer.push(part)
        scorer.skip(int(random.integers(0, 3) * random.integers(1, rate)))
"""


def test_no_kernel_leaves_its_arrays_on_short_flat_huge_or_broken_signals():
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    command = [sys.executable, "-c", CODE]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr

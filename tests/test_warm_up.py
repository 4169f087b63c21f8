"""A kernel that compiles in the middle of a run stalls the scorer for seconds."""

import subprocess
import sys

CODE = """
import sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from rtsleep import Scorer, load_model
from rtsleep.scorer import warm_up
from rtsleep.signal.synthetic import NIGHT, synthetic_eeg

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("rtsleep")]
    kernels = [k for module in modules for k in vars(module).values() if isinstance(k, Dispatcher)]
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

warm_up(load_model())
before = loaded()
assert before
for rate in (100, 256):
    night = synthetic_eeg(NIGHT, rate)
    seconds = np.arange(len(night)) / rate
    line = 40 * np.sin(2 * np.pi * 16.7 * seconds) * (seconds % 600 > 400)
    heart = 80 * np.exp(-(((seconds % 0.9 - 0.4) / 0.015) ** 2)) * (seconds > 900)
    scorer = Scorer(rate, load_model())
    for part in np.array_split(night + line + heart, 500):
        scorer.push(part)
    scorer = Scorer(rate, load_model())
    for second in [*range(100, 160), *range(1000, 1060)]:
        scorer.blank(second, 0.01)
    scorer.blank(200, 30)
    scorer.push(np.column_stack([night + heart, night, 0 * night]))
print(*loaded() - before, end="")
"""


def test_a_night_with_interference_and_stimuli_needs_no_kernel_that_warming_up_left_out():
    assert subprocess.check_output([sys.executable, "-c", CODE], text=True) == ""

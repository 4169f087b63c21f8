"""The gate as a live user sees it."""

import numpy as np

from rtsleep import Gate, Scorer


def open_by_second(samples, rate, model="default", **settings):
    """Whether the gate is open after 0, 1, 2... seconds of `samples`."""
    scorer, states = Scorer(rate, model, gate=Gate(**settings)), [False]
    for second in range(1, len(samples) // rate + 1):
        scorer.push(samples[(second - 1) * rate : second * rate], now=second)
        states.append(scorer.gate.state(second).is_open)
    return np.array(states)

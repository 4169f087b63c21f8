"""A laboratory's own model. This toy calls EEG wake if it has been fast for a minute or so.

Try it on a recording: python examples/own_model.py night.edf
To run it live, copy it into rtsleep's own-models folder, and give --model own_model.
"""

import sys

import numpy as np

import rtsleep

RATE = 128  # load your network's weights here, once


def predict(microvolts, memory):
    """30 s of one electrode, and what this returned as its memory an epoch ago, or None."""
    power = np.abs(np.fft.rfft(microvolts)) ** 2
    hertz = np.fft.rfftfreq(len(microvolts), 1 / RATE)
    fast = np.log(power[(hertz >= 8) & (hertz < 30)].sum() / power[hertz < 8].sum())
    trailing = fast if memory is None else (fast + memory) / 2
    p_wake = 1 / (1 + np.exp(-10 * (min(fast, trailing) + 1.9)))
    return [p_wake, 1 - p_wake], trailing


model = rtsleep.outside_model("toy", predict, sampling_frequency=RATE, classes=["W", "SLEEP"])

if __name__ == "__main__":
    for score in rtsleep.score_file(sys.argv[1], model=model):
        print(score.onset, score.stage, score.gate)

"""A patient whose EEG keeps coming on a real stream."""

import threading

import numpy as np

from tests.faults import eeg

ELECTRODES, RATE = ("C3", "C4"), 128
_HURRY = 150  # times real time


class Sleeper:
    """Sends EEG of its `state` in real time, or faster while it has seconds to `hurry` through."""

    def __init__(self, amplifier):
        self.state, self.dead, self.hurry = "W", [], 0
        self._amplifier, self._done = amplifier, threading.Event()
        self._eeg = {
            state: np.column_stack([eeg(state, 1800, RATE, seed) for seed in (0, 1)])
            for state in ("W", "N2", "N3")
        }
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def close(self):
        self._done.set()
        self._thread.join()

    def _send(self):
        second = 0
        while not self._done.is_set():
            samples = self._eeg[self.state][second % 1800 * RATE :][:RATE].copy()
            samples[:, [ELECTRODES.index(name) for name in self.dead]] = 0
            if self.hurry > 0:
                self._amplifier.send(samples, pace=_HURRY, chunk=RATE)
                self.hurry -= 1
            else:
                self._amplifier.send(samples, pace=1)
            second += 1

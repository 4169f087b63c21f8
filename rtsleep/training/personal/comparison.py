"""How a model does on the held-out checks, with its electrodes pooled and the real gate."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from rtsleep.config import GateSettings
from rtsleep.gate import Gate
from rtsleep.models.pooling import pool
from rtsleep.signal.faults import OK
from rtsleep.stager import stage_of
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE, is_sleep
from rtsleep.training.personal.checks import Checks
from rtsleep.trust.proposal import Figures

#: The gate is run through this many epochs before a check, beyond those that confirm wake.
_RUN_UP = 4


class Comparison:
    """`follows_a_gap` and each array of `checks` have a value for every epoch."""

    def __init__(self, checks: Checks, follows_a_gap: np.ndarray, gate: GateSettings) -> None:
        self._checks, self._follows_a_gap, self._gate = checks, follows_a_gap, gate

    def figures(
        self,
        classes: Sequence[str],
        good: Sequence[np.ndarray],
        probabilities: Sequence[Sequence[np.ndarray]],
    ) -> Figures:
        """`good` has an entry for each electrode, and `probabilities` one for each block of it."""
        stages = np.full(len(self._follows_a_gap), UNSCORED, "U5")
        is_open = np.zeros(len(stages), bool)
        for number, block in enumerate(self._checks.blocks()):
            own = [by_block[number] for by_block in probabilities]
            for row, stage, gate_open in self._score(block, classes, good, own):
                if block[row]:
                    stages[row], is_open[row] = stage, gate_open
        awake, asleep = self._checks.states
        return Figures(
            wake_found=float(np.mean(stages[awake] == WAKE)),
            sleep_found=float(np.mean([is_sleep(stage) for stage in stages[asleep]])),
            open_in_sleep=float(is_open[asleep].mean()),
            open_in_wake=float(is_open[awake].mean()),
        )

    def _score(
        self,
        block: np.ndarray,
        classes: Sequence[str],
        good: Sequence[np.ndarray],
        probabilities: Sequence[np.ndarray],
    ) -> list[tuple[int, str, bool]]:
        """Each epoch of the block and its run-up: its row, its stage, and the gate at its end."""
        run_up = _RUN_UP + int(self._gate.confirm_seconds // EPOCH_SECONDS)
        wanted = np.convolve(block, np.ones(run_up + 1))[run_up:] > 0
        gate, scored = Gate(**asdict(self._gate)), []
        for row in np.flatnonzero(wanted).tolist():
            now = float((row + 1) * EPOCH_SECONDS)
            if self._follows_a_gap[row]:
                gate = Gate(**asdict(self._gate))
            heard = [
                own[row] for own, is_good in zip(probabilities, good, strict=True) if is_good[row]
            ]
            stage, p_wake = UNSCORED, None
            if heard:
                pooled = pool(heard).tolist()
                stage, p_wake = stage_of(dict(zip(classes, pooled, strict=True))), pooled[0]
            gate.signal(now, since=now - EPOCH_SECONDS)
            gate.epoch(now, stage, p_wake, OK)
            scored.append((row, stage, gate.state(now).is_open))
        return scored

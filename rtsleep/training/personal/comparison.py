"""How a model does on the held-out checks, with its electrodes pooled and the real gate."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from rtsleep.config import GateSettings
from rtsleep.gate import Gate
from rtsleep.models.pooling import pool
from rtsleep.signal.faults import OK
from rtsleep.stager import stage_of
from rtsleep.stages import EPOCH_SECONDS, UNSCORED, WAKE, is_sleep
from rtsleep.training.personal.checks import Checks
from rtsleep.training.personal.eyes import Eyes
from rtsleep.trust.proposal import Figures

#: The gate is run through this many epochs before a check, beyond those that confirm wake.
_RUN_UP = 4


class Comparison:
    """`follows_a_gap` and each array of `checks` and `eyes` have a value for every epoch."""

    def __init__(
        self, checks: Checks, follows_a_gap: np.ndarray, gate: GateSettings, eyes: Eyes
    ) -> None:
        self._checks, self._follows_a_gap = checks, follows_a_gap
        self._gate, self._eyes = gate, eyes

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
            for row, now, gate in self._follow(block):
                heard = [each[row] for each, is_good in zip(own, good, strict=True) if is_good[row]]
                stage, p_wake = UNSCORED, None
                if heard:
                    pooled = pool(heard).tolist()
                    stage, p_wake = stage_of(dict(zip(classes, pooled, strict=True))), pooled[0]
                gate.epoch(now, stage, p_wake, OK)
                if block[row]:
                    stages[row], is_open[row] = stage, gate.state(now).is_open
        awake, asleep = self._checks.states
        return Figures(
            wake_found=float(np.mean(stages[awake] == WAKE)),
            sleep_found=float(np.mean([is_sleep(stage) for stage in stages[asleep]])),
            open_in_sleep=float(is_open[asleep & self._eyes.alike].mean()),
            open_in_wake=float(is_open[awake & self._eyes.alike].mean()),
        )

    def eyes_agree(self) -> np.ndarray:
        """The epochs, in and just before the checks, at whose end the eyes plainly showed wake."""
        agree = np.zeros(len(self._follows_a_gap), bool)
        for row, now, gate in self._follow(self._checks.marked):
            agree[row] = gate.eyes.evidence.agree(now)
        return agree

    def _follow(self, block: np.ndarray) -> Iterator[tuple[int, float, Gate]]:
        """The row and end of each epoch in the block or its run-up, and a gate to score it."""
        run_up = _RUN_UP + int(self._gate.confirm_seconds // EPOCH_SECONDS)
        wanted = np.convolve(block, np.ones(run_up + 1))[run_up:] > 0
        gate = Gate(**asdict(self._gate))
        for row in np.flatnonzero(wanted).tolist():
            now = float((row + 1) * EPOCH_SECONDS)
            if self._follows_a_gap[row]:
                gate = Gate(**asdict(self._gate))
            gate.signal(now, since=now - EPOCH_SECONDS)
            self._eyes.tell(gate.eyes, row, now)
            yield row, now, gate

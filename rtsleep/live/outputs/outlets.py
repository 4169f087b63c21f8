"""The gate and stage outlets of one bed."""

import json
import time
import uuid
from typing import Any

from rtsleep.errors import RtsleepError
from rtsleep.files.scores import score_fields
from rtsleep.gate import GateState
from rtsleep.live import markers
from rtsleep.live.network import check_name, find_named, lsl
from rtsleep.scorer import EpochScore

_STAGES_KEPT = 360  # in hundreds of markers, for a receiver that falls behind


def claim_bed(bed: str) -> None:
    """Refuse a bed that already has a scorer: a stimulator could not tell the two apart."""
    if bed:
        check_name(bed, "--bed")
    if others := find_named(markers.for_bed(markers.GATE_STREAM, bed)):
        which = f"bed '{bed}'" if bed else "a bed with no ID"
        raise RtsleepError(
            f"A scorer for {which} is already running on {others[0].hostname()}; stop it, or give "
            "this one its own --bed."
        )


class Outlets:
    """Both outlets. A marker goes out only when it is pushed, so a hung scorer falls silent."""

    def __init__(self, bed: str) -> None:
        self.gate_name = markers.for_bed(markers.GATE_STREAM, bed)
        self._gate = self._open(self.gate_name)
        self._stage = self._open(markers.for_bed(markers.STAGE_STREAM, bed))

    @staticmethod
    def _open(name: str) -> Any:
        # A source ID of its own, so that no inlet slips over to another scorer by itself.
        info = lsl().StreamInfo(name, "Markers", 1, 0, "string", f"rtsleep-{uuid.uuid4()}")
        info.set_channel_labels(["marker"])
        return lsl().StreamOutlet(info, max_buffered=_STAGES_KEPT)

    def send_gate(self, state: GateState) -> None:
        self._gate.push_sample([markers.OPEN if state.is_open else markers.CLOSED + state.reason])

    def send_stage(self, score: EpochScore, replay: bool) -> None:
        rounded = {name: round(p, 6) for name, p in score.probabilities.items()}
        fields = {**score_fields(score), "probabilities": rounded, "replay": replay}
        self._stage.push_sample([json.dumps(fields)])

    def close(self) -> None:
        """Leave the last markers time to go out, and withdraw the streams."""
        if self._gate.have_consumers() or self._stage.have_consumers():
            time.sleep(0.25)
        del self._gate, self._stage

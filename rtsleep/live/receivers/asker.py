"""Asking a scorer for a stimulus. Nothing here blocks: the caller asks again until it is told."""

import uuid
from enum import Enum, auto

from rtsleep.files.stimulus_markers import Notice, write_notice
from rtsleep.live.outputs.status import read_status
from rtsleep.live.receivers.follower import Follower
from rtsleep.live.transport import markers
from rtsleep.live.transport.marker_streams import MarkerOutlet
from rtsleep.live.transport.network import Network


class Heard(Enum):
    """Who would hear a marker that was sent now."""

    NOBODY = auto()
    A_SCORER = auto()
    SOMEBODY = auto()  # but the bed has no status stream, and so nobody who can answer


class Asker:
    """Its outlet appears with the first stimulus, so that a script that only listens needs none."""

    def __init__(self, network: Network, bed: str | int | None) -> None:
        self._network, self._name = network, markers.for_bed(markers.STIMULUS_STREAM, bed)
        name = markers.for_bed(markers.STATUS_STREAM, bed)
        self.status = Follower(network, name, markers.SILENCE_SECONDS)
        self._outlet: MarkerOutlet | None = None

    def heard_by(self) -> Heard:
        outlet = self._open()
        if not self.status.is_followed:
            return Heard.SOMEBODY if outlet.is_heard else Heard.NOBODY
        status = read_status(self.status.newest())
        return Heard.A_SCORER if status and outlet.source in status.listening_to else Heard.NOBODY

    def ask(self, notice: Notice) -> str:
        """Gives the key to find the answer by."""
        self.tell(notice._replace(ask=(key := uuid.uuid4().hex)))
        return key

    def answer(self, key: str) -> str | None:
        """None while there is no answer. Then why not, which is empty for a grant."""
        status = read_status(self.status.newest())
        return dict(status.answers).get(key) if status else None

    def tell(self, notice: Notice) -> None:
        self._open().send(write_notice(notice))

    def withdraw(self) -> None:
        """End the outlet. The next is a new stream, to which the scorer connects afresh."""
        if self._outlet is not None:
            self._outlet.close()
        self._outlet = None

    def _open(self) -> MarkerOutlet:
        self._outlet = self._outlet or self._network.marker_outlet(self._name)
        return self._outlet

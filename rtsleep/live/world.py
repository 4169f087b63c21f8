"""All that the run loop touches outside itself. The simulation hands it another."""

from datetime import datetime

from rtsleep.config import SerialSettings
from rtsleep.live.amplifier.inlet import Inlet
from rtsleep.live.outputs.box import Box
from rtsleep.live.outputs.trigger import TriggerLine
from rtsleep.live.recording.disk import DiskQueue
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import Sighting


class World(Network):
    """The real one: the network, the calendar, the amplifier, the serial line and the disk."""

    def local_time(self) -> datetime:
        return datetime.now().astimezone()

    def eeg_inlet(self, stream: Sighting) -> Inlet:
        """Connect to an EEG stream. It blocks."""
        return Inlet(stream)

    def trigger_line(self, settings: SerialSettings) -> TriggerLine:
        return TriggerLine(Box(settings, self))

    def disk_queue(self, name: str) -> DiskQueue:
        return DiskQueue(name)

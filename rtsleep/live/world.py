"""All that the run loop touches outside itself. The simulation hands it another."""

from rtsleep.live.amplifier.connection import AmplifierSide
from rtsleep.live.outputs.publisher import OutputSide
from rtsleep.live.recording.recorder import RecordSide


class World(AmplifierSide, OutputSide, RecordSide):
    """The real one: the network, the amplifier, the serial line, the calendar and the disk."""

"""What is kept of a stream across reconnections."""

from rtsleep.config import Config
from rtsleep.gate import Gate
from rtsleep.live.amplifier.clock import StreamClock
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.models.model import Model
from rtsleep.scorer import Scorer
from rtsleep.signal.channels import choose_montage, split_channels
from rtsleep.signal.units import UnitConverter
from rtsleep.stages import EPOCH_SECONDS


class Source:
    """A stream's channels, unit, time and scorer."""

    def __init__(self, stream: StreamDescription, config: Config, model: Model, gate: Gate) -> None:
        self.description = stream
        rate, requested = stream.sampling_frequency, split_channels(config.input.channel)
        self.montage = choose_montage(
            stream.channels,
            f"the stream '{stream.name}'",
            requested,
            model.features.kinds,
            model.channels,
            config.input.unit,
        )
        self.units = UnitConverter(self.montage.channels, config.input.unit)
        self.clock, self.scorer = StreamClock(rate), Scorer(rate, model, gate=gate)
        self.position = 0  # how far the scorer has come
        self.heard_at: float | None = None
        self.first_epoch, self.first_onset = 0, 0.0

    @property
    def objection(self) -> str:
        """Why this stream cannot be trusted, or nothing."""
        if not (rate := self.clock.wrong_rate):
            return ""
        declared = self.description.sampling_frequency
        # Two figures, so that the gate's reason does not change with every estimate.
        return (
            f"the stream {'loses samples or ' if rate < declared else ''}runs at about "
            f"{float(f'{rate:.2g}'):g} Hz, not the {declared:g} Hz that it declares"
        )

    @property
    def due(self) -> float:
        """Seconds of signal until the next score."""
        return EPOCH_SECONDS - self.position / self.description.sampling_frequency % EPOCH_SECONDS

    def onset(self, now: float) -> float | None:
        """The session's time. It runs on while no samples come."""
        if self.heard_at is None:
            return None
        return self.first_onset + self.clock.seconds + now - self.heard_at

"""Which of a stream's channels are kept beside those that are scored, and in what unit."""

import numpy as np

from rtsleep.files.brainvision_headers import SAMPLE_TYPE
from rtsleep.live.amplifier.description import StreamDescription
from rtsleep.records.session_channels import (
    MICROVOLTS,
    NO_UNIT,
    TYPES,
    VOLTAGE_TYPES,
    StoredChannel,
    channel_type,
)
from rtsleep.signal.channels import Montage
from rtsleep.signal.voltage import microvolts_per
from rtsleep.stages import DAY_SECONDS

_SYMBOLS = {1e-3: "nV", 1: MICROVOLTS, 1e3: "mV", 1e6: "V"}


class OtherChannels:
    """As many as fit in `gb_per_day`, the most useful first. `indices` point into the stream's.

    An electrode that declares the same unit as a scored one is converted like it, since that unit
    was checked. It has no say in the check.
    """

    def __init__(self, stream: StreamDescription, montage: Montage, gb_per_day: float) -> None:
        types = [channel_type(channel) for channel in stream.channels]
        unused = [index for index in range(len(types)) if index not in montage.indices]
        unused.sort(key=lambda index: TYPES.index(types[index]))
        bytes_each = SAMPLE_TYPE.itemsize * stream.sampling_frequency * DAY_SECONDS
        most = int(gb_per_day * 1e9 / bytes_each)
        self.indices = sorted(unused[:most])
        self.left_out = [stream.channels[index].label for index in sorted(unused[most:])]
        self.channels: list[StoredChannel] = []
        self._factors = np.ones(len(self.indices))
        self._like_scored: dict[int, int] = {}
        scored_units = [channel.unit for channel in montage.channels]
        for column, index in enumerate(self.indices):
            label, unit = stream.channels[index].label, stream.channels[index].unit
            if types[index] == "TRIG":  # amplifiers often give every channel the EEG's unit
                unit = NO_UNIT
            elif types[index] in VOLTAGE_TYPES and unit in scored_units:
                self._like_scored[column], unit = scored_units.index(unit), MICROVOLTS
            elif types[index] in VOLTAGE_TYPES and (factor := microvolts_per(unit)):
                self._factors[column], unit = factor, MICROVOLTS
            elif factor := microvolts_per(unit):
                unit = _SYMBOLS[factor]
            self.channels.append(StoredChannel(label, unit or NO_UNIT, types[index]))

    def convert(self, values: np.ndarray, scored_factors: np.ndarray) -> np.ndarray:
        """From the stream's units to those of `channels`. Too large a value becomes infinite."""
        self._factors[list(self._like_scored)] = scored_factors[list(self._like_scored.values())]
        with np.errstate(over="ignore", invalid="ignore"):
            return (values * self._factors).astype(SAMPLE_TYPE)

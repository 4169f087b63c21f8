"""What a stream says of itself."""

from dataclasses import dataclass
from typing import Any

from rtsleep.config import InputSettings
from rtsleep.errors import RtsleepError
from rtsleep.limits import MAX_CHANNELS, MAX_FREQUENCY
from rtsleep.live.transport.liblsl import lsl
from rtsleep.models.model import Model
from rtsleep.signal.channels import Channel, Montage, choose_eyes, choose_montage, split_channels
from rtsleep.signal.conditioning import validate_frequency

#: Our replay's source ID starts with this. MNE-LSL's player uses the other.
REPLAY_SOURCE = "rtsleep-replay"
_PLAYERS = (REPLAY_SOURCE, "MNE-LSL")


@dataclass(frozen=True)
class StreamDescription:
    """`origin` is the host and source ID, which together tell one amplifier from another."""

    name: str
    origin: tuple[str, str]
    sampling_frequency: float
    channels: tuple[Channel, ...]
    replay: bool

    def montage_for(self, model: Model, settings: InputSettings) -> Montage:
        """The signals that would be read. The checks and the picker ask as the scorer does."""
        title = f"the stream '{self.name}'"
        montage = choose_montage(
            self.channels,
            title,
            split_channels(settings.channel),
            model.features.kinds,
            model.channels,
            settings.unit,
            most=model.most_electrodes,
        )
        if eyes := split_channels(settings.eyes):
            return montage.with_eyes(choose_eyes(self.channels, title, eyes, settings.unit))
        return montage


def is_replay(info: Any) -> bool:
    """Tell whether a stream is known to be a recording played back."""
    return info.source_id().startswith(_PLAYERS)


def check_sampled(info: Any) -> None:
    """Refuse a stream that is not numbers at a fixed rate."""
    name, rate = f"The stream '{info.name()}'", info.nominal_srate()
    if info.channel_format() == lsl().cf_string:
        raise RtsleepError(f"{name} carries text, not a signal; see rtsleep streams for others.")
    if not 1 <= rate <= MAX_FREQUENCY:
        has = f"a rate of {rate:g} Hz" if rate else "an irregular rate"
        raise RtsleepError(f"{name} has {has}; choose one with a fixed sampling rate.")
    if not 1 <= info.channel_count() <= MAX_CHANNELS:
        raise RtsleepError(f"{name} has {info.channel_count()} channels; send 1 to {MAX_CHANNELS}.")


def check_scorable(info: Any) -> None:
    """Refuse a stream that cannot be EEG for a model."""
    check_sampled(info)
    validate_frequency(info.nominal_srate(), f"The stream '{info.name()}'")


def describe_stream(info: Any, origin: tuple[str, str]) -> StreamDescription:
    """Read an inlet's full info. A search result has no labels."""
    rate, channels = info.nominal_srate(), []
    entry = info.desc().child("channels").child("channel")
    if entry.empty():  # Neuroelectrics leaves out <channels>
        entry = info.desc().child("channel")
    for number in range(1, info.channel_count() + 1):
        label, unit, kind = (_text(entry, key) for key in ("label", "unit", "type"))
        channels.append(
            Channel(label or _text(entry, "name") or f"Channel {number}", unit, rate, kind)
        )
        entry = entry if entry.empty() else entry.next_sibling("channel")
    return StreamDescription(info.name(), origin, rate, tuple(channels), is_replay(info))


def _text(entry: Any, key: str) -> str:
    return "" if entry.empty() else " ".join(entry.child_value(key).split())[:80]

"""The checks of `rtsleep doctor`. Each says what it found, or raises an error with the fix."""

import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rtsleep.config import Config
from rtsleep.errors import RtsleepError
from rtsleep.live.amplifier.inlet import Inlet, connect_now
from rtsleep.live.amplifier.probe import Look, look_at, look_at_electrodes, look_at_eyes, true_rate
from rtsleep.live.amplifier.timeline import RATE_TOLERANCE, Timeline
from rtsleep.live.outputs.box import Box
from rtsleep.live.recording.folder import session_folder
from rtsleep.live.transport.liblsl import lsl, own_config
from rtsleep.live.transport.marker_streams import StreamLostError
from rtsleep.live.transport.network import Network
from rtsleep.live.transport.search import search
from rtsleep.models.file import load_model
from rtsleep.scorer import warm_up
from rtsleep.signal.faults import ABNORMAL, FAULTS, FILTERS, OK

_LISTEN_SECONDS = 10
_LEAST_SECONDS = 2  # of signal, to judge its unit by
_NOTABLE_MAINS = 3  # µV
_MOST_VALUES = 2**24
_LEAST_FREE_BYTES = 2**29
_FIREWALL = (
    "allow UDP port 16571 and TCP and UDP ports 16572-16604 in the firewall, or list the "
    "amplifier's computer under network.known_peers in the config"
)


def check_liblsl() -> str:
    major, minor = divmod(lsl().library_version(), 100)
    return f"version {major}.{minor}"


def check_discovery() -> str:
    """Open a stream of our own, and see whether a search finds it."""
    name = f"rtsleep-doctor-{uuid.uuid4().hex[:8]}"
    try:
        outlet = lsl().StreamOutlet(lsl().StreamInfo(name, "Markers", 1, 0, "string", name))
    except RuntimeError:
        raise RtsleepError(
            f"No LSL stream can be opened; check '{own_config()}', and {_FIREWALL}."
        ) from None
    names = [stream.name for stream in search(2.0)]
    del outlet
    if name not in names:
        raise RtsleepError(f"Even this computer's own streams are not found; {_FIREWALL}.")
    if len(names) == 1:
        return (
            f"works on this computer, but no stream was found; if one runs elsewhere, {_FIREWALL}"
        )
    return f"{len(names) - 1} stream(s) found"


def check_model(config: Config) -> str:
    model = load_model(config.input.model)
    if failure := warm_up(model):
        raise RtsleepError(failure)
    return f"{model.name} loads and runs, with {model.states} states"


def check_disk(config: Config) -> str:
    folder = session_folder(config).resolve()
    existing = next(place for place in (folder, *folder.parents) if place.exists())
    with tempfile.TemporaryFile(dir=existing) as file:
        file.write(b"rtsleep")
    free = shutil.disk_usage(existing).free
    if free < _LEAST_FREE_BYTES:
        raise RtsleepError(
            f"'{existing}' has only {free >> 20} MB free; make room, or set output.session."
        )
    return f"{free / 2**30:.0f} GB free for sessions in '{folder.parent}'"


def check_serial(config: Config) -> str:
    """Open the trigger box's port, and write the byte that means closed."""
    Box(config.serial, Network()).close()
    return f"'{config.serial.port}' opens and takes bytes; --test-pulse shows whether the box fires"


def check_stream(
    config: Config, show: Callable[[Sequence[str], Iterable[Sequence[object]]], None]
) -> str:
    """Listen, `show` a table of the channels, and judge the signals that would be scored."""
    model = load_model(config.input.model)
    inlet = connect_now(config.input.stream)
    unit = config.input.unit
    stream = inlet.description
    samples, stamps, timeline = _listen(inlet)
    rate, rows = true_rate(stamps), []
    for number, channel in enumerate(stream.channels):
        facts = (
            number + 1,
            channel.label,
            channel.kind,
            f"{rate:.2f} Hz" if rate else "?",
            channel.unit or "(none)",
        )
        rows.append((*facts, *_cells(look_at(channel, samples[:, number], unit), channel.kind)))
    show(
        ("#", "label", "kind", "true rate", "unit", "read as", "RMS uV", "mains uV", "quality"),
        rows,
    )
    montage = stream.montage_for(model, config.input)
    verdict = judge_electrodes(look_at_electrodes(montage, model.features.kinds, samples, unit))
    if montage.eyes:
        verdict += f"; {judge_eyes(look_at_eyes(montage.eyes, samples, unit))}"
    if timeline.lag > config.gate.max_lag_seconds:
        raise RtsleepError(
            f"Samples arrive {timeline.lag:.1f} s late; check the link, and restart the "
            "amplifier's program."
        )
    rate = timeline.wrong_rate or rate
    if rate and abs(rate / stream.sampling_frequency - 1) > RATE_TOLERANCE:
        raise RtsleepError(
            f"It declares {stream.sampling_frequency:g} Hz but runs at {rate:.1f} Hz; correct the "
            "rate in the amplifier's program, and check the link for lost samples."
        )
    return verdict


def judge_electrodes(looks: Sequence[tuple[str, Look]]) -> str:
    """One good electrode is enough, unless another shows abnormal EEG."""
    good = [label for label, look in looks if not look.problem]
    bad = [(label, look) for label, look in looks if look.problem]
    abnormal = [(label, look) for label, look in bad if look.quality in ABNORMAL]
    if abnormal or not good:
        label, look = (abnormal or bad)[0]
        fix = "check the electrode, or give --channel"
        if look.quality == OK:
            fix = "give --unit as uV, mV or V"
        elif look.quality in FILTERS:
            fix = "change that in the amplifier's program"
        others = ", and no other electrode is good" if len(bad) > 1 and not good else ""
        raise RtsleepError(f"It would use {label}, but {look.problem}{others}; {fix}.")
    left_out = "".join(f"; {label} is left out while {look.problem}" for label, look in bad)
    return f"it would use {', '.join(good)}, whose signal is good{left_out}"


def judge_eyes(looks: Sequence[tuple[str, str, int]]) -> str:
    """One good eye signal is enough. No blink is no failure: the eyes may be closed."""
    words = ", ".join(
        f"{label} is good and showed {blinks} blink(s)"
        if quality == OK
        else f"{label} is left out while {FAULTS.get(quality, quality)}"
        for label, quality, blinks in looks
    )
    if all(quality != OK for _, quality, _ in looks):
        raise RtsleepError(
            f"No electrode sees the eyes: {words}; check the electrodes, or give --eyes others."
        )
    return f"for the eyes, {words}"


def _cells(look: Look, kind: str) -> tuple[str, ...]:
    mains = (
        f"{look.mains:.0f} at {look.mains_frequency} Hz" if look.mains >= _NOTABLE_MAINS else "none"
    )
    is_only_for_eeg = kind != "eeg" and look.quality in ABNORMAL | FILTERS
    quality = "not EEG" if is_only_for_eeg else look.quality
    return look.unit or "unclear", f"{look.amplitude:.1f}", mains, quality


def _listen(inlet: Inlet) -> tuple[np.ndarray, np.ndarray, Timeline]:
    """Gives the samples, their stamps in seconds, and what they show of the stream's time."""
    stream, pulls, count = inlet.description, [], 0
    timeline = Timeline(stream.sampling_frequency, stream.replay)
    rate, every = stream.sampling_frequency, range(len(stream.channels))
    enough = min(_LISTEN_SECONDS * rate, max(_MOST_VALUES / len(every), 2.1 * rate))
    deadline = time.monotonic() + _LISTEN_SECONDS + 1
    try:
        while count < enough and time.monotonic() < deadline:
            if pull := inlet.pull(list(every), round(rate / 4), 0.3):
                pulls.append((pull.samples, pull.stamps))
                timeline.push(pull.samples, pull.stamps, time.monotonic(), pull.clocks)
                count += len(pull.stamps)
    except StreamLostError:
        raise RtsleepError(
            f"The stream '{stream.name}' ended while it was checked; start it again."
        ) from None
    if count < _LEAST_SECONDS * rate:
        raise RtsleepError(
            f"The stream '{stream.name}' sent only {count} samples in {_LISTEN_SECONDS} s; "
            "start the acquisition in its program."
        )
    samples, stamps = map(np.concatenate, zip(*pulls, strict=True))
    return samples, stamps / timeline.stamps_per_second, timeline

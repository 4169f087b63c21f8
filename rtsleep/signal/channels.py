"""Telling EEG from other channels, and finding the ones that the user or the model wants."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.limits import (
    MAX_ELECTRODES,
    MAX_ELECTRODES_UNASKED,
    MAX_FREQUENCY,
    MIN_EYE_FREQUENCY,
    MIN_FREQUENCY,
)
from rtsleep.signal.conditioning import validate_frequency
from rtsleep.signal.voltage import may_be_voltage, validate_unit

_EOG = re.compile(r"eog|^(loc|roc|e[12]-[ma][12]|e[12]-fpz)\b")
_NEVER_EEG = re.compile(
    r"status|trig|marker|event|annot|imp(ed|\b|\d)|ohm|counter|battery|timestamp|packet|"
    r"interpol|quality|ecg|ekg|emg|resp|flow|press|temp(?!oral)|s[ap]o2|pulse|pleth|snor|chin|"
    r"thor|abd|photic|gyro|"
    r"(?<![a-z])(sti|stim|acc\w*|aux|exg?|dc|dig|crc|ergo|gsr|ppg|leg|pos|position|body|hr|cq|"
    r"pol|sync|sample|index|time|light|sound|mic|cms|drl|gnd|ground)(?![a-z])|^ref(?![a-z])"
)
_REFERENCE = re.compile(r"-(ref|le|avg|av|g2)$")
_SITE = re.compile(r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o)(z|\d\d?)")
# Central and frontal sites show every stage best, and are most like the models' training data.
_BEST_SITES = ("c4", "c3", "cz", "f4", "f3", "fz", "fpz", "fc2", "fc1", "p4", "p3", "pz", "af7")
# A geodesic net numbers its electrodes. E1 and E2 alone are the AASM's eye leads.
_NET_SITE, _SIGN_OF_A_NET = re.compile(r"e\d{1,3}"), "e3"
# Blinks are largest above the eyes. Any other EOG comes last, since REM's movements swamp it.
_EYE_SITES = ("fp1", "fp2", "fpz", "veog", "af7", "af8", "af3", "af4", "afz")
_VERTICAL_EOG = re.compile(r"v[ _-]?eog|eog[ _-]?v|vertical")
_MOST_LISTED = 40
#: The type of a channel that its file marks as bad. It is read only if the user names it.
BAD = "bad"


@dataclass(frozen=True)
class Channel:
    """A channel as a file or a stream declares it. `declared_type` is LSL's, often blank."""

    label: str
    unit: str
    sampling_frequency: float
    declared_type: str = ""

    @property
    def kind(self) -> str:
        """`eeg`, `eog` or `other`. What is not known to be something else may be EEG."""
        label, declared = self.label.casefold().replace("_", " "), self.declared_type.casefold()
        if not may_be_voltage(self.unit) or declared == BAD:
            return "other"
        if _EOG.search(label) or declared == "eog":
            return "eog"
        # As a type, ExG is any voltage of the body. As a label, it is a spare input.
        is_other_type = declared == "misc" or (declared != "exg" and _NEVER_EEG.search(declared))
        return "other" if is_other_type or _NEVER_EEG.search(label) else "eeg"


@dataclass(frozen=True)
class Montage:
    """The channels to read, and the signals to make from them.

    `indices` point into the source's channels. Each of `pairs` points into `indices`: a channel,
    and the one to subtract from it or None. `labels` and `pairs` are the scored signals'. If `eyes`
    are read with them, their montage has the same `indices` and `channels`.
    """

    labels: tuple[str, ...]
    indices: tuple[int, ...]
    channels: tuple[Channel, ...]
    pairs: tuple[tuple[int, int | None], ...]
    eyes: "Montage | None" = None

    @property
    def eye_labels(self) -> tuple[str, ...]:
        return self.eyes.labels if self.eyes else ()

    @property
    def sampling_frequency(self) -> float:
        return self.channels[0].sampling_frequency

    def numbered(self, kept: Sequence[int]) -> list[str]:
        """What `--channel` names these signals where only the source's `kept` channels remain."""
        return [
            "-".join(f"#{kept.index(self.indices[n]) + 1}" for n in pair if n is not None)
            for pair in self.pairs
        ]

    def with_eyes(self, eyes: "Montage") -> "Montage":
        """Read those signals too. A channel that both use is read once."""
        if eyes.sampling_frequency != self.sampling_frequency:
            raise RtsleepError(
                f"--eyes names a channel at {eyes.sampling_frequency:g} Hz, and only those at the "
                f"EEG's {self.sampling_frequency:g} Hz can be streamed with it; name another."
            )
        read = dict(zip(self.indices + eyes.indices, self.channels + eyes.channels, strict=True))
        indices, channels = tuple(read), tuple(read.values())
        places = [indices.index(index) for index in eyes.indices]
        pairs = tuple(
            (places[plus], None if minus is None else places[minus]) for plus, minus in eyes.pairs
        )
        eyes = Montage(eyes.labels, indices, channels, pairs)
        return Montage(self.labels, indices, channels, self.pairs, eyes)

    def derive_all(self, samples: np.ndarray) -> np.ndarray:
        """The signals and then the eyes', as a `Scorer` takes them."""
        signals = self.derive(samples)
        return np.hstack([signals, self.eyes.derive(samples)]) if self.eyes else signals

    def derive(self, samples: np.ndarray) -> np.ndarray:
        """Turn (samples, channels read) into (samples, signals)."""
        signals = np.empty((len(samples), len(self.pairs)))
        with np.errstate(invalid="ignore", over="ignore"):
            for column, (plus, minus) in enumerate(self.pairs):
                signals[:, column] = samples[:, plus]
                if minus is not None:
                    signals[:, column] -= samples[:, minus]
        return signals


def plain_label(label: str) -> str:
    """Strip case, padding and decoration: `EEG Fp1-Ref` and `FP1.` both give `fp1`."""
    text = re.sub(r"^(eeg|eog|pol)[ _:-]+(?=.)", "", label.casefold().strip(" ."))
    text = re.sub(r"\s*[-:/_–−]\s*", "-", text)
    text = _REFERENCE.sub("", text)
    return re.sub(r"-a([12])$", r"-m\1", text).replace(" ", "")


def split_channels(text: str | Sequence[str | int] | int | None) -> list[str]:
    """Read `--channel`: nothing, one name, or several with commas between."""
    if text is None:
        return []
    parts = str(text).split(",") if isinstance(text, str | int) else map(str, text)
    return [part.strip() for part in parts if part.strip()]


def choose_montage(
    channels: Sequence[Channel],
    source: str,
    requested: Sequence[str] = (),
    kinds: Sequence[str] = ("eeg",),
    preferred: Sequence[str] = (),
    unit: str | None = None,
    *,
    most: int = MAX_ELECTRODES_UNASKED,
    useless: Collection[int] = (),
) -> Montage:
    """Find a signal for each of `kinds`: those `requested`, or else the best on offer.

    For one kind there may be several signals, to be pooled: all that are requested, or the `most`
    best. `preferred` are the labels that a model was trained on. `source` names the file or stream.
    `unit` is the user's `--unit`, which overrules those declared. Channels known to be `useless`
    are chosen only if there is nothing else.
    """
    if unit:
        validate_unit(unit)
        channels = [replace(channel, unit=unit) for channel in channels]
    if requested and len(kinds) > 1:
        validate_one_for_each(requested, kinds)
    if not requested and len(kinds) == 1 < most == len(preferred):
        requested = [label for label in preferred if _has(channels, label, useless)]
    picks = [_find(channels, source, name) for name in requested]
    if len(picks) > len(kinds):
        _validate_electrodes(channels, picks, requested, kinds[0])
    for place in range(len(picks), len(kinds)):
        taken = {pick[0] for pick in picks}
        ranked = _ranked(channels, source, kinds[place], preferred[place:], taken, useless)
        picks.append((ranked[0],))
        if list(kinds) == ["eeg"]:
            others = [n for n in _companions(channels, ranked) if n not in useless]
            picks += [(index,) for index in others[: most - 1]]
    for channel in (channels[index] for pick in picks for index in pick):
        validate_frequency(channel.sampling_frequency, f"Channel '{channel.label}' of {source}")
    return _montage(channels, picks, "--channel")


def choose_eyes(
    channels: Sequence[Channel], source: str, requested: Sequence[str], unit: str | None = None
) -> Montage:
    """Find the signals that `--eyes` names. They may be among those that are scored."""
    if unit:
        channels = [replace(channel, unit=unit) for channel in channels]
    picks = [_find(channels, source, name, "--eyes") for name in requested]
    _validate_distinct(picks, requested, "--eyes")
    for channel in (channels[index] for pick in picks for index in pick):
        if not may_be_voltage(channel.unit):
            raise RtsleepError(
                f"Channel '{channel.label}' is in '{channel.unit}', which is no voltage; give "
                "--eyes an EOG or a forehead electrode."
            )
        if not MIN_EYE_FREQUENCY <= channel.sampling_frequency <= MAX_FREQUENCY:
            raise RtsleepError(
                f"Channel '{channel.label}' is sampled at {channel.sampling_frequency:g} Hz, but "
                f"blinks need {MIN_EYE_FREQUENCY} to {MAX_FREQUENCY:,} Hz; give --eyes another."
            )
    return _montage(channels, picks, "--eyes")


def eye_channels(channels: Sequence[Channel]) -> list[str]:
    """The channels that would suit `--eyes`, best first, each by a name that it takes."""
    labels, ranks = [channel.label for channel in channels], {}
    for index, channel in enumerate(channels):
        site, _, reference = plain_label(channel.label).partition("-")
        if channel.kind == "eog" and _VERTICAL_EOG.search(channel.label.casefold()):
            site = "veog"
        if channel.kind == "other" or channel.sampling_frequency < MIN_EYE_FREQUENCY:
            continue
        if site in _EYE_SITES and reference not in _EYE_SITES:  # or a blink would cancel
            ranks[index] = _EYE_SITES.index(site)
        elif channel.kind == "eog":
            ranks[index] = len(_EYE_SITES)
    return [
        labels[n] if labels.count(labels[n]) == 1 and "," not in labels[n] else f"#{n + 1}"
        for n in sorted(ranks, key=ranks.__getitem__)
    ]


def _montage(channels: Sequence[Channel], picks: Sequence[tuple[int, ...]], flag: str) -> Montage:
    indices = tuple(dict.fromkeys(index for pick in picks for index in pick))
    used = tuple(channels[index] for index in indices)
    if len({channel.sampling_frequency for channel in used}) > 1:
        rates = ", ".join(f"'{c.label}' {c.sampling_frequency:g} Hz" for c in used)
        raise RtsleepError(
            f"The channels differ in rate ({rates}); give {flag} ones of the same rate."
        )
    return Montage(
        labels=tuple("-".join(channels[index].label for index in pick) for pick in picks),
        indices=indices,
        channels=used,
        pairs=tuple(
            (indices.index(pick[0]), indices.index(pick[1]) if pick[1:] else None) for pick in picks
        ),
    )


def validate_one_for_each(requested: Sequence[str], kinds: Sequence[str]) -> None:
    """Refuse more or fewer channels than a model has signals, where nothing is pooled."""
    if requested and len(requested) != len(kinds):
        raise RtsleepError(
            f"The model takes {len(kinds)} channel(s) ({', '.join(kinds).upper()}) here but "
            f"--channel names {len(requested)}; give one for each, with commas between."
        )


def _validate_electrodes(
    channels: Sequence[Channel], picks: Sequence[tuple[int, ...]], names: Sequence[str], kind: str
) -> None:
    _validate_distinct(picks, names, "--channel")
    for pick, name in zip(picks, names, strict=True):
        if kind == "eeg" and channels[pick[0]].kind == "eog":
            raise RtsleepError(
                f"'{name}' is an EOG, and this model takes only EEG; leave it out of --channel."
            )


def _validate_distinct(picks: Sequence[tuple[int, ...]], names: Sequence[str], flag: str) -> None:
    if len(picks) > MAX_ELECTRODES:
        raise RtsleepError(f"{flag} names {len(picks)} channels; give {MAX_ELECTRODES} at most.")
    for place, (pick, name) in enumerate(zip(picks, names, strict=True)):
        if set(pick) in map(set, picks[:place]):
            raise RtsleepError(f"{flag} names the signal '{name}' twice; give it once.")


def _listing(channels: Sequence[Channel]) -> str:
    names = [
        f"{n} '{channel.label}'" + (" marked bad" if channel.declared_type == BAD else "")
        for n, channel in enumerate(channels[:_MOST_LISTED], 1)
    ]
    more = f" and {len(channels) - _MOST_LISTED} more" if len(channels) > _MOST_LISTED else ""
    return (", ".join(names) or "none") + more


def _match(
    channels: Sequence[Channel], source: str, name: str, flag: str = "--channel"
) -> int | None:
    """The one channel that `name` means. `#2` is always the second, whatever the labels."""
    found = [index for index, channel in enumerate(channels) if channel.label == name]
    if re.fullmatch(r"#?[0-9]{1,6}", name) and 1 <= int(name.lstrip("#")) <= len(channels):
        number = int(name.lstrip("#")) - 1
        found = [number] if name[0] == "#" else sorted({number, *found})
    found = found or [
        index
        for index, channel in enumerate(channels)
        if plain_label(channel.label) == plain_label(name)
        and _REFERENCE.findall(name.casefold())
        in ([], _REFERENCE.findall(channel.label.casefold()))
    ]
    if len(found) > 1:
        numbers = " and ".join(f"#{index + 1}" for index in found)
        raise RtsleepError(
            f"'{name}' is ambiguous in {source}: it fits channels {numbers}; "
            f'choose one by number, as in {flag} "#{found[0] + 1}".'
        )
    return found[0] if found else None


def _find(
    channels: Sequence[Channel], source: str, name: str, flag: str = "--channel"
) -> tuple[int, ...]:
    match = partial(_match, channels, source, flag=flag)
    labels, wanted = {channel.label.casefold() for channel in channels}, name.casefold()
    # Beside a channel called `EOG`, `EOG-M2` is a derivation, and not `M2` with a decoration.
    is_from_eog = "eog" in labels and re.match(r"eog\s*-", wanted) and wanted not in labels
    if not is_from_eog and (index := match(name)) is not None:
        return (index,)
    for dash in re.finditer("-", name):
        first, second = name[: dash.start()].strip(), name[dash.end() :].strip()
        plus, minus = match(first), match(second)
        if minus is None and (ear := re.fullmatch("([am])([12])", second.casefold())):
            minus = match(("m" if ear[1] == "a" else "a") + ear[2])
        if plus is not None and minus is not None and plus != minus:
            return plus, minus
    if pair := _with_common_reference(channels, name):
        return pair
    raise RtsleepError(
        f"There is no channel '{name}' in {source} for {flag}; its channels are "
        f"{_listing(channels)}."
    )


def _has(channels: Sequence[Channel], name: str, useless: Collection[int]) -> bool:
    try:
        found = _find(channels, "", name)
    except RtsleepError:
        return False
    return not any(index in useless or channels[index].declared_type == BAD for index in found)


def _with_common_reference(channels: Sequence[Channel], name: str) -> tuple[int, int] | None:
    """`C4-A1` is `C4-X` less `A1-X`, whatever the reference `X` is called."""

    def parts(label: str) -> tuple[str, str]:
        site, _, reference = plain_label(label).partition("-")
        return re.sub(r"^a([12])$", r"m\1", site), reference

    first, second = parts(name)
    sites = [parts(channel.label) for channel in channels]
    pairs = [
        (index, sites.index((second, reference)))
        for index, (site, reference) in enumerate(sites)
        if site == first != second and reference and sites.count((second, reference)) == 1
    ]
    return pairs[0] if len(pairs) == 1 else None


def _ranked(
    channels: Sequence[Channel],
    source: str,
    kind: str,
    preferred: Sequence[str],
    taken: set[int],
    useless: Collection[int],
) -> list[int]:
    """The channels of a kind, best first."""

    def rank(index: int) -> tuple[bool, bool, bool, int]:
        label = plain_label(channels[index].label)
        site = label.split("-")[0]
        if site in _BEST_SITES:
            order = _BEST_SITES.index(site)
        else:
            named_eeg = "eeg" in channels[index].label.casefold()
            order = len(_BEST_SITES) + (0 if _SITE.fullmatch(site) else 1 if named_eeg else 2)
        too_slow = channels[index].sampling_frequency < MIN_FREQUENCY
        is_other = not preferred or label != plain_label(preferred[0])
        return too_slow, index in useless, is_other, order

    candidates = [n for n, c in enumerate(channels) if c.kind == kind and n not in taken]
    if not candidates:
        raise RtsleepError(
            f"There is no {'further ' * bool(taken)}{kind.upper()} channel in {source} (it has "
            f"{_listing(channels)}); if one of them is {kind.upper()}, name it with --channel."
        )
    candidates.sort(key=rank)
    best = candidates[0]
    if sum(channel.label == channels[best].label for channel in channels) > 1:
        _match(channels, source, channels[best].label)  # refuses, with the numbers to choose from
    return candidates


def _companions(channels: Sequence[Channel], ranked: Sequence[int]) -> list[int]:
    """Those that may be pooled with the best unasked: plainly on the scalp, and recorded alike.

    A channel without a site for a label may be an open input, or no EEG at all.
    """
    best, labels = channels[ranked[0]], [plain_label(channels[index].label) for index in ranked]
    is_net = _SIGN_OF_A_NET in labels

    def fits(channel: Channel, label: str) -> bool:
        site = label.split("-")[0]
        return (
            bool(_SITE.fullmatch(site) or (is_net and _NET_SITE.fullmatch(site)))
            and (channel.sampling_frequency, channel.unit) == (best.sampling_frequency, best.unit)
            and labels.count(label) == 1
        )

    others = zip(ranked[1:], labels[1:], strict=True)
    return [index for index, label in others if fits(channels[index], label)]

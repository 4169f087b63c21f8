"""Labelled windows for training: real EEG, bent as other amplifiers and patients would bend it."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.signal import lfilter

from rtsleep.features.base import Band
from rtsleep.files.hypnograms.tables import UNCONSCIOUS_BIS
from rtsleep.signal.abnormal import WINDOW_SAMPLES
from rtsleep.signal.conditioning import Conditioner
from rtsleep.signal.faults import ANAESTHESIA, DISCHARGES, OK, SUPPRESSION
from rtsleep.signal.synthetic import synthetic_eeg
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY, WAKE
from tools.training import abnormal_patterns as patterns
from tools.training.abnormal_patterns import between
from tools.training.abnormal_recordings import Part, Recording, depth_index, read_set

#: Stretches of conditioned EEG, each of shape (electrodes, samples), by their sort.
Pools = dict[str, list[np.ndarray]]

_AWAKE_BIS = 90
#: VE-CAM-S clips whose discharges hardly show in these four derivations (model-labelled).
_TOO_FAINT = ("eFig22", "eFig29", "eFig31")
_LENGTHS = [n for n in range(700, 1450) if fft.next_fast_len(n, real=True) == n]
_HZ = np.arange(WINDOW_SAMPLES) * SCORING_FREQUENCY / 2 / WINDOW_SAMPLES  # of a cosine transform
_TILT_KNOTS_HZ = [0.5, 2, 5, 12, 25, 50]
#: Log gains at those knots. Sleep here is mostly that of apnoea patients, with much muscle.
_CLEANER_SLEEP = [-0.2, 0.1, 0.1, 0, -0.3, -0.4]

# How often each pool is drawn. A slowed pool is wake, played at three-quarter or half speed.
_WAKE = {"ucd wake": 3, "daytime": 2, "eegmat": 3, "muse": 3, "before surgery": 0.7}
_SLOWED = {f"{name} slowed": share for name, share in _WAKE.items()}
_SLEEP = {"ucd sleep": 4, "ucd light sleep": 3, "headband": 4, "young sleep": 2}
_ORDINARY = _WAKE | _SLOWED | {name: 2.2 * share for name, share in _SLEEP.items()}
_ORDINARY |= {"slowing": 1.5, "icu": 0.5, "synthetic": 1}
_UNDER_PATTERNS = {name: share / 3 for name, share in (_WAKE | _SLOWED | _SLEEP).items()}
_UNDER_PATTERNS |= {"slowing": 5, "icu": 2, "rhythmic delta": 2, "anaesthesia": 1}
_IN_BURSTS = {"anaesthesia": 3, "discharges": 2, "ucd sleep": 1, "slowing": 2, "eegmat": 1}


def load_pools(data: Path, *parts: Part) -> Pools:
    """Every set here has a licence that lets shipped weights learn from it."""
    pools: Pools = defaultdict(list)

    def add_wake(name: str, recording: Recording) -> None:
        pools[name] += _epochs(recording, recording.labels == WAKE)
        for speed in (0.75, 0.5):
            slowed = recording.slowed(speed)
            pools[f"{name} slowed"] += _epochs(slowed, slowed.labels == WAKE)

    for name in ("daytime", "awake/eegmat", "awake/muse"):
        for recording in read_set(data, name, *parts):
            add_wake(Path(name).name, recording)
    for recording in read_set(data, "sleep/ucd", *parts):
        add_wake("ucd wake", recording)
        light = np.isin(recording.labels, ["N1", "N2", "REM", "S1", "S2", "R"])
        pools["ucd light sleep"] += _epochs(recording, light)
        pools["ucd sleep"] += _epochs(recording, ~light & ~np.isin(recording.labels, [WAKE, "?"]))
    for recording in read_set(data, "anaesthesia", *parts):
        depth = depth_index(recording)
        under = _epochs(recording, depth < UNCONSCIOUS_BIS)
        pools["anaesthesia"] += [epoch for epoch in under if not _has_cautery(epoch)]
        # The monitor lags, so an epoch is wake only if the index stays high for another minute.
        awake = max(int(np.argmax(depth < _AWAKE_BIS)) - 2, 0)
        start = recording.microvolts[:, : round((awake + 1) * 30 * recording.sampling_frequency)]
        if awake:
            labels = np.full(awake, WAKE)
            add_wake("before surgery", Recording("", recording.sampling_frequency, start, labels))
    whole = {
        "headband": "headband",
        "sleep/sleep-edf": "young sleep",
        "patient/icu-unlabelled": "icu",
    }
    for name, pool in whole.items():
        for recording in read_set(data, name, *parts):
            pools[pool] += _epochs(recording, np.ones(len(recording.labels), bool))
    for recording in read_set(data, "patient/ve-cam-s", *parts):
        sort = "unused" if recording.name in _TOO_FAINT else _sort_of_clip(recording.labels[0])
        pools[sort].append(conditioned(recording))
    for recording in read_set(data, "artefact/nstdb", *parts):
        pools["artefact"].append(conditioned(recording))
    for seed, stage in enumerate(["W", "W", "N1", "N2", "N3", "REM"]):
        pools["synthetic"].append(synthetic_eeg([(stage, 40)], SCORING_FREQUENCY, 100 + seed)[None])
    return pools


def conditioned(recording: Recording) -> np.ndarray:
    """The signal that the detector is given."""
    conditioner = Conditioner(recording.sampling_frequency, Band(0.3, None, 2))
    return conditioner.push(np.ascontiguousarray(recording.microvolts))[0]


def _epochs(recording: Recording, wanted: np.ndarray) -> Iterator[np.ndarray]:
    signal = conditioned(recording)
    for epoch in np.flatnonzero(wanted[: signal.shape[1] // EPOCH_SAMPLES]):
        yield signal[:, epoch * EPOCH_SAMPLES : (epoch + 1) * EPOCH_SAMPLES].astype(np.float32)


def _has_cautery(epoch: np.ndarray) -> bool:
    """Surgery's noise must not come to mean anaesthesia."""
    roughness = np.diff(epoch[0], 3).std()
    return bool(roughness > 1.2 * epoch.std() or np.ptp(epoch) > 14 * epoch.std())


def _sort_of_clip(label: str) -> str:
    if "Burst suppression" in label and "GPD" not in label:
        return "suppression"
    if "PD" in label or "NCSE" in label:
        return "discharges"
    if "RDA" in label or "attenuation" in label:
        return "rhythmic delta"  # either answer would do, so these serve only as a background
    return "unused" if "Extreme" in label else "slowing"


class Examples:
    """Draws windows, each with the quality that it should get."""

    def __init__(self, pools: Pools, random: Generator) -> None:
        self._pools, self._random = pools, random

    def draw(self) -> tuple[np.ndarray, str]:
        makers = (
            (self._ordinary, OK, 0.6),
            (self._real_discharges, DISCHARGES, 0.11),
            (self._simulated_discharges, DISCHARGES, 0.13),
            (self._simulated_seizure, DISCHARGES, 0.05),
            (self._suppression, SUPPRESSION, 0.04),
            (self._anaesthesia, ANAESTHESIA, 0.07),
        )
        make, quality, _ = makers[self._index([share for _, _, share in makers])]
        return self._through_an_amplifier(self._with_artefacts(make(), quality == OK)), quality

    def _index(self, shares: list[float]) -> int:
        edges = np.cumsum(shares)
        return int(np.searchsorted(edges, self._random.random() * edges[-1]))

    def _pick(self, shares: dict[str, float]) -> str:
        return list(shares)[self._index(list(shares.values()))]

    def _window(self, pool: str, stretch: float = 1.12, blend: float = 0.2) -> np.ndarray:
        """One electrode or a `blend` of them, up to `stretch` times faster or slower."""
        random = self._random
        signal = self._pools[pool][random.integers(len(self._pools[pool]))]
        wanted = WINDOW_SAMPLES * between(random, 1 / stretch, stretch)
        length = min(_LENGTHS, key=lambda length: abs(length - wanted))
        start = random.integers(signal.shape[1] - length + 1)
        weights = random.normal(0, 0.5, len(signal)) * (random.random() < blend)
        weights[random.integers(len(signal))] = 1
        piece = weights @ signal[:, start : start + length] / np.linalg.norm(weights)
        spectrum = fft.dct(piece - piece.mean(), norm="forward")
        return fft.idct(spectrum, n=WINDOW_SAMPLES, norm="forward")

    def _ordinary(self) -> np.ndarray:
        random, pool = self._random, self._pick(_ORDINARY)
        window = self._sleep(pool) if pool in _SLEEP else self._window(pool, 1.2, 0.3)
        size = _size(window)
        if pool in _WAKE | _SLOWED and random.random() < 0.12:
            window += _peaking_at(patterns.blinks(random), between(random, 30, 300))
        if pool in _SLOWED and random.random() < 0.15:  # the heart was slowed too
            heartbeat = patterns.heartbeat(random, random.uniform(0.5, 0.75))
            window += _peaking_at(heartbeat, size * between(random, 2, 8))
        if random.random() < 0.06:
            window += _sized(
                patterns.smooth_rhythm(random), min(size * between(random, 0.4, 2), 35)
            )
        if random.random() < 0.02:  # the electrode comes off
            loose = random.normal(0, between(random, 0.01, 80), WINDOW_SAMPLES)
            window = np.where(random.uniform(0, 10) > patterns.TIME, window, loose)
        return window

    def _sleep(self, pool: str) -> np.ndarray:
        """Few sleepers are recorded here, so others are made: younger, and at other sites."""
        random = self._random
        window = self._window(pool, 1.25)
        if random.random() < 0.3:
            window += _sized(self._window(self._pick(_SLEEP)), _size(window) * random.random())
        if random.random() < 0.6:
            window = _tilted(window, random.normal(_CLEANER_SLEEP, 0.3))
        size = _size(window)
        if random.random() < 0.2:
            window += _peaking_at(patterns.lone_waves(random), size * random.uniform(3, 10))
        if random.random() < 0.25:
            window += _peaking_at(patterns.spindles(random), size * random.uniform(1, 4))
        return _sized(window, between(random, 6, 35)) if random.random() < 0.5 else window

    def _real_discharges(self) -> np.ndarray:
        window = self._window("discharges", 1.35, 0.6)
        if self._random.random() < 0.4:
            background = self._window(self._pick(_UNDER_PATTERNS))
            window += _sized(background, _size(window) * self._random.uniform(0.2, 0.6))
        return window

    def _background(self) -> np.ndarray:
        return _sized(self._window(self._pick(_UNDER_PATTERNS)), between(self._random, 4, 22))

    def _simulated_discharges(self) -> np.ndarray:
        background, train = self._background(), patterns.discharges(self._random)
        window = background + _sized(train, _size(background) * between(self._random, 0.7, 3))
        return _sized(window, between(self._random, 8, 60))

    def _simulated_seizure(self) -> np.ndarray:
        background, run = self._background(), patterns.seizure(self._random)
        window = background + _sized(run, _size(background) * between(self._random, 1, 4))
        return _sized(window, between(self._random, 25, 150))

    def _suppression(self) -> np.ndarray:
        random = self._random
        if random.random() < 0.15:
            return self._window("suppression", 1.35, 0.6)
        height = between(random, 10, 70)
        burst = _sized(self._window(self._pick(_IN_BURSTS), 1.3), height)
        floor = min(between(random, 0.6, 4), height / 6)
        return burst * patterns.bursts(random) + _sized(self._background(), floor)

    def _anaesthesia(self) -> np.ndarray:
        window = self._window("anaesthesia")
        if self._random.random() < 0.4:  # this monitor took out most of the slow waves
            slow = fft.dct(self._window("ucd sleep")) / (1 + (_HZ / 2) ** 4)
            window += (
                fft.idct(slow) / fft.idct(slow).std() * window.std() * self._random.random() * 2
            )
        return window * between(self._random, 0.9, 1.8)

    def _with_artefacts(self, window: np.ndarray, ordinary: bool) -> np.ndarray:
        """An artefact may drown ordinary EEG, but a pattern must still show through it."""
        random = self._random
        size = _size(window)
        most = 4.0 if ordinary else 0.6
        if random.random() < 0.25:
            window += _sized(patterns.muscle(random), size * between(random, 0.05, 1.0))
        if random.random() < (0.18 if ordinary else 0.06):
            window += _peaking_at(
                patterns.heartbeat(random, 1), 4 * size * between(random, 0.3, most)
            )
        if random.random() < 0.08:
            window += _sized(self._window("artefact"), size * between(random, 0.1, most / 2))
        if random.random() < (0.04 if ordinary else 0.01):
            window += _peaking_at(patterns.pulses(random), 5 * size * between(random, 0.3, most))
        if random.random() < 0.04:
            window += _peaking_at(patterns.pops(random), 6 * size * between(random, 0.3, most))
        if random.random() < 0.08:
            window += patterns.tone(random) * size * between(random, 0.1, most)
        return window

    def _through_an_amplifier(self, window: np.ndarray) -> np.ndarray:
        """Another gain and other filters, and time run either way."""
        random = self._random
        response = np.exp(np.interp(_HZ, _TILT_KNOTS_HZ, random.normal(0, 0.2, 6)))
        if random.random() < 0.4:
            response /= np.sqrt(1 + (_HZ / random.uniform(25, 45)) ** random.choice([4, 8, 16]))
        window = fft.idct(fft.dct(window) * response)
        if random.random() < 0.4:
            pole = np.exp(-2 * np.pi * between(random, 0.2, 1.5) / SCORING_FREQUENCY)
            window = lfilter([1, -1], [1, -pole], window - window[0])
        window = window * np.exp(random.normal(0, 0.3))
        window += random.normal(0, between(random, 0.05, 1), WINDOW_SAMPLES)
        return window[:: random.choice([1, -1])]


def _tilted(window: np.ndarray, log_gains: np.ndarray) -> np.ndarray:
    return fft.idct(fft.dct(window) * np.exp(np.interp(_HZ, _TILT_KNOTS_HZ, log_gains)))


def _size(window: np.ndarray) -> float:
    """About the RMS above 2 Hz: that of the change over 80 ms."""
    change = window[8:] - window[:-8]
    return float(np.sqrt(change @ change / len(change) / 2)) + 1e-6


def _sized(window: np.ndarray, size: float) -> np.ndarray:
    return window * (size / _size(window))


def _peaking_at(window: np.ndarray, height: float) -> np.ndarray:
    return window * (height / (np.abs(window).max() + 1e-6))

"""Takes lines and the heartbeat out of one signal, and makes the windows that a model scores.

A window is cleaned as a whole once its last sample has come, so there is no time to settle.
`clean` changes nothing outside its result. Only `learn` makes one window
bear on the next.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rtsleep.signal.blanking import interpolate_ar, interpolate_linearly, join_pieces
from rtsleep.signal.ecg import Heartbeat, QrsSubtractor, remove_known, remove_new
from rtsleep.signal.faults import PERIODIC, STIMULUS
from rtsleep.signal.frames import (
    DELAY,
    FRAME_SAMPLES,
    FRAMES_PER_EPOCH,
    FRAMES_PER_STEP,
    Frame,
    Segment,
)
from rtsleep.signal.interference import (
    FASTEST_DISCHARGES_HZ,
    TRACKED_SAMPLES,
    LineTracker,
    Notches,
    Search,
    is_near,
    remove_expected,
    remove_lines,
    strong_peaks,
)
from rtsleep.stages import EPOCH_SAMPLES, SCORING_FREQUENCY

#: Epochs for which a line or a heartbeat that is no longer seen is still looked for.
_PATIENCE = 10
#: Trains of beats in one signal. The second may be a pacemaker's or a pump's.
_MOST_HEARTBEATS = 2
#: With less than this left, in µV RMS, the signal was a test wave or a heartbeat alone.
_LEAST_EEG = 4.0
#: Samples of a piece between trains in which beats can be found.
_SHORTEST_WITH_BEATS = 5 * SCORING_FREQUENCY


class Cleaning:
    """The stage that adds `notched` for the checks, and each step's `windows` for a model.

    It notes the fault `periodic` where a line begins, or could not be removed. Across a break it
    keeps all that it knows of lines and heartbeats. It keeps the signal before a train, to make
    windows from, but not the signal before a gap.
    """

    def __init__(self) -> None:
        self._known = InterferenceState()
        self._tracker, self._qrs = LineTracker(), QrsSubtractor()
        self._broad = self._banded = np.empty(0)  # the newest since the last break
        self._earlier = np.empty(0)  # 30 s up to the end of the last train, with NaN where hidden
        self._bridged = np.zeros(EPOCH_SAMPLES, bool)

    def push(self, segment: Segment) -> None:
        broad = np.concatenate([self._broad, segment.broad])
        banded = np.concatenate([self._banded, segment.banded])
        bridged = np.concatenate([self._bridged, segment.bridged])
        self._broad = broad[-TRACKED_SAMPLES:]
        self._banded, self._bridged = banded[-EPOCH_SAMPLES:], bridged[-EPOCH_SAMPLES:]
        segment.notched, filtered = segment.broad.copy(), 0

        steps = segment.ends(FRAMES_PER_STEP)
        tracked = [segment.up_to(step, TRACKED_SAMPLES) for step in steps]
        all_peaks = strong_peaks([banded[part] for part in tracked])  # far quicker in bulk
        for step, part, peaks in zip(steps, tracked, all_peaks, strict=True):
            until = (step + 1 - segment.numbers.start) * FRAME_SAMPLES
            self._filter(segment.notched[filtered:until])
            filtered, known = until, self._known.frequencies
            if begun := self._tracker.update(peaks, known, banded[part], broad[part]):
                self._known = self._known.expecting(begun)
                segment[step].fault = PERIODIC
            window = segment.up_to(step, EPOCH_SAMPLES)
            self._add_window(segment[step], banded[window], bridged[window])
        self._filter(segment.notched[filtered:])

    def skip(self, segment: Segment) -> None:
        so_far = _with_piece(self._earlier, self._banded, *self._removers())
        self._broad = self._banded = self._earlier = np.empty(0)
        self._tracker.notches.restart()
        self._qrs.restart()
        if segment.absence == STIMULUS:
            so_far = np.concatenate([so_far, np.full(len(segment.numbers) * FRAME_SAMPLES, np.nan)])
            self._earlier = so_far[-EPOCH_SAMPLES:]
            for end in segment.ends(FRAMES_PER_EPOCH):
                stretch = so_far[segment.up_to(end, EPOCH_SAMPLES)]
                segment[end].windows = [partial(join_pieces, stretch)]

    def _filter(self, samples: np.ndarray) -> None:
        self._tracker.notches.apply(samples)
        self._qrs.apply(samples)

    def _add_window(self, frame: Frame, newest: np.ndarray, bridged: np.ndarray) -> None:
        """Only an epoch's window is searched for anything new, and learnt from."""
        if len(newest) < EPOCH_SAMPLES:
            if len(self._earlier):
                frame.windows = [partial(_after_train, self._earlier, newest, *self._removers())]
        elif frame.epoch is None:
            frame.windows = [partial(_without_known, newest, self._known, bridged)]
        else:
            cleaned = clean(newest, self._known, bridged)
            self._known = learn(self._known, cleaned)
            self._qrs.expect([heartbeat for heartbeat, _ in self._known.heartbeats])
            frame.windows = [lambda: cleaned.window]
            if not cleaned.usable:
                frame.fault = frame.quality = PERIODIC

    def _removers(self) -> tuple[Notches, list[Heartbeat]]:
        """For a piece between trains, which is too short to be searched."""
        return self._tracker.notches_with(self._known.present_lines), self._known.present_heartbeats


def _after_train(
    earlier: np.ndarray, piece: np.ndarray, notches: Notches, heartbeats: list[Heartbeat]
) -> np.ndarray:
    return join_pieces(_with_piece(earlier, piece, notches, heartbeats))


def _with_piece(
    earlier: np.ndarray, piece: np.ndarray, notches: Notches, heartbeats: list[Heartbeat]
) -> np.ndarray:
    """The trailing 30 s, with NaN where it is hidden, once `piece` has followed `earlier`.

    The piece is cleaned by itself: a line or a heartbeat would not keep time across a seam.
    """
    piece = piece.copy()
    piece[:DELAY] = np.nan  # a resampler that has just started has nothing yet
    for _ in range(2):  # forwards and backwards, so that the phase of the EEG stays
        notches.restart()
        notches.apply(piece[DELAY:])
        piece[DELAY:] = piece[DELAY:][::-1]
    if len(piece) >= _SHORTEST_WITH_BEATS:
        for heartbeat in heartbeats:
            remove_known(piece[DELAY:], heartbeat)
    return np.concatenate([earlier, piece])[-EPOCH_SAMPLES:]


class InterferenceState(NamedTuple):
    """What earlier windows have shown, each with the number of epochs since."""

    lines: tuple[tuple[float, int], ...] = ()  # in Hz
    heartbeats: tuple[tuple[Heartbeat, int], ...] = ()
    #: Lines that began within this epoch or the one before, and are not yet confirmed.
    begun: tuple[tuple[float, int], ...] = ()

    @property
    def frequencies(self) -> list[float]:
        return [frequency for frequency, _ in self.lines + self.begun]

    @property
    def present_lines(self) -> list[float]:
        """Those that the last epoch had, or that have begun since."""
        return [hz for hz, age in self.lines if age <= 1] + [hz for hz, _ in self.begun]

    @property
    def present_heartbeats(self) -> list[Heartbeat]:
        return [heartbeat for heartbeat, age in self.heartbeats if age <= 1]

    def expecting(self, frequencies: list[float]) -> "InterferenceState":
        """The same with these lines begun. A slow one may be the brain's, and must prove itself."""
        new = tuple((hz, 0) for hz in frequencies if hz > FASTEST_DISCHARGES_HZ)
        return self._replace(begun=self.begun + new)


class Cleaned(NamedTuple):
    """A window without its interference. If it is not `usable`, it must not be scored."""

    window: np.ndarray
    usable: bool
    lines: list[float]
    heartbeats: list[tuple[Heartbeat, int]]


def clean(window: np.ndarray, known: InterferenceState, bridged: np.ndarray) -> Cleaned:
    """Clean one signal's 3,000 samples. With nothing to remove, they come back as they were.

    The mirrored beats of `bridged` samples would hide the true ones, so they are filled last.
    """
    if has_bridges := bool(bridged.any()):
        window = interpolate_linearly(window, bridged)
    search = remove_lines(window, known.frequencies)
    heartbeats = _remove_heartbeats(search.window, known, has_bridges)
    if len(search.lines) > 1 or search.stubborn or search.spared:
        # An even pulse is a comb of lines. Without its tallest teeth it is neither gone nor found.
        rest = window.copy()
        beats_first = _remove_heartbeats(rest, known, has_bridges)
        if any(age == 0 for _, age in beats_first):
            lines_after = remove_lines(rest, known.frequencies)
            if _is_better(lines_after, search):
                search, heartbeats = lines_after, beats_first
    usable = not (search.stubborn or _has_no_eeg(window, search.window))
    rest = interpolate_ar(search.window, bridged) if has_bridges else search.window
    return Cleaned(rest, usable, search.certain, heartbeats)


def _without_known(window: np.ndarray, known: InterferenceState, bridged: np.ndarray) -> np.ndarray:
    """A quicker `clean` that seeks nothing new: it removes what the last epoch had."""
    has_bridges = bool(bridged.any())
    rest = interpolate_linearly(window, bridged) if has_bridges else window.copy()
    remove_expected(rest, known.present_lines)
    for heartbeat in known.present_heartbeats:
        remove_known(rest, heartbeat, has_bridges)
    return interpolate_ar(rest, bridged) if has_bridges else rest


def learn(known: InterferenceState, cleaned: Cleaned) -> InterferenceState:
    """What is known after an epoch that was `cleaned`."""
    lines = [(hz, age + 1) for hz, age in known.lines if age < _PATIENCE]
    for frequency in reversed(cleaned.lines):
        lines = [(frequency, 0), *(old for old in lines if not is_near(old[0], [frequency]))]
    begun = [(hz, 1) for hz, age in known.begun if age == 0 and not is_near(hz, cleaned.lines)]
    return InterferenceState(tuple(lines), tuple(cleaned.heartbeats), tuple(begun))


def _is_better(beats_first: Search, lines_first: Search) -> bool:
    """Whether the lines were a heartbeat's. True lines stay, and spoil the mean beat instead."""
    if lines_first.stubborn or lines_first.spared:
        return True
    fast_powers = [np.diff(search.window).var() for search in (beats_first, lines_first)]
    return len(beats_first.lines) < len(lines_first.lines) and fast_powers[0] < fast_powers[1]


def _remove_heartbeats(
    window: np.ndarray, known: InterferenceState, bridged: bool
) -> list[tuple[Heartbeat, int]]:
    """Subtract them in place, and give all that are worth remembering, with their ages."""
    found, missed = [], []
    for heartbeat, age in known.heartbeats:
        if newest := remove_known(window, heartbeat, bridged):
            found.append((newest, 0))
        elif age < _PATIENCE:
            missed.append((heartbeat, age + 1))
    while len(found) < _MOST_HEARTBEATS and (new := remove_new(window)):
        found.append((new, 0))
    return (found + missed)[:_MOST_HEARTBEATS]


def _has_no_eeg(window: np.ndarray, cleaned: np.ndarray) -> bool:
    """Whether most of the signal was interference, and next to nothing is left."""
    left = _usual_power(cleaned)
    return left < _LEAST_EEG**2 and left < _usual_power(window) / 2


def _usual_power(window: np.ndarray) -> float:
    """The median over its thirds, so that one jolt does not count."""
    thirds = window.reshape(3, -1)
    return sorted(np.vecdot(thirds, thirds).tolist())[1] / thirds.shape[1]

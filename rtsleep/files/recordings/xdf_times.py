"""The time of an XDF file: its gaps, found as they are live, and the place of each marker.

Live, our own clock checks a stream's stamps. Here the recorder's does, which the file gives at
each measurement of a sender's clock.
"""

import math
from array import array

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsleep.files.recordings.base import Spool, Stretch
from rtsleep.files.recordings.xdf_chunks import Chunk, Stream
from rtsleep.signal.gaps import LONGEST_BELIEVED_GAP, GapFinder, StampUnit, TimingKind

#: LabRecorder measures a stream's clock this long after it joins, and as often from then on.
MEASURING_SECONDS = 5
#: So the recorder's clock is known to within this, at any place in the file.
SAME_TIME_SECONDS = 2 * MEASURING_SECONDS
_STAMP = np.dtype(float)
_LARGEST_STAMP = 1e20
#: All in seconds. Two readings of a clock that differ by more than `_STEP` show that it was set.
_STEP = 1.0
_BATCH, _LONGEST_BATCH = 5, 30
_ANCHOR_EVERY = 10
#: A marker whose stamp is this far from its place in the file is on an unknown clock.
_FARTHEST_MARKER = 300


class SenderClock:
    """Puts one stream's stamps on the recorder's clock, chunk by chunk.

    A sender that restarts has a new clock, and may show the same times again. So its measurements
    are split into lives, which the samples pass through in order.
    """

    def __init__(self, stream: Stream) -> None:
        rows = np.array(stream.measurements).reshape(-1, 3)
        if len(lasting := [life for life in _lives(rows) if len(life) > 1]):
            rows = np.concatenate(lasting)  # a lone measurement is a failed one
        self._lives = _lives(rows) if len(rows) else []
        for life in self._lives:
            if len(life) > 4:  # one slow answer must not move the samples around it
                padded = np.pad(life[:, 2], 2, "edge")
                life[:, 2] = np.median(sliding_window_view(padded, 5), axis=1)
        #: Where each measurement stands in the file, and the recorder's clock there.
        self.places, self.times = rows[:, 0], rows[:, 1] + rows[:, 2]
        first, last = stream.places or (0, 0)
        # A converter may write all measurements apart from the samples, so that order says nothing.
        self._is_interleaved = (self.places < last).any() and (self.places > first).any()
        self._life, self._previous = 0, -np.inf

    def on_recorder(self, chunk: Chunk) -> np.ndarray:
        stamps, start = chunk.stamps.copy(), 0
        while self._lives and start < len(stamps):
            own = stamps[start:]
            count, life = self._of_this_life(own, chunk.place), self._lives[self._life]
            self._previous = own[count - 1] if count == len(own) else -np.inf
            own[:count] += np.interp(own[:count], life[:, 1], life[:, 2])
            self._life, start = self._life + (count < len(own)), start + count
        return stamps

    def _of_this_life(self, stamps: np.ndarray, place: int) -> int:
        """How many of the stamps come before the next life."""
        if self._life + 1 == len(self._lives):
            return len(stamps)
        life, following = self._lives[self._life : self._life + 2]
        if self._is_interleaved and not life[-1, 0] < place < following[0, 0]:
            return len(stamps) if place < life[-1, 0] else 0
        went_back = np.diff(stamps, prepend=self._previous) < -_STEP
        has_left = (went_back | ~_within(stamps, life[:, 1])) & _within(stamps, following[:, 1])
        return int(has_left.argmax()) if has_left.any() else len(stamps)


def _lives(rows: np.ndarray) -> list[np.ndarray]:
    restarts = (np.diff(rows[:, 1]) < 0) | (np.abs(np.diff(rows[:, 2])) > _STEP)
    return np.split(rows, np.flatnonzero(restarts) + 1)


def _within(stamps: np.ndarray, times: np.ndarray) -> np.ndarray:
    return (times[0] - SAME_TIME_SECONDS <= stamps) & (stamps <= times[-1] + SAME_TIME_SECONDS)


class Timing(GapFinder):
    """The EEG's `stretches`, and the recording's seconds at any stamp.

    `take` each chunk, and then `lay_out`. An index counts the samples in the file.
    """

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream.sampling_frequency)
        self._clock, self._stamps = SenderClock(stream), Spool()
        self._places, self._counts = array("q"), array("q", [0])  # samples before each chunk
        self._unit = StampUnit(self._rate)
        self._given = 0  # the index after the last sample that was handed in
        self._anchors: dict[float, tuple[float, float]] = {}  # a lead, and its seconds
        self.stretches: list[Stretch] = []
        self.was_clock_set = False
        #: Seconds that the stamps gain on the declared rate in each second.
        self.gain = 0.0

    @property
    def count(self) -> int:
        return self._counts[-1]

    @property
    def duration(self) -> float:
        return self.position / self._rate

    def take(self, chunk: Chunk) -> None:
        stamps = self._clock.on_recorder(chunk)
        self._stamps.write(np.where(chunk.stamps == 0, np.nan, stamps))  # to LSL, 0 is no stamp
        self._places.append(chunk.place)
        self._counts.append(self.count + len(stamps))

    def lay_out(self) -> None:
        first = self._read(0)
        for second in np.array_split(first, max(1, round(len(first) / self._rate))):
            self._unit.watch(second)
        if np.ptp(self._read(max(self.count - 2, 0))) > SAME_TIME_SECONDS:
            self._counts[-1] -= 1  # liblsl can add a stray sample as a stream closes
        self._measured, previous = self._index_at(self._clock.places), None
        while self._given < self.count:
            stamps, missing = self._next_batch(), 0
            outage = 0.0 if previous is None else self._restart(self._given, stamps[0] - previous)
            if outage or previous is None:
                self._release_held()
                missing = self._leap(outage) if outage else 0
                self._baseline.rebase(self._offsets(stamps).min())
            self._given, previous = self._given + len(stamps), stamps[-1]
            for piece in self._cut_at_gaps(missing, *self._after_held(stamps, stamps)):
                self._place(*piece)
            self.was_clock_set |= any(own.kind is TimingKind.CLOCK_STEPPED for own in self.findings)
            self.findings.clear()
        self._release_held()
        self._fit_clocks()

    def seconds_at(self, stamps: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, int]:
        """The seconds of another stream's samples, and how many are known only by their place.

        Stamps are on the recorder's clock, or else on the one that the EEG's sender made up.
        """
        indices = self._index_at(places)
        is_placed = (indices > 0) & (indices < self.count)
        earliest = np.where(is_placed, self._seconds_of(indices - 1), 0)
        latest = np.where(is_placed, self._seconds_of(indices), self.duration)

        def distance(seconds: np.ndarray) -> np.ndarray:
            return np.abs(seconds - seconds.clip(earliest, latest))

        by_recorder = stamps - np.interp(stamps, *self._by_recorder)
        readings, leads = self._by_sender
        stamps = stamps / self._unit.per_second
        by_sender = stamps - leads[((readings[1:] + readings[:-1]) / 2).searchsorted(stamps)]
        is_senders = distance(by_sender) + _STEP < distance(by_recorder)
        seconds = np.where(is_senders, by_sender, by_recorder)
        is_lost = is_placed & (distance(seconds) > _FARTHEST_MARKER)
        return np.where(is_lost, earliest, seconds), int(is_lost.sum())

    def _index_at(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(self._counts)[np.searchsorted(self._places, places)]

    def _seconds_of(self, indices: np.ndarray) -> np.ndarray:
        firsts, positions = np.array([(own.index, own.position) for own in self.stretches]).T
        which = firsts.searchsorted(indices, "right") - 1
        return (indices + (positions - firsts)[which]) / self._rate

    def _read(self, index: int) -> np.ndarray:
        """Stamps in seconds from an index on. Those that are no numbers are made up."""
        count = min(math.ceil(_LONGEST_BATCH * self._rate), self.count - index)
        stamps = self._stamps.read(_STAMP, index, count)
        grid = np.arange(len(stamps)) / self._rate
        if not (sound := np.abs(stamps) < _LARGEST_STAMP).any():
            return self._baseline.usual + self.duration + grid
        stamps = stamps / self._unit.per_second
        return np.where(sound, stamps, grid + np.interp(grid, grid[sound], (stamps - grid)[sound]))

    def _next_batch(self) -> np.ndarray:
        """The next few seconds of stamps, up to any restart."""
        stamps = self._read(self._given)
        # A backlog that was stamped on delivery is judged whole, as it would have arrived.
        least = min(round(_BATCH * self._rate), len(stamps) - 1)
        if len(later := np.flatnonzero(stamps[least:] > stamps[least] + _STEP)):
            stamps = stamps[: least + later[0]]
        jumps = np.diff(stamps, prepend=stamps[0])
        for place in np.flatnonzero(np.abs(jumps) > SAME_TIME_SECONDS).tolist():
            if self._restart(self._given + place, jumps[place]):
                return stamps[:place]
        return stamps

    def _restart(self, index: int, jump: float) -> float:
        """The seconds that were lost before a sample whose stamp is on a new clock, or else 0."""
        unsampled, sampled = self._unsampled(index)
        is_outage = unsampled > SAME_TIME_SECONDS and sampled < _LONGEST_BATCH
        is_same_clock = -SAME_TIME_SECONDS < jump < unsampled + SAME_TIME_SECONDS
        return unsampled if is_outage and not is_same_clock else 0.0

    def _unsampled(self, index: int) -> tuple[float, float]:
        """Between the measurements around a sample: the seconds without samples, and with."""
        measured, times = self._measured, self._clock.times
        if not len(times):
            return -np.inf, np.inf
        first, then = 0, times[0] - MEASURING_SECONDS
        if before := measured.searchsorted(index):
            first = measured[before - 1]
            then = times[measured.searchsorted(first)]
        last, now = self.count, times[-1] + MEASURING_SECONDS
        if (after := measured.searchsorted(index, "right")) < len(times):
            last = measured[after]
            now = times[measured.searchsorted(last, "right") - 1]
        sampled = (last - first) / self._rate
        return now - then - sampled, sampled

    def _room(self, count: int) -> float:
        unsampled, _ = self._unsampled(self._given - count)
        if unsampled < -SAME_TIME_SECONDS:  # so the measurements do not cover these samples
            return LONGEST_BELIEVED_GAP
        return max(unsampled, 0.0) + SAME_TIME_SECONDS

    def _release_held(self) -> None:
        """Too few samples follow these to tell a gap from a last burst."""
        if self._held is not None:
            stamps, self._held = self._held[1], None
            self.position += len(stamps)
            self._place(0, stamps)

    def _place(self, missing: int, stamps: np.ndarray) -> None:
        """Add samples to the stretches. The promptest in every few seconds anchors the clock."""
        last = self.stretches[-1] if self.stretches else Stretch(0, 0, 0)
        position, count = last.end + missing, len(stamps)
        if missing:
            self.stretches.append(Stretch(last.index + last.length, position, count))
        else:
            self.stretches[-1:] = [Stretch(last.index, last.position, last.length + count)]
        seconds = (position + np.arange(count)) / self._rate
        best = (stamps - seconds).argmin()
        anchor, key = (stamps[best] - seconds[best], seconds[best]), seconds[best] // _ANCHOR_EVERY
        self._anchors[key] = min(anchor, self._anchors.get(key, anchor))

    def _fit_clocks(self) -> None:
        """Find how far the sender's clock and the recorder's lead the recording's seconds."""
        leads, seconds = np.array(list(self._anchors.values())).T
        if len(seconds) > 2:
            self.gain = float(np.median(np.diff(leads) / np.diff(seconds)))
        eras = np.split(np.arange(len(leads)), np.flatnonzero(np.abs(np.diff(leads)) > _STEP) + 1)
        eras = [era for era in eras if len(era) > 1] or eras[:1]  # a lone anchor is a stray stamp
        among = (self._measured > 0) & (self._measured < self.count)
        at, times = self._seconds_of(self._measured[among] - 1), self._clock.times
        measured_leads = times[among] - at
        recorders: list[np.ndarray] = []
        for era in eras:  # in each, the sender's clock was not set
            own, shift = leads[era], 0.0
            if (inside := (seconds[era[0]] <= at) & (at <= seconds[era[-1]])).any():
                shifts = measured_leads[inside] - np.interp(at[inside], seconds[era], own)
                shift = float(np.quantile(shifts, 0.1))  # samples are written a little late
                shift = shift if abs(shift) > SAME_TIME_SECONDS else 0.0
            elif recorders:
                shift = recorders[-1][-1] - own[0]
            elif len(times) and abs(own[0] - own[0].clip(*times[[0, -1]])) > _FARTHEST_MARKER:
                shift = times[0] - own[0]
            recorders.append(own + shift)
        #: The recorder's clock at the first sample.
        self.began = float(recorders[0][0])
        kept = np.concatenate(eras)
        self._by_recorder = _by_stamp(seconds[kept], np.concatenate(recorders))
        self._by_sender = _by_stamp(seconds[kept], leads[kept])


def _by_stamp(seconds: np.ndarray, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A clock's readings in order, and its lead at each."""
    order = np.argsort(seconds + leads)
    return (seconds + leads)[order], leads[order]

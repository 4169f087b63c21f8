"""Laying the journal's doses on the EEG: what is blanked, stored in the session, and shown."""

from collections.abc import Callable

from rtsleep.files.stimuli import Stimulus
from rtsleep.gate.grants import Dose
from rtsleep.gate.reasons import Cause, GateState, Reason
from rtsleep.live.amplifier.feed import EegFeed
from rtsleep.live.arbiter import StimulusStart
from rtsleep.live.events import Event, Stimulated
from rtsleep.live.recording.recorder import Recorder
from rtsleep.records.journal import Journal

#: The most by which the signal's time and the clock differ in a stream that runs in real time.
_CLOCK_DOUBT_SECONDS = 1.0
_FROM_BEFORE = GateState(True, Reason(Cause.AWAKE, "it began before this run"))


class StimulusTrack:
    """Blanks, stores and shows each dose at its place in the EEG.

    It follows the journal, so that a dose from before a restart is treated like any other.
    What it shows has no label if the study `is_blinded`.
    """

    def __init__(
        self,
        now: Callable[[], float],
        journal: Journal,
        feed: EegFeed,
        recorder: Recorder,
        show: Callable[[Event], None],
        is_blinded: bool,
    ) -> None:
        self._now, self._journal, self._feed = now, journal, feed
        self._recorder, self._show, self._is_blinded = recorder, show, is_blinded
        self._onsets: dict[int, float] = {}  # of the recent doses that have been placed, by key
        self._played: int | None = None  # the newest dose's key, if it was given to a replay

    def begin(self, start: StimulusStart) -> None:
        self._played = start.dose.key if self._feed.is_replay else None
        onset = self._feed.onset(self._now() - start.age)
        self._recorder.stimulus(start.dose, onset, start.met)
        if onset is not None:
            self._place(start.dose, onset, start.age)
            self._tell(start.dose, onset, start.met)

    def end_early(self, dose: Dose) -> None:
        """Its holder has stopped. Any other train that runs stays blanked."""
        source, now, onset = self._feed.source, self._now(), self._onsets.get(dose.key)
        if source is not None and onset is not None:
            if source.is_replay:  # more of the signal lay under it than the clock says
                played = (source.onset(now) or onset) - onset
                dose = dose._replace(delivered=min(max(dose.delivered, played), dose.seconds))
            self._tell(dose, onset, None)
            if dose.hides_the_eeg:
                source.end_blank(now)
                for other in self._journal.state().doses.running:
                    if other.hides_the_eeg:
                        source.blank(now, max(other.end - self._journal.now(), 1.0))
        self._recorder.delivered(dose)

    def catch_up(self) -> None:
        """Call before samples are scored. Places the doses from before the first of them."""
        if (now := self._feed.onset(self._now())) is None:
            return
        recent = self._journal.recent
        self._onsets = {d.key: self._onsets[d.key] for d in recent if d.key in self._onsets}
        for dose in recent:
            age = self._journal.now() - dose.at
            if dose.key not in self._onsets:
                self._place(dose, now - age, age)
                self._tell(dose, now - age, _FROM_BEFORE)
                if not self._recorder.had_stimulus(dose):
                    self._recorder.stimulus(dose, now - age, _FROM_BEFORE)
            elif self._has_outrun(dose, age, now):
                self._journal.add(dose._replace(at=self._journal.now() - dose.delivered))

    def _has_outrun(self, dose: Dose, age: float, now: float) -> bool:
        """Whether a fast replay has passed the end of its own dose, which the clock has not."""
        played = now - self._onsets[dose.key]
        return dose.key == self._played and played >= dose.delivered > age + _CLOCK_DOUBT_SECONDS

    def _place(self, dose: Dose, onset: float, age: float) -> None:
        self._onsets[dose.key] = onset
        if dose.electrical and self._feed.source is not None:
            self._feed.source.blank(self._now() - age, dose.delivered)

    def _tell(self, dose: Dose, onset: float, met: GateState | None) -> None:
        label = "" if self._is_blinded else dose.label
        stimulus = Stimulus(onset, dose.delivered, label, dose.electrical)
        self._show(Stimulated(stimulus, met, dose.attended))

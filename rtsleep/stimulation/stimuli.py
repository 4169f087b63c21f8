"""What a stimulator gave."""

from typing import NamedTuple

#: The name of the LSL stream on which stimuli are announced.
STIMULUS_STREAM = "rtsleep-stimulus"


class Stimulus(NamedTuple):
    """`onset` is in seconds from the start of the recording or session, `duration` in seconds.

    An `electrical` one writes into the EEG, so the scorer blanks it.
    """

    onset: float
    duration: float
    label: str
    electrical: bool


class SessionStimulus(NamedTuple):
    """A `Stimulus` as a session keeps it, with the `gate` (open or closed) and its reason then."""

    onset: float
    duration: float
    label: str
    electrical: bool
    gate: str
    reason: str

    @property
    def stimulus(self) -> Stimulus:
        return Stimulus(self.onset, self.duration, self.label, self.electrical)

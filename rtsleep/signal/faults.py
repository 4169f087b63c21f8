"""The faults that a signal can have: the word in a `quality` column, and what it means."""

from enum import IntEnum

OK = "ok"
GAP = "gap"
NON_FINITE = "non-finite"
#: Set by the live loop, never by a check.
TIMING = "timing"
#: Of an epoch with too little signal between announced stimuli. Nothing is wrong.
STIMULUS = "stimulus"
#: Noise too brief to tell from muscle. It closes the gate, but does not undo confirmed wake.
HISS = "hiss"
#: Also the word for interference that has just begun, or that could not be removed.
PERIODIC = "periodic"
DISCHARGES, SUPPRESSION, ANAESTHESIA = "discharges", "suppression", "anaesthesia"
HIGH_PASS, LOW_PASS = "high-pass", "low-pass"
FAULTS = {
    GAP: "samples are missing",
    NON_FINITE: "the signal holds values that are not numbers",
    "flat": "the signal is flat or stuck at a rail",
    "clipped": "the signal is clipped at the amplifier's limit",
    "mains": "mains hum overwhelms the signal",
    "amplitude": "the amplitude is far too large for EEG",
    "movement": "gross movement",
    "spike-wave": "abnormal EEG, like spike and wave (not a diagnosis)",
    PERIODIC: "a tone, calibration wave or repeating loop, not EEG",
    "noise": "plain noise, as from a loose lead",
    SUPPRESSION: "abnormal EEG, like burst suppression (not a diagnosis)",
    HISS: "a burst of noise: a loose lead, or strong muscle",
    DISCHARGES: "abnormal EEG, like periodic discharges or a seizure (not a diagnosis)",
    ANAESTHESIA: "abnormal EEG, like anaesthesia or deep sedation (not a diagnosis)",
    HIGH_PASS: "slow waves are filtered out (set the amplifier's high-pass to 0.5 Hz or less)",
    LOW_PASS: "fast waves are filtered out (set the amplifier's low-pass to 35 Hz or more)",
    TIMING: "the stream's time was not understood",
    STIMULUS: "a stimulus hides the EEG",
}
QUALITIES = (OK, *FAULTS)
#: These speak of the patient, not of an electrode. So another, good electrode does not make up.
ABNORMAL = frozenset({"spike-wave", DISCHARGES, SUPPRESSION, ANAESTHESIA})
#: These speak of the amplifier's settings.
FILTERS = frozenset({HIGH_PASS, LOW_PASS})


#: What a cough or a touch can cause. Their checks answer at once, so counting frames times the
#: fault. Any other fault is grave however brief, or has lasted for seconds by the time it is seen.
#: That includes `noise`: a loose lead under bridged pulses may fail it only now and then.
_MAY_PASS = frozenset({HISS, "clipped", "mains", "amplitude", "movement"})
#: Failed frames outlast their cause by up to three. A fault of 5 s fails eight or more.
_MOST_PASSING_FRAMES = 6


class Disturbance(IntEnum):
    """What an epoch's faults mean for the gate. A feature table stores the number."""

    NONE = 0  # or only hiss, which is mostly the muscle of someone awake
    LASTING = 1  # wake must be confirmed afresh
    PASSING = 2  # the epoch can keep wake, but not show it: a movement in sleep looks like wake


class FaultTally:
    """Hears every failed frame and every recovery, and knows the present epoch's `disturbance`."""

    def __init__(self) -> None:
        self.disturbance = Disturbance.NONE
        self._newest = OK
        self._in_a_row = 0
        self._in_epoch = 0  # without hiss

    @property
    def newest_is_lasting(self) -> bool:
        """Whether the newest frame failed, and for more than a passing fault."""
        if self._newest not in _MAY_PASS:
            return self._newest != OK
        return max(self._in_a_row, self._in_epoch) > _MOST_PASSING_FRAMES

    def hear(self, fault: str) -> None:
        """Take one frame's fault."""
        self._newest = fault
        self._in_a_row = 0 if fault == OK else self._in_a_row + 1
        self._in_epoch += fault not in (OK, HISS)
        self._weigh_newest()

    def start_epoch(self) -> None:
        """A fault that lasts across the boundary touches the new epoch too."""
        self.disturbance = Disturbance.NONE
        if self._newest == OK:
            self._in_epoch = 0
        self._weigh_newest()

    def _weigh_newest(self) -> None:
        if self.newest_is_lasting:
            self.disturbance = Disturbance.LASTING
        elif self._newest not in (OK, HISS) and self.disturbance is Disturbance.NONE:
            self.disturbance = Disturbance.PASSING

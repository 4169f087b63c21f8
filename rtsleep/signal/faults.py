"""The faults that a signal can have: the word in a `quality` column, and what it means."""

OK = "ok"
GAP = "gap"
NON_FINITE = "non-finite"
#: Set by the live loop, never by a check.
TIMING = "timing"
#: Of an epoch with too little signal between announced stimuli. Nothing is wrong.
STIMULUS = "stimulus"
#: Noise too brief to tell from muscle. It closes the gate, but does not undo confirmed wake.
HISS = "hiss"
DISCHARGES, SUPPRESSION, ANAESTHESIA = "discharges", "suppression", "anaesthesia"
FAULTS = {
    GAP: "samples are missing",
    NON_FINITE: "the signal holds values that are not numbers",
    "flat": "the signal is flat or stuck at a rail",
    "clipped": "the signal is clipped at the amplifier's limit",
    "mains": "mains hum overwhelms the signal",
    "amplitude": "the amplitude is far too large for EEG",
    "movement": "gross movement",
    "spike-wave": "abnormal EEG, like spike and wave (not a diagnosis)",
    "periodic": "a tone, calibration wave or repeating loop, not EEG",
    "noise": "plain noise, as from a loose lead",
    SUPPRESSION: "abnormal EEG, like burst suppression (not a diagnosis)",
    HISS: "a burst of noise: a loose lead, or strong muscle",
    DISCHARGES: "abnormal EEG, like periodic discharges or a seizure (not a diagnosis)",
    ANAESTHESIA: "abnormal EEG, like anaesthesia or deep sedation (not a diagnosis)",
    TIMING: "the stream's time was not understood",
    STIMULUS: "a stimulus hides the EEG",
}
QUALITIES = (OK, *FAULTS)
#: These speak of the patient, not of an electrode. So another, good electrode does not make up.
ABNORMAL = frozenset({"spike-wave", DISCHARGES, SUPPRESSION, ANAESTHESIA})

"""Stage labels, the five ways to count them, and the sizes of an epoch and a day."""

from collections.abc import Mapping, Sequence

EPOCH_SECONDS = 30
SCORING_FREQUENCY = 100
EPOCH_SAMPLES = EPOCH_SECONDS * SCORING_FREQUENCY
HOUR_SECONDS = 3600
DAY_SECONDS = 24 * HOUR_SECONDS

WAKE = "W"
UNSCORED = "?"
#: A class that a model may have for what is neither wake nor natural sleep. Users see `?`.
OTHER = "OTHER"

STATES: dict[int, tuple[str, ...]] = {
    6: (WAKE, "S1", "S2", "S3", "S4", "REM"),
    5: (WAKE, "N1", "N2", "N3", "REM"),
    4: (WAKE, "LIGHT", "N3", "REM"),
    3: (WAKE, "NREM", "REM"),
    2: (WAKE, "SLEEP"),
}

#: The Rechtschaffen and Kales stages that each label covers.
COVERS: dict[str, frozenset[str]] = {
    **{label: frozenset({label}) for label in STATES[6]},
    "N1": frozenset({"S1"}),
    "N2": frozenset({"S2"}),
    "N3": frozenset({"S3", "S4"}),
    "LIGHT": frozenset({"S1", "S2"}),
    "NREM": frozenset({"S1", "S2", "S3", "S4"}),
    "SLEEP": frozenset({"S1", "S2", "S3", "S4", "REM"}),
}


def collapse(label: str, states: int) -> str:
    """Name `label` in a scheme of 2 to 6 states; `?` if it is no stage or too coarse for it."""
    covered = COVERS.get(label)
    if covered is None:
        return UNSCORED
    return next((state for state in STATES[states] if covered <= COVERS[state]), UNSCORED)


def is_sleep(label: str) -> bool:
    """Tell whether `label` is a stage of natural sleep."""
    return label != WAKE and label in COVERS


def is_among(label: str, stages: Sequence[str]) -> bool:
    """Whether all that `label` covers lies within these stages."""
    return label in COVERS and COVERS[label] <= frozenset().union(*map(COVERS.__getitem__, stages))


def flag_stage(stage: str, probabilities: Mapping[str, float]) -> str:
    """An epoch's stage, but SLEEP where wake is only the likeliest and sleep is likelier."""
    asleep = sum(p for label, p in probabilities.items() if is_sleep(label))
    return "SLEEP" if stage == WAKE and asleep > probabilities.get(WAKE, 1.0) else stage


def in_words(stages: Sequence[str]) -> str:
    """Such as "wake", or "N2 or N3"."""
    *others, last = ("wake" if stage == WAKE else stage for stage in stages)
    return f"{', '.join(others)} or {last}" if others else last


def hypnogram_rows(states: int) -> list[str]:
    """A scheme's states from top to bottom, as hypnograms are drawn: REM lies under wake."""
    return sorted(STATES[states], key=lambda state: (state != WAKE, state != "REM"))

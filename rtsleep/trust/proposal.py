"""What a calibration found, and the advice that follows, for an operator to accept or not."""

import json
from dataclasses import asdict, dataclass
from enum import Enum
from pathlib import Path
from typing import Self

from rtsleep.errors import RtsleepError

#: A model is of use if its gate opens in this much marked wake, and no more marked sleep.
_LEAST_OPEN_IN_WAKE, _MOST_OPEN_IN_SLEEP = 0.1, 0.03
#: A patient's model must also be this accurate, or the marks taught it nothing.
_LEAST_ACCURACY = 0.7
#: A few checks cannot show a gain smaller than this, in accuracy or in the share of wake.
_CLEAR_GAIN = 0.1


@dataclass(frozen=True)
class Figures:
    """How one model did on the held-out checks, as shares of their epochs."""

    wake_found: float
    sleep_found: float
    open_in_sleep: float
    open_in_wake: float

    @property
    def balanced_accuracy(self) -> float:
        return (self.wake_found + self.sleep_found) / 2

    @property
    def gate_works(self) -> bool:
        return (
            self.open_in_wake >= _LEAST_OPEN_IN_WAKE and self.open_in_sleep <= _MOST_OPEN_IN_SLEEP
        )


class Advice(Enum):
    OWN = (
        "Use the patient's model: it did clearly better than {general} on these marks. It may "
        "still open in some sleep, so go on marking, above all when the eyes are closed."
    )
    DEFAULT = "Keep using {general}: it fits these marks, and the patient's model is no clear gain."
    NEITHER = (
        "Neither model can be relied on for this patient yet. Go by the eyes, mark more checks of "
        "both kinds at different hours, and calibrate again."
    )


def advise(patient: Figures, default: Figures) -> Advice:
    """`default` is advised only if its own gate works."""
    if not (patient.gate_works and patient.balanced_accuracy >= _LEAST_ACCURACY):
        return Advice.DEFAULT if default.gate_works else Advice.NEITHER
    opens_more = patient.open_in_wake - default.open_in_wake
    more_accurate = patient.balanced_accuracy - default.balanced_accuracy
    is_better = opens_more >= _CLEAR_GAIN or (more_accurate >= _CLEAR_GAIN and opens_more >= 0)
    return Advice.OWN if is_better or not default.gate_works else Advice.DEFAULT


@dataclass(frozen=True)
class Proposal:
    """A new `model` file for `electrodes`, which nothing uses yet. `learnt_from` is sentences.

    `default` has the figures of the model that it was built on, which `general` names.
    """

    model: Path
    electrodes: tuple[str, ...]
    learnt_from: str
    patient: Figures
    default: Figures
    general: str = "default"

    @property
    def recommended(self) -> bool:
        return advise(self.patient, self.default) is Advice.OWN

    @property
    def advice(self) -> str:
        return advise(self.patient, self.default).value.format(general=self.general)

    def table(self) -> list[tuple[str, ...]]:
        """Rows of text. The first holds the headings."""
        rows = {
            "wake recognised": "wake_found",
            "sleep recognised": "sleep_found",
            "balanced accuracy": "balanced_accuracy",
            "gate open in sleep": "open_in_sleep",
            "gate open in wake": "open_in_wake",
        }
        both = (self.patient, self.default)
        cells = [
            (name, *(f"{getattr(one, key):.0%}" for one in both)) for name, key in rows.items()
        ]
        return [("", "this patient's", self.general), *cells]

    def to_json(self) -> str:
        extra = {"model": str(self.model), "recommended": self.recommended, "advice": self.advice}
        return json.dumps({**asdict(self), **extra})

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            found = json.loads(text)
            return cls(
                Path(found["model"]),
                tuple(found["electrodes"]),
                found["learnt_from"],
                Figures(**found["patient"]),
                Figures(**found["default"]),
                found["general"],
            )
        except (ValueError, KeyError, TypeError):
            raise RtsleepError("The calibration gave no result; start it again.") from None

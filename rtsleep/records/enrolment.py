"""The terms on which one patient is in a study. Everything here is pure."""

from pathlib import Path
from typing import Any, NamedTuple

from rtsleep.config import Config
from rtsleep.files.config_file import by_key, checked_values
from rtsleep.files.study_file import PROTOCOL, Study
from rtsleep.records.changes import FINGERPRINT, Change, changes_between


class Enrolment(NamedTuple):
    """The `study` as its file stood when it was `dated`, and this patient's `departures` by key.

    `day_one` is the ISO date from which their study days are counted.
    """

    study: Study
    day_one: str
    departures: dict[str, Any]
    dated: str

    @property
    def protocol(self) -> dict[str, Any]:
        return {**self.study.settings, "day_one": self.day_one, FINGERPRINT: self.study.fingerprint}

    @property
    def in_force(self) -> dict[str, Any]:
        return {**self.protocol, **self.departures}

    @property
    def settings(self) -> dict[str, Any]:
        """The config keys that the study fixes, with this patient's values."""
        return {key: value for key, value in self.in_force.items() if key != FINGERPRINT}

    @property
    def departure(self) -> tuple[Change, ...]:
        return changes_between(self.protocol, self.in_force)

    def amendment_to(self, study: Study) -> tuple[Change, ...]:
        return changes_between(self.protocol, self._replace(study=study).protocol)

    def amended(self, study: Study) -> "Enrolment":
        """An amendment of a key ends any departure from it."""
        ended = {change.key for change in self.amendment_to(study)} - {FINGERPRINT}
        ended |= {FINGERPRINT} if "model" in ended else set()
        kept = {key: value for key, value in self.departures.items() if key not in ended}
        return self._replace(study=study)._with_departures(kept)

    def running_with(self, config: Config, fingerprint: str) -> "Enrolment":
        """With whichever departures `config` makes. The study's model is known under any name."""
        asked = {**by_key(config), FINGERPRINT: fingerprint}
        for terms in (self.in_force, self.protocol):
            if fingerprint == terms[FINGERPRINT]:
                asked["model"] = terms["model"]
        return self._with_departures(asked)

    def stored(self) -> dict[str, Any]:
        """As JSON takes it. `stored_enrolment` reads it back."""
        return {**self._asdict(), "study": {**self.study._asdict(), "file": str(self.study.file)}}

    def _with_departures(self, values: dict[str, Any]) -> "Enrolment":
        protocol = self.protocol
        differing = {k: v for k, v in values.items() if k in protocol and v != protocol[k]}
        return self._replace(departures=differing)


def stored_enrolment(stored: dict[str, Any]) -> Enrolment:
    """A key that came with a later rtsleep has its default."""
    study, departures = stored["study"], dict(stored["departures"])
    own_model = {FINGERPRINT: departures.pop(FINGERPRINT)} if FINGERPRINT in departures else {}
    settings = {**PROTOCOL, **checked_values(study["settings"])}
    return Enrolment(
        Study(str(study["name"]), Path(study["file"]), settings, str(study["fingerprint"])),
        str(stored["day_one"]),
        {**checked_values(departures), **own_model},
        str(stored["dated"]),
    )

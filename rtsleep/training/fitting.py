"""A method with its settings, ready to fit."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtsleep.errors import RtsleepError, suggest
from rtsleep.features.sets import feature_set
from rtsleep.files.feature_tables import Night, read_table
from rtsleep.files.layout import find_inputs, is_recording
from rtsleep.models.model import Model
from rtsleep.signal.faults import OK
from rtsleep.stages import COVERS, OTHER, STATES, UNSCORED, collapse
from rtsleep.training.method import Options, method


@dataclass(frozen=True)
class Recipe:
    """Everything but the data that decides a model."""

    method: str
    states: int
    options: Options
    seed: int = 0

    @classmethod
    def parse(
        cls, name: str, states: int | None, options: Sequence[str], seed: int = 0
    ) -> "Recipe":
        """Read `--method`, `--states` and each `--option KEY=VALUE`."""
        found = method(name)
        if states is not None and states not in STATES:
            raise RtsleepError(f"--states is {states}; give a number from 2 to 6.")
        values = dict(found.options)
        for option in options:
            key, _, value = (part.strip().lower() for part in option.partition("="))
            if key not in values:
                raise RtsleepError(f"{name} has no option '{key}'; {suggest(key, values)}")
            values[key] = value
        return cls(name, states or found.states, values, seed)

    def feature_set(self, channels: int = 0) -> str:
        """The name of the features that it learns from."""
        return method(self.method).feature_set(self.options, channels)

    def suited_to(self, inputs: Sequence[Path]) -> "Recipe":
        """With the method's former features, if the inputs are tables that hold only those."""
        changes = method(self.method).former_options
        former = replace(self, options={**self.options, **changes})
        if former == self:
            return self
        tables = [path for path in find_inputs(inputs) if not is_recording(path)]
        if not tables or self._reads(tables[0]) or not former._reads(tables[0]):
            return self
        logging.getLogger(__name__).warning(
            "Warning: '%s' holds the features of rtsleep 0.1, so %s is used; for the present "
            "ones, make the tables again with rtsleep features.",
            tables[0],
            " ".join(f"--option {key}={value}" for key, value in changes.items()),
        )
        return former

    def _reads(self, table: Path) -> bool:
        try:
            read_table(table, feature_set(self.feature_set()), "")
        except RtsleepError:
            return False
        return True

    def fit(self, nights: Sequence[Night], name: str = "") -> Model:
        """Fit a model, and record what it learnt from."""
        usable = np.concatenate([night.stages[night.quality == OK] for night in nights])
        labels = {stage for stage in set(usable) if stage in COVERS}
        if len({collapse(stage, self.states) for stage in labels} - {UNSCORED}) < 2:
            raise RtsleepError(
                "The good epochs have fewer than two of the states "
                f"{', '.join(STATES[self.states])}; "
                "add scored recordings, or ask for fewer --states."
            )
        model = method(self.method).fit(nights, self.states, self.options, self.seed)
        subjects = tuple(sorted({night.subject for night in nights}))
        epochs = np.isin(usable, [*labels, OTHER]).sum()
        return replace(
            model,
            name=name or self.method,
            settings={**self.options, "seed": self.seed, **model.settings},
            channels=Counter(night.channels for night in nights).most_common(1)[0][0],
            data=f"{epochs} epochs of {len(nights)} recordings of {len(subjects)} subjects",
            subjects=subjects,
        )

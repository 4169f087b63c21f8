"""Ganesan and Jain 2020: wake or sleep from one EEG, one EOG, or both."""

from collections.abc import Sequence

from rtsleep.errors import RtsleepError
from rtsleep.features.sets import feature_set
from rtsleep.files.feature_tables import Night
from rtsleep.models.model import Model
from rtsleep.training import learners
from rtsleep.training.classic import fit_classic
from rtsleep.training.method import Method, Options, one_of

_CLASSIFIERS = {
    "svm-rbf": learners.radial_svm,
    "svm-linear": learners.linear_svm,
    "lda": learners.discriminant,
    "knn": learners.nearest_neighbours,
    "tree": learners.decision_tree,
}
# The paper's abbreviations, and how the names of their columns start.
_FAMILIES = {"ar": "ar_", "hfd": "higuchi", "se": "sample_", "sp": "eog_power", "sad": "eog_diff"}


def _feature_set(options: Options, channels: int) -> str:
    return f"ganesan2020-{one_of(options, 'signals', ('eeg', 'eog', 'both'))}"


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    columns = feature_set(nights[0].feature_set).columns
    offered = [key for key, start in _FAMILIES.items() if any(c.startswith(start) for c in columns)]
    chosen = offered if options["features"] == "all" else options["features"].split("+")
    if not set(chosen) <= set(offered):
        raise RtsleepError(
            f"The option features is '{options['features']}'; with these signals give 'all', or "
            f"some of {'+'.join(offered)}."
        )
    starts = tuple(_FAMILIES[family] for family in chosen)
    return fit_classic(
        "ganesan2020",
        nights,
        states,
        _CLASSIFIERS[one_of(options, "classifier", list(_CLASSIFIERS))],
        seed,
        wanted=lambda column: column.startswith(starts),
        balanced=one_of(options, "priors", ("observed", "equal")) == "equal",
    )


METHOD = Method(
    "ganesan2020",
    _feature_set,
    _fit,
    states=2,
    options={"signals": "eeg", "classifier": "svm-rbf", "features": "all", "priors": "observed"},
)

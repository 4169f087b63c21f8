"""The list that `score_file` gives."""

from typing import TYPE_CHECKING

from rtsleep.errors import RtsleepError
from rtsleep.files.scores import score_fields
from rtsleep.stager import EpochScore
from rtsleep.stages import EPOCH_SECONDS

if TYPE_CHECKING:
    from mne import Annotations
    from pandas import DataFrame


class Scores(list[EpochScore]):
    """A list of scores that can turn into what other libraries take."""

    def to_data_frame(self) -> "DataFrame":
        """A row for each epoch, with the scores CSV's fields and each class's probability."""
        try:
            import pandas
        except ImportError:
            raise RtsleepError("A data frame needs pandas; run: pip install pandas") from None
        return pandas.DataFrame(
            {
                **score_fields(score),
                "reason": str(score.reason),
                "electrodes": "+".join(score.electrodes),
                **{
                    f"p_{name.lower()}": p for name, p in score.probabilities.items() if name != "W"
                },
            }
            for score in self
        )

    def to_annotations(self) -> "Annotations":
        """One for each epoch, such as `Sleep stage N2`, for `raw.set_annotations`."""
        import mne

        names = [f"Sleep stage {score.stage}" for score in self]
        return mne.Annotations([score.onset for score in self], EPOCH_SECONDS, names)

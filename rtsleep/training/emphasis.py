"""How often training draws each night, and how much each of its epochs counts."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from rtsleep.stages import WAKE
from rtsleep.training.sources import DEEP_SLEEP, Sort, Source

# The share of training epochs from each sort of night, where the data have that sort.
_SHARES = {
    Sort.STAGED: 0.71,
    Sort.PARTIAL: 0.1,
    Sort.AWAKE: 0.11,
    Sort.ASLEEP: 0.03,
    Sort.ANAESTHESIA: 0.035,
    Sort.ABNORMAL: 0.015,
}
_DEEP_ANYWAY = 0.2  # added to a night's share of deep sleep, for its odds of being imitated

# Imitation blurs the stages, and doubt falls to the commonest. So these count for more in it.
_IMITATED_WAKE_WEIGHT, _IMITATED_DEEP_WEIGHT = 1.6, 1.4
# Wake that lasts is what the gate is for, so on other amplifiers it counts for more again. Wake
# at the edge of sleep does not: to be sure of that would open the gate as the patient drops off.
_SETTLED_WAKE_WEIGHT, _SETTLED_EPOCHS = 4.0, 5
_OTHER_SETS_WAKE_WEIGHT = 3.0  # real wake, in sets that are not whole nights
#: So much of the weight on wake is taken back from a trained network, in log odds. That keeps the
#: gate open in under 1% of sleep at its default thresholds.
WAKE_DISCOUNT = 0.4
#: The weight also makes a network slow to give up wake. Asking this probability of the newest 10 s,
#: and not 0.5, closes the gate about 10 s sooner in N2, and costs under a point of wake.
WAKE_IN_NEWEST = 0.7


def source_odds(sources: Sequence[Source], imitated: bool) -> np.ndarray:
    """How likely a run is to come from each source."""
    sorts = np.array([source.sort for source in sources])
    weights = np.sqrt([len(source.stages) for source in sources])
    if imitated:  # Sleep-EDF's people are mostly old and have little deep sleep
        weights *= [_DEEP_ANYWAY + _share_of_deep_sleep(source) for source in sources]
    for sort in set(sorts):
        weights[sorts == sort] *= _SHARES[sort] / weights[sorts == sort].sum()
    weights /= [source.typical_run for source in sources]
    return weights / weights.sum()


def _share_of_deep_sleep(source: Source) -> float:
    return float(np.isin(source.stages, DEEP_SLEEP).mean()) if source.sort is Sort.STAGED else 0.0


def epoch_weights(source: Source, imitated: bool) -> np.ndarray:
    """How much each of the source's epochs counts."""
    awake = source.stages == WAKE
    weights = np.ones(len(awake), np.float32)
    if source.sort is not Sort.STAGED:
        weights[awake] = _OTHER_SETS_WAKE_WEIGHT
    elif imitated:
        weights[awake] = _IMITATED_WAKE_WEIGHT
        weights[np.isin(source.stages, DEEP_SLEEP)] = _IMITATED_DEEP_WEIGHT
        weights[minimum_filter1d(awake, _SETTLED_EPOCHS, mode="nearest")] *= _SETTLED_WAKE_WEIGHT
    return weights

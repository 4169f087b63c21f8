"""From a recording to its features, by the very path that live samples take."""

from collections.abc import Iterator

import numpy as np

from rtsleep.features.base import FeatureSet
from rtsleep.files.night import Night
from rtsleep.files.signals import Blocks
from rtsleep.signal.faults import OK, Disturbance, FaultTally
from rtsleep.signal.moment import Moment
from rtsleep.signal.pipeline import EpochCutter
from rtsleep.stages import EPOCH_SECONDS, UNSCORED


def extract(
    blocks: Blocks,
    sampling_frequency: float,
    features: FeatureSet,
    *,
    withhold_abnormal: bool = True,
) -> Night:
    """Every whole epoch, with no stages yet. The caller fills in whose they are."""
    cutter = EpochCutter(
        sampling_frequency, features.band, features.kinds, withhold_abnormal=withhold_abnormal
    )

    def moments() -> Iterator[Moment]:
        for missing, block in blocks:
            yield from cutter.skip(missing)
            yield from cutter.push(block)

    rows, quality, disturbed = [], [], []
    faults = FaultTally()
    blank = np.full(len(features.columns), np.nan)
    for moment in moments():
        faults.hear(moment.fault)
        if moment.suspect:
            faults.disturbance = Disturbance.LASTING
        if moment.epoch is not None:
            good = moment.quality == OK and moment.window is not None
            rows.append(features.compute(np.array(moment.window)) if good else blank)
            quality.append(moment.quality)
            disturbed.append(faults.disturbance)
            faults.start_epoch()
    return Night(
        name="",
        subject="",
        feature_set=features.name,
        channels=(),
        onsets=np.arange(len(rows)) * float(EPOCH_SECONDS),
        positions=np.arange(len(rows)),
        features=np.array(rows).reshape(-1, len(blank)),
        quality=np.array(quality),
        stages=np.full(len(rows), UNSCORED),
        disturbed=np.array(disturbed, int),
    )

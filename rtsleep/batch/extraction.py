"""From a recording to its features, by the very path that live samples take."""

import numpy as np

from rtsleep.features.base import FeatureSet
from rtsleep.files.feature_tables import Night
from rtsleep.files.signals import Blocks
from rtsleep.signal.faults import OK, Disturbance, FaultTally
from rtsleep.signal.pipeline import Pipeline
from rtsleep.stages import EPOCH_SECONDS, UNSCORED


def extract(
    blocks: Blocks,
    sampling_frequency: float,
    features: FeatureSet,
    *,
    withhold_abnormal: bool = True,
) -> Night:
    """Every whole epoch, with no stages yet. The caller fills in whose they are."""
    pipeline = Pipeline(
        sampling_frequency, features.band, features.kinds, withhold_abnormal=withhold_abnormal
    )
    rows, quality, disturbed = [], [], []
    faults = FaultTally()
    blank = np.full(len(features.columns), np.nan)
    for (frame,) in pipeline.follow(blocks):
        faults.hear(frame.fault)
        if frame.suspect:
            faults.disturbance = Disturbance.LASTING
        if frame.epoch is not None:
            good = frame.quality == OK and frame.window is not None
            rows.append(features.compute(np.array(frame.window)) if good else blank)
            quality.append(frame.quality)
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

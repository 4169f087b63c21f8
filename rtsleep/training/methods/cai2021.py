"""Cai et al. 2021: the raw epoch and its penetrable-graph degrees into a dual-input network."""

import logging
from collections.abc import Sequence

import numpy as np

from rtsleep.files.night import Night
from rtsleep.models.model import Model
from rtsleep.stages import EPOCH_SAMPLES, STATES
from rtsleep.training.classic import calibration, held_out_folds, labelled_rows
from rtsleep.training.method import Method, Options, whole_number


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    from rtsleep.training.convolutional import train_network

    passes, minutes = whole_number(options, "passes"), whole_number(options, "minutes")
    data = labelled_rows(nights, states)
    halves = data.rows.reshape(-1, 2, EPOCH_SAMPLES)
    centre, scale = (np.repeat(f(halves, axis=(0, 2)), EPOCH_SAMPLES) for f in (np.mean, np.std))
    rows, held = (data.rows - centre) / scale, held_out_folds(data, 10) == 0
    fitted, batches = train_network(rows, data.labels, held, passes, 60 * minutes, seed)
    logging.getLogger(__name__).info("cai2021 was trained on %d batches.", batches)
    arrays = {
        **fitted.arrays,
        "columns": np.arange(len(centre), dtype=np.int32),
        "heavy_tailed": np.zeros(len(centre), np.int32),
        "centre": centre,
        "scale": scale,
        "calibration": calibration(
            fitted.scores(rows[held]), data.labels[held], data, states, False
        ),
    }
    return Model("", "cai2021", "cai2021", STATES[states], "cnn", arrays, {"batches": batches})


METHOD = Method("cai2021", lambda *_: "cai2021", _fit, options={"passes": "300", "minutes": "20"})

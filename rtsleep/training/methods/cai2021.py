"""Cai et al. 2021: the raw epoch and its penetrable-graph degrees into a dual-input network."""

import logging
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.files.feature_tables import Night
from rtsleep.models.model import Model
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, STATES
from rtsleep.training.classic import calibration, held_out_folds, labelled_rows
from rtsleep.training.method import Method, Options, whole_number

_log = logging.getLogger(__name__)
_OPTIONS = {"passes": "300", "minutes": "20", "patience": "10", "batch": "32", "seconds": "6"}


def _fit(nights: Sequence[Night], states: int, options: Options, seed: int) -> Model:
    from rtsleep.training.convolutional import Schedule, train_network

    schedule = Schedule(**{key: whole_number(options, key) for key in _OPTIONS})
    if schedule.seconds > EPOCH_SECONDS:
        raise RtsleepError(
            f"The option seconds is {schedule.seconds}; give at most an epoch's {EPOCH_SECONDS}."
        )
    data = labelled_rows(nights, states)
    halves = data.rows.reshape(-1, 2, EPOCH_SAMPLES)
    centre, scale = (np.repeat(f(halves, axis=(0, 2)), EPOCH_SAMPLES) for f in (np.mean, np.std))
    rows, held = (data.rows - centre) / scale, held_out_folds(data, 10) == 0
    fitted, course = train_network(rows, data.labels, held, schedule, seed)
    if course.ended_by == "patience":
        _log.info("cai2021 stopped early, and keeps pass %d.", course.best_pass)
    else:
        _log.warning(
            "Warning: cai2021 met its limit of %s=%s and may not have finished learning; "
            "raise that --option.",
            *(course.ended_by, options[course.ended_by]),
        )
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
    return Model("", "cai2021", "cai2021", STATES[states], "cnn", arrays, asdict(course))


METHOD = Method("cai2021", lambda *_: "cai2021", _fit, options=_OPTIONS)

"""`default` in the first minutes after a start."""

from dataclasses import replace

import numpy as np
import pytest

from rtsleep import RtsleepError, load_model
from rtsleep.models.file import save_model
from rtsleep.stages import WAKE, is_sleep
from rtsleep.training.datasets import Reading, load_night

FIRST = 8  # epochs: four minutes


@pytest.fixture
def night(shared):
    night = load_night(shared / "data/sleep/ucd/ucddb018.edf", Reading("spectral"))
    usable = np.isfinite(night.features).all(axis=1)
    return night.features[usable], night.stages[usable]


def first_minutes(model, features):
    """For a start at each epoch: the rows that follow it, and their probabilities."""
    rows = np.arange(len(features) - FIRST)[:, None] + np.arange(FIRST)
    return rows, np.array([model.predict(features[own])[0] for own in rows])


def test_no_more_sleep_is_called_wake_than_later_and_wake_is_surer_than_from_no_memory(night):
    (features, stages), model = night, load_model()
    asleep = np.vectorize(is_sleep)(stages)
    later = (model.predict(features)[0].argmax(axis=1) == 0)[asleep].mean()
    rows, early = first_minutes(model, features)
    assert (early.argmax(axis=2) == 0)[asleep[rows]].mean() <= later + 0.02

    layers = {name: values for name, values in model.arrays.items() if name != "start"}
    _, empty = first_minutes(replace(model, arrays=layers), features)
    sure, sure_from_empty = ((p[stages[rows] == WAKE, 0] > 0.93).mean() for p in (early, empty))
    assert sure > sure_from_empty + 0.1


def test_a_start_is_the_same_in_one_run_or_epoch_by_epoch():
    model, features = load_model(), np.random.default_rng(0).uniform(0.1, 1, (40, 20))
    whole, memory = model.predict(features)[0], None
    np.testing.assert_allclose(whole.sum(axis=1), 1)
    for row, expected in zip(features, whole, strict=True):
        probabilities, memory = model.predict(row[None], memory)
        assert probabilities[0].tolist() == expected.tolist()


def test_a_damaged_start_is_refused(tmp_path):
    model, path = load_model(), tmp_path / "damaged.rtsleep"
    with pytest.raises(RtsleepError, match="'start' has the wrong shape"):
        save_model(replace(model, arrays={**model.arrays, "start": np.zeros(3)}), path)
        load_model(path)

"""Each kind's plain arrays give what the library that trained them gives."""

from functools import partial

import numpy as np
import pytest

from rtsleep.models import recurrent
from rtsleep.models.model import Model
from rtsleep.stages import STATES
from rtsleep.training import learners

RANDOM = np.random.default_rng(0)


def assert_same_scores(fitted, feature_set, rows, tolerance=1e-6):
    expected = fitted.scores(rows)
    layer = np.random.default_rng(0).normal(size=(5, expected.shape[1] + 1))
    ones = np.ones(rows.shape[1])
    plain = {
        "columns": np.arange(len(ones)),
        "heavy_tailed": 0 * ones,
        "centre": 0 * ones,
        "scale": ones,
    }
    model = Model(
        "",
        "",
        feature_set,
        STATES[5],
        fitted.kind,
        {**fitted.arrays, **plain, "calibration": layer},
    )
    odds = np.exp(expected @ layer[:, :-1].T + layer[:, -1])
    np.testing.assert_allclose(
        model.predict(rows)[0], odds / odds.sum(axis=1, keepdims=True), atol=tolerance
    )


def blobs(classes, columns=19):
    labels = np.arange(150) % classes
    return RANDOM.normal(size=(150, columns)) + 0.6 * labels[:, None], labels


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    "learner",
    [
        learners.rusboost, learners.rusboost_and_wake,
        learners.decision_tree, learners.discriminant, learners.logistic,
        learners.linear_svm, learners.radial_svm, learners.nearest_neighbours,
        partial(learners.k_means, clusters=5),
    ],
)  # fmt: skip
def test_scikit_learns_classifiers(learner, classes):
    assert_same_scores(learner(*blobs(classes), 0), "jain2021", blobs(classes)[0])


def test_the_forest():
    assert_same_scores(learners.random_forest(*blobs(3), 0), "jain2021", blobs(3)[0])


def test_the_batch_normalised_network():
    pytest.importorskip("torch", reason="needs the torch extra")
    from rtsleep.training.perceptron import batch_normalised

    assert_same_scores(batch_normalised(*blobs(3), 0), "jain2021", blobs(3)[0], 1e-4)


def test_the_convolutional_network():
    pytest.importorskip("torch", reason="needs the torch extra")
    from rtsleep.training.convolutional import Schedule, train_network

    rows, labels = (part[:8] for part in blobs(2, 6000))
    schedule = Schedule(passes=2, minutes=10, patience=30, batch=256, seconds=30)
    fitted, course = train_network(rows, labels, np.arange(8) < 2, schedule, seed=0)
    assert (course.batches, course.ended_by) == (2, "passes")
    assert_same_scores(fitted, "cai2021", rows[:2], 1e-4)


def test_the_recurrent_network_in_one_run_or_epoch_by_epoch():
    torch = pytest.importorskip("torch", reason="needs the torch extra")
    from rtsleep.training.recurrent import Member

    network, features = Member(5).eval(), RANDOM.uniform(0.1, 1, (40, 20))
    centre, whitening = (
        RANDOM.normal(size=recurrent.INPUTS),
        RANDOM.normal(size=(recurrent.INPUTS,) * 2),
    )
    arrays = {name: values[None] for name, values in network.arrays(centre, whitening).items()}
    model = Model("", "", "spectral", STATES[5], "recurrent", arrays)
    inputs = recurrent.in_context(recurrent.describe(features), np.zeros(recurrent.DESCRIPTORS + 1))
    logits, _ = network(torch.tensor((inputs - centre) @ whitening).float()[:, None], None)
    whole, _ = model.predict(features)
    np.testing.assert_allclose(whole, logits.softmax(2).detach()[:, 0], atol=1e-4)
    memory = None
    for row, expected in zip(features, whole, strict=True):
        probabilities, memory = model.predict(row[None], memory)
        assert probabilities[0].tolist() == expected.tolist()

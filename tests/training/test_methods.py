import numpy as np
import pytest

from rtsleep import RtsleepError, load_model, score_file
from rtsleep.batch.workers import Workers
from rtsleep.models.file import save_model
from rtsleep.stages import STATES, collapse
from rtsleep.training.datasets import Reading, load_night, load_nights, subset
from rtsleep.training.fitting import Recipe
from rtsleep.training.methods.xia2023 import rebalance


def train(paths, method, states, options, rows=slice(None), **reading):
    if method in ("default", "cai2021") or "classifier=network" in options:
        pytest.importorskip("torch", reason="needs the torch extra")
    recipe = Recipe.parse(method, states, options)
    nights = load_nights(paths, Reading(recipe.feature_set(), **reading), Workers(1))
    return recipe.fit([subset(night, rows) for night in nights])


@pytest.mark.parametrize(
    ("method", "states", "options"),
    [
        ("default", 5, ["steps=60", "members=1"]),
        ("jain2021", 5, ["trees=stages+wake"]),
        *(("jain2021", states, []) for states in (5, 4, 3, 2)),
        *(
            ("ganesan2020", 2, [f"classifier={name}"])
            for name in ("svm-rbf", "svm-linear", "lda", "knn", "tree")
        ),
        ("ganesan2020", 2, ["signals=eog"]),
        ("ganesan2020", 2, ["signals=both", "features=hfd+sad"]),
        ("diykh2016", 2, ["statistics=6", "clusters=8"]),
        ("diykh2016", 2, ["statistics=10", "classifier=svm"]),
        ("diykh2016", 2, ["clusters=8"]),
        *(
            ("xia2023", 3, ["channels=2", f"classifier={name}"])
            for name in ("logistic", "svm-linear", "network")
        ),
    ],
)
def test_a_method_learns_synthetic_stages_and_runs_through_the_scorer(
    nights, tmp_path, method, states, options
):
    model = train([nights / f"subject{n}.edf" for n in range(3)], method, states, options)
    save_model(model, tmp_path / "model")
    unseen = nights / "subject3.edf"
    expected = [collapse(stage, states) for stage in load_night(unseen, Reading("spectral")).stages]
    called = np.array(
        [score.stage for score in score_file(unseen, model=load_model(tmp_path / "model"))]
    )
    assert set(called) == set(STATES[states])
    assert (called == expected).mean() > 0.8


def test_the_convolutional_network_trains_and_runs_through_the_scorer(nights):
    model = train([nights / "subject0.edf"], "cai2021", 2, ["passes=1"], rows=np.r_[0:8, 28:36])
    scores = score_file(nights / "subject1.edf", model=model)
    assert model.settings["batches"] == 1
    assert len({score.p_wake for score in scores}) > 40
    assert all(sum(score.probabilities.values()) == pytest.approx(1) for score in scores)


def test_the_convolutional_network_stops_once_its_patience_is_spent(nights, caplog):
    options = ["patience=2", "seconds=1", "batch=4"]
    model = train([nights / "subject0.edf"], "cai2021", 2, options, rows=np.r_[0:8, 28:36])
    assert model.settings["ended_by"] == "patience"
    assert model.settings["passes_run"] == model.settings["best_pass"] + 2
    assert "limit" not in caplog.text


def test_the_convolutional_network_says_when_a_limit_cut_it_short(nights, caplog):
    train([nights / "subject0.edf"], "cai2021", 2, ["passes=1"], rows=np.r_[0:8, 28:36])
    assert "limit of passes=1" in caplog.text


def test_stretches_come_from_each_third_and_the_same_place_in_both_branches():
    torch = pytest.importorskip("torch", reason="needs the torch extra")
    from rtsleep.training.convolutional import stretches

    epochs = torch.arange(3000).expand(50, 2, 1, 3000)
    drawn = stretches(epochs, 6).numpy()
    assert drawn.shape == (50, 2, 3, 200)
    assert (np.diff(drawn) == 1).all()
    assert (drawn // 1000 == np.arange(3)[:, None]).all()
    assert (drawn[:, 0] == drawn[:, 1]).all()
    assert len(np.unique(drawn[:, 0, 0, 0])) > 25
    assert stretches(epochs, 30) is epochs


@pytest.mark.parametrize(
    ("options", "first", "count"),
    [
        ([], "degree_bin_1", 27),
        (["classifier=svm"], "mean", 12),
        (["classifier=svm", "reading=microvolts"], "degree_bin_1", 27),
    ],
)
def test_diykhs_k_means_gets_the_graph_and_its_svm_the_statistics(nights, options, first, count):
    model = train([nights / "subject0.edf"], "diykh2016", 2, options)
    used = [model.features.columns[column] for column in model.arrays["columns"]]
    assert (used[0], len(used)) == (first, count)


def test_six_states_need_stages_3_and_4_apart(shared):
    model = train([shared / "data/sleep/ucd/ucddb018.edf"], "jain2021", 6, [])
    assert {s.stage for s in score_file(shared / "data/sleep/dynamo/segment.edf", model=model)} >= {
        "S2",
        "S4",
    }


@pytest.mark.parametrize(
    ("method", "options", "signals"),
    [
        ("ganesan2020", ["signals=eog"], ("EOG horizontal",)),
        ("ganesan2020", ["signals=both"], ("EEG Fpz-Cz", "EOG horizontal")),
        ("xia2023", ["channels=2", "classifier=logistic"], ("EEG Fpz-Cz", "EEG Pz-Oz")),
    ],
)
def test_several_signals_of_the_real_excerpt(shared, method, options, signals):
    excerpt = shared / "data/sleep/sleep-edf/SC4012_excerpt.edf"
    model = train([excerpt], method, 4, options)
    assert model.channels == signals
    assert {score.stage for score in score_file(excerpt, model=model)} >= {"LIGHT", "N3"}


def test_rebalancing_is_the_papers():
    labels = np.repeat(range(5), [391, 1407, 478, 682, 753])
    _, resampled = rebalance(np.random.default_rng(0).normal(size=(len(labels), 3)), labels, 0)
    assert np.bincount(resampled).tolist() == [682, 1001, 682, 682, 753]


@pytest.mark.parametrize(
    ("method", "options", "rows", "words"),
    [
        ("jain", [], slice(None), "did you mean 'jain2021'"),
        ("ganesan2020", ["clasifier=lda"], slice(None), "did you mean 'classifier'"),
        ("ganesan2020", ["features=sad"], slice(None), r"ar\+hfd\+se"),
        ("cai2021", ["seconds=31"], slice(None), "at most an epoch's 30"),
        ("xia2023", [], slice(None), "no further EEG"),
        ("jain2021", [], slice(8), "fewer than two"),
        ("jain2021", [], slice(12), "at least 6"),
    ],
)
def test_what_cannot_be_trained_is_refused(nights, method, options, rows, words):
    with pytest.raises(RtsleepError, match=words):
        train([nights / "subject0.edf"], method, None, options, rows)

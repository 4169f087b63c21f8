"""GSSC's published weights, run for real."""

import subprocess
import sys
from importlib.machinery import ModuleSpec

import numpy as np
import pytest

from rtsleep import RtsleepError, Scorer, load_model, score_file
from rtsleep.models import gssc
from rtsleep.models.file import gating_models
from rtsleep.records.patient_models import caution_about
from rtsleep.signal.synthetic import synthetic_eeg
from rtsleep.stages import collapse
from rtsleep.training.datasets import Reading, load_night

needs_gssc = pytest.mark.skipif(not gssc.is_installed(), reason="needs the extra gssc")


def windows(state, count, seed=0):
    return synthetic_eeg([(state, count)], 100, seed).reshape(count, -1)


@pytest.fixture
def afresh():
    gssc.load.cache_clear()


@pytest.mark.parametrize("name", ["gssc", "default+gssc"])
def test_without_the_extra_the_error_says_how_to_get_it(name, monkeypatch, afresh):
    monkeypatch.setattr(gssc, "find_spec", lambda package: None)
    with pytest.raises(RtsleepError, match=r'pip install ".\[gssc\]"'):
        load_model(name)
    assert gating_models() == ["default", "default-0.1", "default-0.2"]


def test_other_weights_are_never_unpickled(tmp_path, monkeypatch, afresh):
    (tmp_path / "nets").mkdir()
    (tmp_path / "nets/sig_net_v1.pt").write_bytes(b"not the published file")
    found = ModuleSpec("gssc", None, origin=str(tmp_path / "__init__.py"))
    monkeypatch.setattr(gssc, "find_spec", lambda package: found)
    with pytest.raises(RtsleepError, match="not the file that GSSC published"):
        load_model("gssc")


@needs_gssc
def test_only_the_panel_is_offered_for_gating_and_first():
    assert gating_models() == ["default+gssc", "default", "default-0.1", "default-0.2"]
    assert not any(caution_about(load_model(name), None) for name in gating_models())
    assert "Use default+gssc" in caution_about(load_model("gssc"), None)


@needs_gssc
def test_scores_need_no_later_sample_and_no_certain_gain():
    samples = synthetic_eeg([("N2", 3), ("N3", 2)], 128)
    whole, scorer = Scorer(128, "gssc").push(samples), Scorer(128, "gssc")
    chunks = np.array_split(samples[: 3 * 30 * 128], 7)
    early = [score.p_wake for chunk in chunks for score in scorer.push(chunk)]
    assert early == pytest.approx([score.p_wake for score in whole[:3]], rel=1e-3)
    model, rows = load_model("gssc"), windows("N2", 3)
    assert model.predict(10 * rows)[0] == pytest.approx(model.predict(rows)[0], abs=1e-3)


@needs_gssc
def test_it_reaches_no_network_and_is_loaded_only_to_score():
    code = (
        "import sys, numpy, rtsleep\n"
        "sys.addaudithook(lambda event, _: event.startswith('socket.') and print(event))\n"
        "model = rtsleep.load_model('default+gssc')\n"
        "print('torch' in sys.modules)\n"
        "print(model.predict(numpy.random.normal(0, 9, (1, 3000)))[0].sum().round(6))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["False", "1.0"]


@needs_gssc
def test_real_sleep_is_staged(shared):
    path = shared / "data/sleep/dynamo/segment.edf"
    experts = [collapse(stage, 5) for stage in load_night(path, Reading("spectral")).stages]
    ours = [score.stage for score in score_file(path, model="gssc")]
    assert np.mean(np.equal(ours, experts)) > 0.8


@needs_gssc
def test_hours_of_deep_sleep_stay_so_and_do_not_spoil_what_follows(shared):
    night = load_night(shared / "data/sleep/ucd/ucddb018.edf", Reading("signal"))
    stages = np.array([collapse(stage, 5) for stage in night.stages])
    deep, wake = (night.features[(stages == s) & (night.quality == "ok")] for s in ("N3", "W"))
    model = load_model("gssc")
    asleep, memory = model.predict(np.tile(deep, (3, 1)))
    awake, _ = model.predict(wake[100:120], memory)
    assert np.mean(asleep[-len(deep) :].argmax(axis=1) == model.classes.index("N3")) > 0.9
    assert np.mean(awake.argmax(axis=1) == 0) > 0.8

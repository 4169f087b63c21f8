import hashlib
import json
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsleep import RtsleepError, load_model
from rtsleep.models.file import SHIPPED, fingerprint, save_model

NAMES = ["default", "default-0.1", "default-0.2", "jain2021", "jain2021-0.1", "ganesan2020"]


def rewritten(tmp_path, model="ganesan2020", members=(), **changes):
    path = tmp_path / "model.rtsleep"
    with (
        zipfile.ZipFile(SHIPPED / f"{model}.rtsleep") as old,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        content = {name: old.read(name) for name in old.namelist()}
        content["manifest.json"] = json.dumps({**json.loads(content["manifest.json"]), **changes})
        for name, data in {**content, **dict(members)}.items():
            new.writestr(name, data)
    return path


@pytest.mark.parametrize("name", NAMES)
def test_a_shipped_model_is_small_described_and_survives_saving(tmp_path, name):
    model = load_model(name)
    save_model(model, tmp_path / "copy")
    assert fingerprint(load_model(tmp_path / "copy")) == fingerprint(model)
    assert (tmp_path / "copy").stat().st_size < 2e6
    with zipfile.ZipFile(tmp_path / "copy") as archive:
        manifest = json.loads(archive.read("manifest.json"))
    assert manifest["format_version"] == 1
    assert all(
        manifest[key] for key in ("features", "filters", "channels", "classes", "data", "subjects")
    )


def test_the_earlier_releases_weights_stay_as_they_were_under_their_own_name():
    digest = hashlib.sha256((SHIPPED / "default-0.1.rtsleep").read_bytes()).hexdigest()
    assert digest == "b67a183ea9490e207bb148474e71794e3e21d23f31bceea75fb72152dd956185"
    digest = hashlib.sha256((SHIPPED / "default-0.2.rtsleep").read_bytes()).hexdigest()
    assert digest == "0b52a15553979b7059cedbe414669916dc2784a069d082a97e76d285e84296e8"
    assert load_model("Default-0.1").name == "default-0.1"
    digest = hashlib.sha256((SHIPPED / "jain2021-0.1.rtsleep").read_bytes()).hexdigest()
    assert digest == "e496537d259adf126077de4de1cef99b78aabf4b894016ba19d67b0f8feb7f33"
    assert load_model("jain2021-0.1").name == "jain2021-0.1"


def test_a_strangers_file_runs_no_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    payload = pickle.dumps(Payload())
    (tmp_path / "pickled").write_bytes(payload)
    with pytest.raises(RtsleepError, match="damaged"):
        load_model(tmp_path / "pickled")
    with pytest.raises(RtsleepError, match="not plain numbers"):
        load_model(rewritten(tmp_path, members={"x.bin": payload}, arrays={"x": ["|O", [1]]}))
    with pytest.raises(RtsleepError, match="unknown"):
        load_model(rewritten(tmp_path, kind="..cli"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("threshold", [0, 1, float("nan"), "0.7", None, [0.7]])
def test_a_threshold_that_is_no_probability_is_refused(tmp_path, threshold):
    with pytest.raises(RtsleepError, match="damaged"):
        load_model(rewritten(tmp_path, settings={"newest_threshold": threshold}))


def test_size_and_version_are_checked(tmp_path):
    with pytest.raises(RtsleepError, match="newer rtsleep"):
        load_model(rewritten(tmp_path, format_version=3))
    with pytest.raises(RtsleepError, match="limit of 256 MB"):
        load_model(rewritten(tmp_path, members={"padding": bytes(2**28)}))
    with pytest.raises(RtsleepError, match="damaged"):
        load_model(rewritten(tmp_path, arrays={"centre": ["<f8", [10**12]]}))


@pytest.mark.parametrize(
    ("array", "value"),
    [("children", 1), ("children", 10**8), ("tested", 19), ("roots", -1), ("votes", np.nan)],
)
def test_trees_that_loop_or_point_outside_are_refused(tmp_path, array, value):
    model = load_model("jain2021")
    save_model(
        replace(model, arrays={**model.arrays, array: np.full_like(model.arrays[array], value)}),
        tmp_path / "m",
    )
    with pytest.raises(RtsleepError, match="damaged"):
        load_model(tmp_path / "m")


@given(st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_damaged_bytes_give_the_same_model_or_our_own_error(tmp_path, where, inserted, cut):
    content = (SHIPPED / "ganesan2020.rtsleep").read_bytes()
    at = int(where * len(content))
    (tmp_path / "m").write_bytes(
        content[:at] + inserted + (b"" if cut else content[at + len(inserted) :])
    )
    try:
        assert fingerprint(load_model(tmp_path / "m")) == fingerprint(load_model("ganesan2020"))
    except RtsleepError as error:
        assert "\n" not in str(error)


@given(
    st.sampled_from(
        ["format_version", "kind", "classes", "feature_set", "arrays", "settings", "channels"]
    ),
    st.recursive(
        st.none() | st.integers() | st.text(max_size=3),
        lambda x: st.lists(x, max_size=2) | st.dictionaries(st.just("a"), x),
    ),
)
def test_a_damaged_manifest_gives_a_model_or_our_own_error(tmp_path, key, value):
    try:
        assert load_model(rewritten(tmp_path, **{key: value})).states == 2
    except RtsleepError as error:
        assert "\n" not in str(error)

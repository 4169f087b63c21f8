import contextlib
import tomllib
from dataclasses import asdict
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsleep import RtsleepError
from rtsleep.config import Config
from rtsleep.files.config_file import load_config
from tests.recordings import saved_forms

SHIPPED = Path(__file__).parents[1] / "config.toml"
TYPED = (
    '[input]\nstream = "Bébé"\nchannel = 2\n'
    "[gate]\nopen_threshold = 0.97\n[serial]\nallow_replay = true\n"
)
MEANT = Config().with_values(stream="Bébé", channel="2", open_threshold=0.97, allow_replay=True)


def load(tmp_path, content):
    path = tmp_path / "réglages du lit.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


def test_the_shipped_file_holds_every_default():
    assert load_config(SHIPPED) == Config()
    written = tomllib.loads(SHIPPED.read_text("utf-8"))
    assert {t: set(keys) for t, keys in written.items()} == {
        t: set(keys) for t, keys in asdict(Config()).items()
    }


@pytest.mark.parametrize(("form", "content"), list(saved_forms(TYPED)))
def test_every_saved_form_reads_the_same(tmp_path, form, content):
    assert load(tmp_path, content) == MEANT


def test_letter_case_and_decimal_commas_read_the_same(tmp_path):
    typed = (
        TYPED.replace("0.97", "0,97")
        .replace("true", "TRUE")
        .replace("gate", "Gate")
        .replace("stream", "STREAM")
    )
    assert load(tmp_path, typed) == MEANT


def test_flags_override_the_file():
    assert MEANT.with_values(channel="C4", stream=None).input.channel == "C4"
    assert MEANT.with_values(channel="C4", stream=None).input.stream == "Bébé"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[gate]\nopen_treshold = 0.9", "did you mean 'open_threshold'"),
        ("[gates]\n", "did you mean 'gate'"),
        ("[input]\nbed = 'a'", r"move it to \[output\]"),
        ("[gate]\nopen_threshold = 95", "from 0.5 to 1"),
        ("[gate]\nopen_threshold = nan", "give a number"),
        ("[gate]\nrest_seconds = 1,200", "decimals or thousands"),
        ("[serial]\nmode = 'puls'", "did you mean 'pulse'"),
        ("[serial]\nallow_replay = 'no'", "true or false"),
        ('[output]\nsession = "C:\\new\\table"', "Line 2 .* single quotes"),
        ('[output]\nsession = "C:\\Users\\"', "single quotes"),
        ("[input]\nstream = EEG", "straight quotes"),
        ("open_threshold: 0.99\n[gate]", "not valid TOML"),
        ('bed: "3"\n[gate]', "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, text, words):
    with pytest.raises(RtsleepError, match=words):
        load(tmp_path, text)


@pytest.mark.parametrize("written", [r"'C:\new'", r'"C:\\new"'])
def test_a_properly_quoted_windows_path_is_kept(tmp_path, written):
    assert load(tmp_path, f"[output]\nsession = {written}").output.session == "C:\\new"


@given(st.integers(0, len(TYPED)), st.integers(0, 8), st.binary(max_size=8))
def test_damage_gives_a_config_or_our_own_error(tmp_path, at, cut, inserted):
    content = TYPED.encode()
    with contextlib.suppress(RtsleepError):
        assert isinstance(load(tmp_path, content[:at] + inserted + content[at + cut :]), Config)


def test_days_and_times_need_no_quotes(tmp_path):
    typed = "days = [1, 2, 2027-01-04]\nday_one = 2027-01-04\nday_starts = 06:00:00"
    meant = {"days": ("1", "2", "2027-01-04"), "day_one": "2027-01-04", "day_starts": "06:00"}
    assert load(tmp_path, typed) == Config().with_values(**meant)

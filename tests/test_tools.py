"""What the tools that read the public recordings say in a plain clone, which has none."""

import runpy
import sys
from pathlib import Path

import pytest

from rtsleep import RtsleepError
from tools.public_data import TRAINING, chosen, require

ROOT = Path(__file__).parents[1]
TOOLS = [
    path.relative_to(ROOT / "tools").with_suffix("").as_posix()
    for path in sorted((ROOT / "tools").rglob("*.py"))
    if "= data_parser(" in path.read_text("utf-8")
]
MORE_ARGUMENTS = {
    "validation/calibration": ["slow"],
    "validation/default_model": ["folds"],
    "validation/panel": ["folds"],
}


def exit_status(monkeypatch, tool, *arguments):
    monkeypatch.setattr(sys, "argv", [tool, *map(str, arguments)])
    with pytest.raises(SystemExit) as ending:
        runpy.run_path(str(ROOT / "tools" / f"{tool}.py"), run_name="__main__")
    return ending.value.code


def test_the_tools_are_found():
    assert {"training/build_models", "validation/closed_loop", "validation/cleaning"} <= set(TOOLS)


@pytest.mark.parametrize("tool", TOOLS)
def test_help_names_the_page_about_the_data(tool, monkeypatch, capsys):
    assert exit_status(monkeypatch, tool, "--help") == 0
    assert "docs/validation.md" in capsys.readouterr().out


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize(("name", "cause"), [("absent", "is not a folder"), ("", "no recordings")])
def test_a_missing_or_empty_folder_is_one_sentence(
    tool, name, cause, tmp_path, monkeypatch, capsys
):
    assert exit_status(monkeypatch, tool, tmp_path / name, *MORE_ARGUMENTS.get(tool, [])) == 2
    (sentence,) = capsys.readouterr().err.splitlines()
    assert cause in sentence and "docs/validation.md" in sentence


def test_only_the_folders_without_recordings_are_named(tmp_path):
    (tmp_path / "daytime").mkdir()
    (tmp_path / "daytime/one.edf").touch()
    require(tmp_path, ["daytime"])
    with pytest.raises(RtsleepError, match="no recordings in headband;"):
        require(tmp_path, ["daytime", "headband"])


def test_a_misspelt_part_is_refused_and_none_means_all():
    assert chosen([], ("cost", "rules")) == ["cost", "rules"]
    with pytest.raises(RtsleepError, match="no 'costs'; choose from cost, rules"):
        chosen(["costs"], ("cost", "rules"))


def test_the_manual_lists_every_folder_that_default_learns_from():
    page = (ROOT / "docs/validation.md").read_text("utf-8")
    assert [folder for folder in TRAINING if f"| `{folder}` |" not in page] == []

"""The manual's links lead somewhere, and the commands that it shows exist."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from rtsleep.cli import app
from rtsleep.files.config_file import load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
RTSLEEP = get_command(app)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def blocks(page, language):
    return [text for kind, text in FENCED.findall(page.read_text("utf-8")) if kind == language]


def commands(page, program):
    """The words after `program`, in each line of shell and each quotation in the text."""
    quoted = re.findall(r"`([^`]+)`", prose(page))
    for line in [*quoted, *"\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()]:
        if match := re.match(rf"\s*(?:{program})\s+(.*)", line, re.DOTALL):
            yield shlex.split(match[1].replace("\\", "/"), comments=True)


def flags_of(command):
    return {"--help"}.union(*(one.opts + one.secondary_opts for one in command.params))


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@each_page
def test_rtsleep_has_the_commands_and_flags_shown(page):
    for words in commands(page, "rtsleep"):
        is_named = words and not words[0].startswith("-")
        command = RTSLEEP.commands[words[0]] if is_named else RTSLEEP
        assert set(FLAG.findall(" ".join(words))) <= flags_of(command), words


@each_page
def test_the_scripts_shown_exist_with_their_flags(page):
    for script, *words in commands(page, "python3?|py"):
        if script == "-m" and words[0].startswith("tools."):
            module = ROOT / words[0].replace(".", "/")
            script = words[0].replace(".", "/") + ("/__main__.py" if module.is_dir() else ".py")
        if script.startswith(("tools/", "examples/")):
            source = (ROOT / script).read_text("utf-8")
            assert [flag for flag in FLAG.findall(" ".join(words)) if flag not in source] == []


@each_page
def test_the_settings_shown_are_accepted(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "shown.toml").write_text(text, "utf-8")
        assert load_config(tmp_path / "shown.toml") != load_config(ROOT / "config.toml")


def test_the_readme_leads_to_every_page():
    readme = prose(PAGES[0])
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_commands_and_headings_are_recognised():
    guide = ROOT / "docs/first-stimulus.md"
    assert ["doctor", "--stream", "NAME"] in commands(guide, "rtsleep")
    assert ["hold"] in commands(guide, "rtsleep")
    assert "the-scores-csv" in anchors(ROOT / "docs/files.md")

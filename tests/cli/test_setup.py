"""`rtsleep setup`, and what its entries start."""

import os
import shutil
import subprocess
import sys

import psutil
import pytest
from PIL import Image

from rtsleep import RtsleepError
from rtsleep.cli import setup, windowed
from rtsleep.system.entries import EntryPlace, add_entry, draw_icon, entry_file, icon_file
from tests import windows
from tools.simulation.rig import wait_for

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="macOS gets no entries")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Keeps every entry off the real desktop."""
    monkeypatch.setenv("RTSLEEP_HOME", str(tmp_path / "records"))
    monkeypatch.setenv("HOME", str(tmp_path))
    for variable in ("XDG_DATA_HOME", "XDG_CONFIG_HOME", "XDG_DESKTOP_DIR"):
        monkeypatch.delenv(variable, raising=False)
    if windows.IS_WINDOWS:
        monkeypatch.setattr("rtsleep.system.windows_links.special_folder", tmp_path.joinpath)
    (tmp_path / "Desktop").mkdir()


def open_entry(path):
    """As a double click does."""
    if windows.IS_WINDOWS:
        os.startfile(path)
    elif shutil.which("gio"):
        subprocess.run(["gio", "launch", path], check=True)
    else:
        pytest.skip("needs GLib's gio to open an entry")


def present():
    return {place for place in EntryPlace if entry_file(place).exists()}


def test_entries_are_made_kept_and_removed_and_records_stay(tmp_path, capsys):
    setup.command()
    assert present() == {EntryPlace.MENU, EntryPlace.DESKTOP}
    assert str(entry_file(EntryPlace.MENU)) in capsys.readouterr().out
    assert all(tmp_path in entry_file(place).parents for place in EntryPlace)
    assert Image.open(icon_file()).size == (256, 256)
    setup.command(autostart=True)
    setup.command()
    assert present() == set(EntryPlace)
    setup.command(autostart=False)
    assert present() == {EntryPlace.MENU, EntryPlace.DESKTOP}
    (tmp_path / "records" / "sessions").mkdir()
    setup.command(remove=True)
    assert not present()
    assert (tmp_path / "records" / "sessions").exists()


def test_an_entry_passes_odd_names_on_as_they_are(tmp_path):
    folder, odd = tmp_path / "Zoë's 100% folder", 'a "b" $c `d` \\e 5%f ü'
    folder.mkdir()
    code = "import sys, pathlib; pathlib.Path('heard').write_text(sys.argv[1], 'utf-8')"
    command = [windowed.command_line()[0], "-c", code, odd]
    open_entry(add_entry(EntryPlace.MENU, command, folder, draw_icon()))
    assert wait_for(lambda: (folder / "heard").exists() and (folder / "heard").read_bytes())
    assert (folder / "heard").read_text("utf-8") == odd


@pytest.mark.skipif(windows.IS_WINDOWS, reason="it is about desktop entries")
def test_a_program_with_a_percent_sign_in_its_path_starts(tmp_path):
    program = tmp_path / "100% a=b"
    program.symlink_to("/bin/sh")
    open_entry(add_entry(EntryPlace.MENU, [str(program), "-c", ": > started"], tmp_path, tmp_path))
    wait_for((tmp_path / "started").exists)


@pytest.mark.skipif(windows.IS_WINDOWS, reason="no path there holds a line break")
def test_a_line_break_cannot_add_a_key_to_an_entry(tmp_path):
    with pytest.raises(RtsleepError, match="plainer folder name"):
        add_entry(EntryPlace.MENU, ["true"], tmp_path / "a\nExec=other", tmp_path)
    assert not present()


def test_with_no_console_a_refusal_is_logged_and_shown_in_a_box(tmp_path, tidy):
    windows.need_windows_to_open()
    (tmp_path / "config.toml").write_text("[gate]\nconfirm_secs = 1\n")
    process = tidy(subprocess.Popen(windowed.command_line(), cwd=tmp_path))
    log = tmp_path / "records" / windowed.LOG
    wait_for(lambda: log.exists() and "confirm_seconds" in log.read_text("utf-8"), 120)
    if windows.IS_WINDOWS:
        wait_for(lambda: windows.dismiss_box("rtsleep"))
    else:
        (box,) = wait_for(psutil.Process(process.pid).children)
        wait_for(lambda: "confirm_seconds" in box.cmdline()[-1])
        box.kill()
    assert process.wait(30) == 2

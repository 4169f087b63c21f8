import sys
from pathlib import Path

import platformdirs

from rtsleep.config import Config
from rtsleep.live.recording.folder import claim_folder, session_folder
from rtsleep.system import folders
from rtsleep.system.folders import earlier_sessions_folders
from tests.windows import access_of, only_windows

STORE = "Packages/PythonSoftwareFoundation.Python.3.12_qbz5n2kfra8p0/LocalCache/Local"


def test_on_windows_sessions_lie_outside_appdata_and_earlier_ones_are_found(tmp_path, monkeypatch):
    earlier = [tmp_path / "rtsleep/sessions", tmp_path / STORE / "rtsleep/sessions"]
    monkeypatch.setattr(platformdirs, "user_data_dir", lambda *_: str(tmp_path / "rtsleep"))
    monkeypatch.delenv("RTSLEEP_HOME")
    monkeypatch.setattr(sys, "platform", "win32")
    assert session_folder(Config()).parent == Path.home() / "rtsleep-records" / "sessions"
    assert earlier_sessions_folders() == []
    for folder in earlier:
        (folder / "2026-01-02_22-00-00").mkdir(parents=True)
    assert earlier_sessions_folders() == earlier
    monkeypatch.setattr(sys, "platform", "linux")
    assert session_folder(Config()).parent == earlier[0]
    assert earlier_sessions_folders() == []


def test_access_is_granted_by_sid_and_keeps_system_and_administrators():
    assert folders.access_list("S-1-5-21-7") == (
        "D:P(A;OICI;FA;;;S-1-5-21-7)(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)"
    )


@only_windows
def test_only_a_session_folder_that_we_made_gets_our_access_list(tmp_path):
    theirs, ours = tmp_path / "the team's", tmp_path / "new" / "sessión"
    theirs.mkdir()
    before = access_of(theirs)
    for folder in (theirs, ours):
        claim_folder(folder).release()
        (folder / "manifest.json").write_text("{}")
    assert access_of(theirs) == before != access_of(ours)
    assert f";{folders.user_sid()})" in access_of(ours)
    assert ";SY)" in access_of(ours)
    assert ";WD)" not in access_of(ours)  # everyone

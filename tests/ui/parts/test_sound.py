import io
import os
import sys
import wave
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtWidgets import QApplication

from rtsleep.live.alarms import Alarm, Topic
from rtsleep.ui.parts.sound import Bell, Speaker, chime, play_chime
from tests.ui.bedside.test_window import BEGAN, status

REAL_PLAY = Speaker.play


def test_an_alarm_repeats_until_silenced_and_comes_back_after_a_quarter_hour():
    bell, rung = Bell(), []
    for now in range(1000):
        rung += [now] * bell.is_due(now, ["lost"])
        if now == 25:
            bell.silence(now)
    assert rung[:5] == [0, 10, 20, 925, 935]


def test_silence_covers_neither_a_new_alarm_nor_the_same_one_come_back():
    bell = Bell()
    bell.is_due(0, ["lost"])
    bell.silence(1, for_good=["lost"])
    assert not bell.is_due(9000, ["lost"])
    assert bell.is_due(9010, ["lost", "disk"])
    assert not bell.is_due(9020, [])
    assert bell.is_due(9030, ["lost"])


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has a player built in")
def test_the_first_player_that_works_gets_an_audible_file(tmp_path, monkeypatch):
    heard = tmp_path / "heard.wav"
    for name, script in (("afplay", "exit 1"), ("paplay", f'cp "$1" "{heard}"')):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert play_chime()
    assert heard.read_bytes() == chime()
    with wave.open(io.BytesIO(chime())) as file:
        assert np.frombuffer(file.readframes(-1), "<i2").max() > 10_000


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has a player built in")
def test_a_player_that_fails_gives_a_beep_and_a_notice(showing, qtbot, tmp_path, monkeypatch):
    (tmp_path / "aplay").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "aplay").chmod(0o700)
    beeps = []
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(Speaker, "play", REAL_PLAY)
    monkeypatch.setattr(QApplication, "beep", lambda: beeps.append("beep"))
    window = showing(BEGAN, status(alarms=[Alarm(Topic.DISK, "full", 1)]))
    qtbot.waitUntil(lambda: "sound fails" in window.alarm.label.text(), timeout=20_000)
    assert beeps


def test_the_nurses_page_has_a_row_for_every_alarm():
    page = (Path(__file__).parents[3] / "docs/bedside.md").read_text("utf-8")
    assert [topic for topic in Topic if f"| {topic.title} |" not in page] == []

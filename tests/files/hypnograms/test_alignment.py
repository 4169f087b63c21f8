import logging
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.files.hypnograms.alignment import Target, align
from rtsleep.files.hypnograms.base import Hints
from rtsleep.files.hypnograms.read import read_hypnogram
from rtsleep.files.recordings.opening import open_recording
from tests.recordings import patch, write_edf

HOUR = 3600
EVENING = datetime(2024, 1, 10, 22)
#: Three hours in uneven bouts, one of which spans each whole hour.
BOUTS = [0, 50, 90, 150, 170, 260, 290, 360]
NIGHT = np.repeat(["W", "N1", "N2", "N3", "REM", "W", "N2"], np.diff(BOUTS)).tolist()
CHANGES = {
    "Paris in spring": ("Europe/Paris", datetime(2024, 3, 31, 0, 10)),
    "Paris in autumn": ("Europe/Paris", datetime(2024, 10, 27, 1, 10)),
    "London in spring": ("Europe/London", datetime(2024, 3, 30, 23, 40)),
    "Chicago in autumn": ("America/Chicago", datetime(2024, 11, 3, 0, 10)),
    "Sydney in spring": ("Australia/Sydney", datetime(2024, 10, 6, 0, 10)),
}


@pytest.fixture
def lay(tmp_path):
    def lay(text, start=EVENING, seconds=3 * HOUR, has_date=True, **flags):
        (path := tmp_path / "stages.csv").write_text(text)
        target, hints = Target("'night.edf'", seconds, start, has_date), Hints(**flags)
        return align(read_hypnogram(path, hints), target, hints)

    return lay


def stages(hypnogram, count=360):
    return hypnogram.stages_at(30 * np.arange(count)).tolist()


def on_the_wall(start, zone, form, *, columns="time,duration,stage", first=0, bouts=False):
    """NIGHT from epoch `first`, as software in `zone` writes it."""
    origin = start.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)

    def clock(epoch):
        return (origin + timedelta(seconds=30 * epoch)).astimezone(ZoneInfo(zone)).strftime(form)

    lines, onsets = [columns], BOUTS if bouts else range(first, len(NIGHT) + 1)
    for epoch, end in pairwise(onsets):
        cells = {"time": clock(epoch), "end": clock(end), "duration": str(30 * (end - epoch))}
        lines.append(",".join(cells.get(name, NIGHT[epoch]) for name in columns.split(",")))
    return "\n".join(lines)


def test_it_says_by_which_clock_at_what_offset_and_how_much_it_covers(lay, caplog):
    caplog.set_level(logging.INFO)
    lay("time,duration,stage\n10.01.2024 23:30:00,7200,N2\n")
    assert caplog.messages[-1].endswith(
        "to 'night.edf' by date and clock time: its first stage is at 5400 s. It covers 50% of "
        "the recording's 180 min, and 75% of its own 120 min lies within."
    )


@pytest.mark.parametrize(
    ("first_row", "facts", "offset", "words"),
    [
        ("22:20:00", {}, 1200, "the time of day"),
        ("21:59:00", {}, -60, "the time of day"),
        ("00:30:00", {}, 9000, "the time of day"),
        ("12:00:00", {"seconds": 20 * HOUR}, 14 * HOUR, "the time of day"),
        ("22:00:00", {"seconds": 60 * HOUR}, 0, "the time of day"),
        ("01/10/2024 22:20:00", {}, 1200, "date and clock time"),
        ("12/01/2024 22:00:00", {"seconds": 60 * HOUR}, 48 * HOUR, "date and clock time"),
        ("05/05/1999 22:00:00", {}, 0, "only their dates differ"),
        ("05/05/1999 22:20:00", {"has_date": False}, 1200, "the time of day"),
        ("2024-01-10T22:20:00+01:00", {}, 1200, "taking both to be in one time zone"),
        ("2024-01-10T21:20:00Z", {"timezone": "paris"}, 1200, "time zone"),
        ("2024-01-10T23:20:00+01", {"start": EVENING.replace(tzinfo=UTC)}, 1200, "time zone"),
        ("1970-01-01 00:20:00", {}, 1200, "its own onsets"),
        ("1970-01-01 00:20:00", {"start": None}, 1200, "its own onsets"),
        ("1200", {}, 1200, "its own onsets"),
        ("1200", {"offset": -200}, 1000, "--offset -200"),
        ("05/05/1999 08:00:00", {"offset": 45.5}, 45.5, "--offset 45.5"),
        ("22:20:00", {"start": None, "seconds": 610}, 0, "its length"),
    ],
)
def test_each_kind_of_time_finds_its_place(lay, caplog, first_row, facts, offset, words):
    caplog.set_level(logging.INFO)
    assert lay(f"onset,duration,stage\n{first_row},600,W\n", **facts).onsets[0] == offset
    assert words in caplog.text


@pytest.mark.parametrize(
    ("first_row", "facts", "words"),
    [
        ("22:20:00", {"start": None}, "the recording has none.*--offset"),
        ("22:20:00", {"seconds": 30 * HOUR}, "more than one day.*--offset 1200 or 87600"),
        ("12:00:00", {}, "does not overlap"),
        ("05/03/2024 22:20:00", {}, "does not overlap"),
        ("2024-01-10T22:20:00Z", {}, "in UTC.*--timezone"),
        ("20000", {}, "does not overlap.*would be at 20000 s"),
        ("0", {"offset": float("nan")}, "--offset is nan"),
        ("0", {"timezone": "Europe/Pariss"}, "no time zone"),
    ],
)
def test_where_it_cannot_know_it_asks(lay, first_row, facts, words):
    with pytest.raises(RtsleepError, match=words):
        lay(f"onset,duration,stage\n{first_row},600,W\n", **facts)


@pytest.mark.parametrize(
    "write",
    [
        "\n".join,
        lambda own: "epoch,stage\n" + "".join(f"{n},{s}\n" for n, s in enumerate(own, 1)),
        lambda own: f"<C>{''.join(f'<SleepStage>{s}</SleepStage>' for s in own)}</C>",
    ],
)
def test_a_list_lies_at_zero_only_if_it_is_as_long_as_the_recording(lay, write):
    for seconds in (3 * HOUR - 29, 3 * HOUR, 3 * HOUR + 29):
        assert stages(lay(write(NIGHT), seconds=seconds, step=30)) == NIGHT
    for own, words in ((NIGHT[40:], "1200 s shorter"), ([*NIGHT, "W"], "30 s longer")):
        with pytest.raises(RtsleepError, match=f"{words} than 'night.edf'; give --offset"):
            lay(write(own), step=30)
    assert stages(lay(write(NIGHT[40:]), step=30, offset=1200)) == ["?"] * 40 + NIGHT[40:]


def test_mnes_text_counts_from_its_orig_time(lay):
    text = "# MNE-Annotations\n# orig_time : {}\n# onset, duration, description\n60.0,30.0,W\n"
    assert lay(text.format("2024-01-10 22:10:00.500000")).onsets[0] == 660.5
    assert lay(text.format("1970-01-01 00:00:00")).onsets[0] == 60


@pytest.mark.parametrize("night", CHANGES)
@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S", "%H:%M:%S", "%Y-%m-%dT%H:%M:%S%z"])
@pytest.mark.parametrize("columns", ["time,duration,stage", "time,end,stage", "time,stage"])
def test_a_change_of_the_clocks_is_followed(lay, caplog, night, form, columns):
    caplog.set_level(logging.INFO)
    zone, start = CHANGES[night]
    text = on_the_wall(start, zone, form, columns=columns)
    assert stages(lay(text, start, 9 * HOUR)) == NIGHT
    assert "summer time at 0" in caplog.text
    assert stages(lay(text, start.replace(year=1985), has_date=False)) == NIGHT
    assert stages(lay(text, None, offset=0)) == NIGHT


@pytest.mark.parametrize("night", CHANGES)
def test_a_change_is_followed_within_a_bout_and_when_the_recording_starts_after_it(lay, night):
    zone, start = CHANGES[night]
    text = on_the_wall(start, zone, "%d.%m.%Y %H:%M:%S", bouts=True)
    assert stages(lay(text, start, 9 * HOUR)) == NIGHT
    origin = start.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    later = (origin + timedelta(minutes=175)).astimezone(ZoneInfo(zone)).replace(tzinfo=None)
    assert lay(text, later, HOUR).onsets[0] == -175 * 60


@pytest.mark.parametrize("night", ["Paris in spring", "Sydney in spring"])
@pytest.mark.parametrize(
    "shape", [{"first": 300}, {"bouts": True, "columns": "time,end,stage"}], ids=["after", "within"]
)
def test_a_change_that_the_rows_do_not_show_needs_the_zone_or_a_matching_end(lay, night, shape):
    zone, start = CHANGES[night]
    text, first = on_the_wall(start, zone, "%H:%M:%S", **shape), shape.get("first", 0)
    with pytest.raises(RtsleepError, match=r"clocks changed.*--timezone"):
        lay(text, start, 9 * HOUR)
    for laid in (lay(text, start, 9 * HOUR, timezone=zone), lay(text, start)):
        assert stages(laid)[first:] == NIGHT[first:]
    assert lay(text, start, 9 * HOUR, timezone="Asia/Tokyo").end == 4 * HOUR


def test_a_start_in_the_hour_that_came_twice_is_not_guessed(lay):
    zone, start = CHANGES["Paris in autumn"]
    text = on_the_wall(start, zone, "%H:%M:%S", first=240)
    with pytest.raises(RtsleepError, match=r"came twice.*--offset"):
        lay(text, start, timezone=zone)
    assert stages(lay(text, start, timezone=zone, offset=7200))[240:] == NIGHT[240:]


@pytest.mark.parametrize("night", CHANGES)
def test_clocks_that_ran_on_through_such_a_night_are_left_alone(lay, night):
    start = CHANGES[night][1].replace(hour=0, minute=5)
    assert stages(lay(on_the_wall(start, "UTC", "%d.%m.%Y %H:%M:%S"), start, 9 * HOUR)) == NIGHT


def test_a_pause_of_an_hour_stays_a_pause(lay):
    zone, start = CHANGES["Paris in spring"]
    text = on_the_wall(start, zone, "%H:%M:%S")
    paused = [*NIGHT[:220], *["?"] * 120, *NIGHT[220:]]
    assert stages(lay(text, start.replace(month=1), 9 * HOUR), 480) == paused
    assert stages(lay(text, start, 4 * HOUR), 480) == paused
    assert stages(lay(text, start, 9 * HOUR, timezone="UTC"), 480) == paused


@pytest.mark.parametrize(
    ("startdate", "start", "has_date"),
    [("10-JAN-2024", "10.01.2421.59.60", True), ("X", "01.01.8522.00.00", False)],
)
def test_second_60_and_a_hidden_date_keep_the_time_of_day(
    lay, tmp_path, startdate, start, has_date
):
    path = write_edf(tmp_path / "night.edf", np.sin(np.arange(6000)))
    patch(patch(path, 88, f"Startdate {startdate} X X X", 80), 168, start, 16)
    target = Target.of(open_recording(path))
    assert (f"{target.start:%H:%M:%S}", target.has_date) == ("22:00:00", has_date)
    text = "time,duration,stage\n10.01.2024 22:00:30,30,W"
    assert lay(text, target.start, has_date=target.has_date).onsets[0] == 30


@pytest.mark.parametrize(
    ("recording", "hypnogram", "flags", "first"),
    [
        ("night.edf", "from_lights_off.txt", {"step": 30, "offset": 1200}, 40),
        ("dst_spring.edf", "dst_spring_stages.csv", {}, 0),
        ("dst_spring.edf", "dst_spring_iso.csv", {}, 0),
        ("mne_undated.edf", "mne_undated_stages.csv", {}, 40),
        ("night.edf", "mne_no_orig_time.csv", {}, 0),
        ("night.edf", "mne_annotations.txt", {}, 0),
        ("night.edf", "starttime_label.csv", {}, 0),
        ("second_60.edf", "clock_from_2220.csv", {}, 40),
    ],
)
def test_files_from_the_field_give_the_true_stages(shared, recording, hypnogram, flags, first):
    folder, hints = shared / "formats/field", Hints(**flags)
    truth = stages(read_hypnogram(folder / "night_truth.tsv"), 160)
    target = Target.of(open_recording(folder / recording))
    laid = align(read_hypnogram(folder / hypnogram, hints), target, hints)
    assert stages(laid, 160) == ["?"] * first + truth[first:]

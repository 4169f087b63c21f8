import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.config import StimulationSettings
from rtsleep.files.stimulus_markers import (
    Ending,
    Notice,
    read_marker,
    read_other_marker,
    valid_request,
    write_notice,
)
from rtsleep.gate.grants import Request


def test_a_marker_has_the_three_fields_and_is_read_back():
    notice = Notice(valid_request("tone", np.float32(2), np.False_))
    assert write_notice(notice) == '{"label": "tone", "seconds": 2.0, "electrical": false}'
    assert read_marker(write_notice(notice._replace(ask="k"))) == (
        ("tone", 2, False, None, (None, None, None)),
        "k",
        "",
    )
    assert read_marker('{"label": "a\\nb", "seconds": 0, "electrical": 1}') == Notice(
        Request("a b", 0, True)
    )


@pytest.mark.parametrize(
    "marker",
    [
        *(
            "",
            "OPEN",
            "[]",
            "3",
            "[" * 4000,
            '["ended"]',
            '{"ended": false}',
            '{"label": "x"}',
            '{"label": 3, "seconds": 1}',
        ),
        *(f'{{"label": "x", "seconds": {s}}}' for s in ("NaN", "-1", "1e9", '"2"', "true")),
        '{"label": "x", "seconds": 1, "electrical": "no"}',
        pytest.param(f'{{"label": "{"x" * 10**6}", "seconds": 1}}', id="huge"),
    ],
    ids=lambda marker: marker[:50],
)
def test_a_malformed_marker_is_refused_in_few_words(marker):
    with pytest.raises(RtsleepError, match="stimulus") as refusal:
        read_marker(marker)
    assert len(str(refusal.value)) < 120


def test_another_streams_markers_take_their_length_from_the_config():
    settings = StimulationSettings(marker_texts=("7", "go"), stimulus_seconds=30)
    found = [read_other_marker(marker, settings) for marker in ("7.0", "stop", " go")]
    assert found == [Notice(Request("7", 30, True)), None, Notice(Request("go", 30, True))]


@pytest.mark.parametrize("marker", ['{"ended": true}', ' {"ended":1, "label": "x", "seconds": 3}'])
def test_an_ending_is_no_stimulus_on_any_stream(marker):
    assert isinstance(read_marker(marker), Ending)
    assert isinstance(read_other_marker(marker, StimulationSettings()), Ending)


@pytest.mark.parametrize("patient", ["P017", ""])
def test_a_marker_keeps_whom_it_is_for_even_if_they_have_no_record(patient):
    notice = Notice(Request("tone", 1, patient=patient), ask="k")
    assert read_marker(write_notice(notice)) == notice

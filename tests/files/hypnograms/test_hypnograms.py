import contextlib
from collections import Counter

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsleep import RtsleepError
from rtsleep.files.hypnograms.base import Hints
from rtsleep.files.hypnograms.read import read_hypnogram
from rtsleep.files.hypnograms.write import write_hypnogram
from rtsleep.stages import STATES, collapse
from tests.files.writers import raw_of, save
from tests.recordings import saved_forms

MEANT = ["W", "W", "N2", "?", "REM"]
FORMS = {
    "table": "onset,duration,stage\n0,60.0,Éveil\n60.0,30,N2\n120,30,R\n",
    "changes": "Start [s],Stage\n0,W\n30,W\n60,Stage 2\n90,MT\n120,REM\n",
    "clock": (
        "Time [hh:mm:ss],Event,Duration[s]\n23:59:00,SLEEP-S0,60\n23:59:10,Arousal,5\n"
        "00:00:00,SLEEP-S2,30\n00:01:00,SLEEP-REM,30\n"
    ),
    "dated": (
        "Start Time,End Time,Event\n01/02/2024 23:59:00,02/02/2024 00:00:00,Wake\n02/02/2024 "
        "00:00:00,02/02/2024 00:00:30,N2\n02/02/2024 00:01:00,02/02/2024 00:01:30,REM\n"
    ),
    "run together": "StartTime,Label\n23:59:00,WK\n00:00:00,N2\n00:00:30,?\n00:01:00,R\n",
    "MNE": "# MNE-Annotations\n# onset, duration, description\n0.0,60,W\n60,30,N2\n120,30,R\n",
    "thousandths": "onset,duration,stage\n0,60.125,W\n60.125,30,N2\n120.125,30,R\n",
    "a cut epoch": "onset,duration,stage\n0,60,W\n60,30,N2\n120,29.125,R\n",
    "among events": "Time,Event\n23:59:00,Stage - W\n23:59:30,Artifact\n00:00:00,Stage - N2\n"
    "00:00:30,Stage - No Stage\n00:01:00,Stage - R\n",
    "a summary": "onset,duration,event\n0,60,W\n60,30,N2\n120,30,R\n,120,Total\n",
}
LISTS = {
    "among events": "23:59:00\tSTART\n23:59:00\tSTAGE - W\n00:00:00\tSTAGE - N2\n"
    "00:00:30\tSTAGE - NO STAGE\n00:01:00\tSTAGE - R\n00:01:30\tPAUSED\n",
    "described": (
        "# 1 value per 30 seconds\n# 0: Wake, 2: N2, 4: REM, -1: artefact\n0\n0\n2\n-1\n4\n"
    ),
    "timed": (
        "Rate: 30 s\n11:59:00 PM; Wake\n11:59:30 PM; Wake\n12:00:00 AM; N2\n12:00:30 AM; A\n"
        "12:01:00 AM; Rem\n"
    ),
}
XML = (
    "<C><EpochLength>30</EpochLength>"
    + "".join(f"<SleepStage>{n}</SleepStage>" for n in "00295")
    + "</C>"
)


def read(tmp_path, content, **hints):
    path = tmp_path / "hypnogramme d'été.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_hypnogram(path, Hints(**hints))


def five(hypnogram):
    return [collapse(stage, 5) for stage in hypnogram.epochs()]


@pytest.mark.parametrize(
    ("file", "hints", "counts"),
    [
        ("hypnogram/SC4001EC-Hypnogram.edf", {}, (1997, 58, 250, 220, 125)),
        ("hypnogram/SC4001EC-Hypnogram.bdf", {}, (1997, 58, 250, 220, 125)),
        ("hypnogram/hmc_SN001_sleepscoring.edf", {}, (151, 109, 430, 23, 141)),
        ("hypnogram/bids_boas_psg_events.tsv", {"codes": "boas"}, (66, 12, 538, 92, 163)),
        (
            "hypnogram/bids_boas_headband_events.tsv",
            {"codes": "boas", "column": "stage_ai"},
            (78, 1, 97, 62, 0),
        ),
        ("hypnogram/noxturnal_french.csv", {}, (169, 38, 354, 141, 146)),
        ("hypnogram/yasa_int_30s.txt", {}, (43, 22, 318, 182, 155)),
        ("hypnogram/int_crlf.txt", {"codes": "yasa", "step": 30}, (153, 22, 356, 338, 144)),
        ("hypnogram/dreams_5s.txt", {"codes": "dreams"}, (4 / 6, 20 / 6, 200 / 6, 136 / 6, 0)),
        ("hypnogram/visbrain_1hz.txt", {}, (36, 9, 31, 22, 0)),
        ("hypnogram/elan_1hz.hyp", {}, (36, 9, 31, 22, 0)),
        ("made/profusion.xml", {}, (6, 2, 10, 5, 4)),
        *(
            (f"made/{name}", {}, (2, 1, 3, 2, 2))
            for name in (
                "remlogic.txt",
                "domino.txt",
                "hmc_sleepscoring.txt",
                "nsrr.xml",
                "luna.eannot",
                "luna.annot",
            )
        ),
    ],
)
def test_real_files_give_the_manifests_counts(shared, file, hints, counts):
    hypnogram, epochs = read_hypnogram(shared / "formats" / file, Hints(**hints)), Counter()
    for stage, duration in zip(hypnogram.stages, hypnogram.durations, strict=True):
        epochs[collapse(stage, 5)] += duration / 30
    assert [epochs[stage] for stage in STATES[5]] == pytest.approx(counts)


def test_a_sidecar_with_an_unheard_of_step_is_not_believed(shared):
    with pytest.raises(RtsleepError, match="--step"):
        read_hypnogram(shared / "formats/hypnogram/dreams_5s.txt")


@pytest.mark.parametrize("text", [*FORMS.values(), *LISTS.values()], ids=[*FORMS, *LISTS])
def test_every_saved_form_reads_the_same(tmp_path, text):
    for form, content in [
        *saved_forms(text),
        ("upper case", text.upper()),
        ("lower case", text.lower()),
    ]:
        assert five(read(tmp_path, content)) == MEANT, form


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("delimiter", [";", "\t", " ; "])
def test_other_delimiters_and_decimal_commas(tmp_path, text, delimiter):
    assert five(read(tmp_path, text.replace(",", delimiter).replace(".", ","))) == MEANT


def test_xml(tmp_path):
    assert (
        five(read(tmp_path, ('<?xml version="1.0" encoding="UTF-16"?>' + XML).encode("utf-16")))
        == MEANT
    )


def test_wonambis_xml_a_json_list_and_the_unscored_codes_of_dreams(tmp_path):
    epochs = "".join(
        f"<epoch><epoch_start>{30 * n}</epoch_start><epoch_end>{30 * n + 30}</epoch_end>"
        f"<stage>{word}</stage></epoch>"
        for n, word in enumerate(["Wake", "Wake", "NREM2", "Undefined", "REM"])
    )
    assert five(read(tmp_path, f"<annotations><rater>{epochs}</rater></annotations>")) == MEANT
    assert five(read(tmp_path, "[0, 0,\n 2, -1, 4]\n", codes="yasa", step=30)) == MEANT
    assert five(read(tmp_path, "5\n5\n2\n-3\n4\n", codes="dreams", step=30)) == MEANT


@pytest.mark.parametrize(
    ("rows", "meant"),
    [
        ("0,0,N2 1,0,Artifact 60,0,W 120,0,R", "N2 N2 W W REM REM"),
        ("0,0,N2 30,0,Artifact 60,0,W 90,0,Arousal 120,0,R", "N2 N2 W W REM REM"),
        ("0,0,N2 5,3,Artifact 17,0,nurse 60,0,W 60,0,nurse 120,n/a,R", "N2 N2 W W REM REM"),
        ("0,0,N2 30,0,Indéterminé 90,0,W 150,0,R", "N2 ? ? W W REM"),
        ("0,0,N2 40,0,Indéterminé 80,0,W 160,0,R", "N2 ? ? W W REM REM"),
        ("0,0,Stage–N2 60,0,Stage—W", "N2 N2 W W"),
        ("0,0,N2 30,0,MT 90,0,W 150,0,R", "N2 ? ? W W REM"),
        ("0,0,N2 60,0,W 150,0,Fin", "N2 N2 W W W"),
        ("0,60,N2 30,0,Indéterminé 60,30,W", "N2 N2 W"),
        (
            "0,0,W 30,0,W 60,0,Artifact 90,0,W 120,0,W 150,0,R 180,0,R 181,0,Artifact",
            "W W ? W W REM REM",
        ),
    ],
)
def test_no_unknown_label_lengthens_a_stage_and_no_mark_ends_one(tmp_path, caplog, rows, meant):
    text = "\n".join(["onset,duration,event", *rows.split()])
    assert five(read(tmp_path, text)) == meant.split()
    assert ("'Indéterminé' may be a stage" in caplog.text) == ("Indé" in rows and "?" in meant)


def test_the_last_stage_among_a_recordings_markers_lasts_to_its_end(tmp_path):
    notes = mne.Annotations([0, 30, 60], 0, ["Stage - W", "Stage - No Stage", "Stage - N2"])
    path = save(raw_of({"C3": np.zeros(15_000)}).set_annotations(notes), tmp_path / "a_raw.fif")
    assert five(read_hypnogram(path)) == ["W", "?", "N2", "N2", "N2"]


def test_the_same_number_means_what_the_user_says(tmp_path):
    meanings = {"yasa": "REM", "compumedics": "S4", "4=wake": "W"}
    assert {
        codes: read(tmp_path, "4\n", codes=codes, step=30).stages[0] for codes in meanings
    } == meanings


def test_short_steps_give_each_epoch_its_commonest_stage(tmp_path):
    assert five(read(tmp_path, "W\nN1\nN2\nW\nW\nN1\n" + "R\n" * 6, step=5)) == ["W", "REM"]


@pytest.mark.parametrize(
    ("text", "hints", "words"),
    [
        ("0\n4\n", {"step": 30}, "--codes"),
        ("0\n4\n", {"codes": "yasa"}, "--step"),
        ("0\n7\n", {"codes": "yasa", "step": 30}, "Line 2 .* code 7"),
        ("0\n", {"codes": "yassa"}, "did you mean 'yasa'"),
        ("W\nN7\n", {"step": 30}, "Line 2 .* 'N7'"),
        ("onset\tduration\tstage_ai\n0\t30\tW\n", {}, "machine.*--column stage_ai"),
        ("epoch,onset,stage,p_wake\n0,0,W,1\n", {}, "machine"),
        ("onset,duration,stage\n0,60,W\n30,30,N2\n", {}, "two stages"),
        ("onset,duration,stage\n0,0,30,0,W\n", {}, "decimal commas"),
        ("onset,duration,stage\n0,1e12,W\n", {}, "100 days"),
        ("onset;duration;stage\n1.200,0;30;W\n", {}, "thousands"),
        ("onset;duration;stage\n990;30;W\n1.020;30;N2\n", {}, "Line 3 .* thousands"),
        ('onset,stage\n"1,200",W\n"1,230",W\n', {}, "Line 2 .* thousands"),
        ("onset\tduration\tstage\n0\t30\tW\n30\t1,200\tN2\n", {}, "duration.* thousands"),
        ("onset,duration,stage\ns,s,\n0,30,W\n", {}, "Line 2 .* row of units"),
        ("onset,duration,stage\n0,30,W\nTotal,30,\n", {}, "Line 3 .* row of totals"),
        ("<a>" * 100, {}, "nested deeper"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}, "DTD"),
        ("Wke\nW\n", {"step": 30}, "mistyped stage"),
        ("W\n#N/A\nW\n", {"step": 30}, "Line 2"),
        ("onset,duration,stage\n#REF!,30,W\n30,30,W", {}, "Line 2"),
        ("onset,event\n0,Stage - W\n45,Stage - Dozing\n", {}, "Line 3 .* 'Stage - Dozing'"),
        ("onset,duration,event\n0,5,Artifact\n9,0,Lights off\n", {}, "no sleep stages"),
        ("0\t0\n2\t1\n", {}, "several columns and no headings"),
        ("<a><b>W</b></a>", {}, "XML with no stages"),
        ("Dear colleague", {}, "no hypnogram format"),
    ],
)
def test_doubt_is_refused_with_the_fix(tmp_path, text, hints, words):
    with pytest.raises(RtsleepError, match=words):
        read(tmp_path, text, **hints)


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(STATES[5]), min_size=1, max_size=20),
    st.sampled_from(["csv", "tsv", "edf", "txt"]),
)
def test_what_is_written_reads_back(tmp_path, stages, ending):
    stages = ["W", "?", *stages]
    write_hypnogram(read(tmp_path, "\n".join(stages), step=30), out := tmp_path / f"out.{ending}")
    assert five(read_hypnogram(out)) == stages


def test_mne_and_yasa_read_what_is_written(tmp_path):
    yasa = pytest.importorskip("yasa")

    hypnogram = read(tmp_path, FORMS["dated"])
    write_hypnogram(hypnogram, tmp_path / "out.edf")
    notes = mne.read_annotations(tmp_path / "out.edf")
    assert list(notes.onset) == [0, 60, 120]
    assert list(notes.description) == ["Sleep stage W", "Sleep stage N2", "Sleep stage R"]
    write_hypnogram(hypnogram, tmp_path / "out.txt")
    loaded = yasa.Hypnogram.from_integers(np.loadtxt(tmp_path / "out.txt", int))
    assert list(loaded.hypno) == ["WAKE", "WAKE", "N2", "UNS", "REM"]


@settings(max_examples=800)
@given(
    st.sampled_from([*FORMS.values(), *LISTS.values(), XML]),
    st.lists(
        st.tuples(
            st.integers(0, 200), st.integers(0, 30), st.text('09-e.,;:/"<>\n\tW#', max_size=5)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_damage_gives_stages_or_our_own_error(tmp_path, text, edits):
    for at, cut, inserted in edits:
        text = text[:at] + inserted + text[at + cut :]
    with contextlib.suppress(RtsleepError):
        hypnogram = read(tmp_path, text)
        assert (np.diff(hypnogram.onsets) >= 0).all()
        assert set(hypnogram.stages_at(np.arange(0, 300, 30))) <= {*STATES[5], *STATES[6], "?"}

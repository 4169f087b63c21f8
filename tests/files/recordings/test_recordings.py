import shutil
import tracemalloc
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.files.layout import base_name, find_hypnograms, find_inputs, is_recording
from rtsleep.files.recordings import base, mne_raw
from rtsleep.files.recordings.opening import open_recording
from tests.files.writers import raw_of, save
from tests.recordings import saved_forms, write_edf

NAMES = ["night.xdf", "night.vhdr", "night.set", "night_raw.fif", "night_raw.fif.gz"]
WITH_ANNOTATIONS = NAMES[1:]
WAVES = {"C3": 50 * np.sin(np.arange(4000) / 7), "C4": np.arange(4000) / 40}
HEADER = (
    "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=été.eeg\n"
    "MarkerFile=été.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\n"
    "; in microseconds\nSamplingInterval=10000.0\n[Binary Infos]\nBinaryFormat=INT_16\n"
    "[Channel Infos]\nCh1=C3,,0.5,µV\nCh2=Temp,,1,C\n[Coordinates]\nCh1=0,0,0\nCh2=0,0,0\n"
)
MARKERS = (
    "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    "Mk1=New Segment,,1,1,0,20240110220000000000\nMk2=Stimulus,S  1,101,1,0\n"
    "Mk3=New Segment,,201,1,0,20240110220012000000\nMk4=Comment,yeux fermés\\1 calme,251,50,0\n"
)


def values(recording, indices=(0,)):
    return np.concatenate([block for _, block in recording.blocks(indices)])


@pytest.fixture
def paused(tmp_path):
    """A BrainVision recording of 4 s, with a pause of 10 s in the middle."""
    np.repeat(np.arange(400), 2).astype("<i2").tofile(tmp_path / "été.eeg")
    (tmp_path / "été.vmrk").write_text(MARKERS, encoding="utf-8")
    (tmp_path / "été.vhdr").write_text(HEADER, encoding="utf-8")
    return tmp_path / "été.vhdr"


@pytest.mark.parametrize("name", NAMES)
def test_each_format_gives_its_channels_in_their_declared_unit(tmp_path, name, monkeypatch, capfd):
    monkeypatch.setattr(base, "BLOCK_VALUES", 700)
    path = save(raw_of(WAVES), tmp_path / name)
    capfd.readouterr()
    recording = open_recording(path)
    assert [(c.label, c.kind, c.sampling_frequency) for c in recording.channels] == [
        ("C3", "eeg", 100),
        ("C4", "eeg", 100),
    ]
    microvolts = values(recording, [1, 0]) * (1e6 if recording.channels[0].unit == "V" else 1)
    np.testing.assert_allclose(microvolts.T, [WAVES["C4"], WAVES["C3"]], atol=1e-4)
    assert (recording.duration, recording.start, recording.marker_streams()) == (40, None, [])
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("name", WITH_ANNOTATIONS)
def test_annotations_are_a_marker_stream(tmp_path, name):
    raw = raw_of(WAVES).set_annotations(mne.Annotations([2.5, 30], [0, 5], ["tone", "care"]))
    recording = open_recording(save(raw, tmp_path / name))
    (stream,) = recording.marker_streams()
    assert [(m.onset, m.text) for m in recording.markers(stream)] == [(2.5, "tone"), (30, "care")]


def test_a_cropped_raw_counts_from_its_own_first_sample_and_is_left_as_it_was():
    raw = raw_of(WAVES).set_meas_date(datetime(2024, 1, 10, 22, tzinfo=UTC))
    raw.set_annotations(mne.Annotations([12], [0], ["tone"])).crop(10)
    before, recording = raw.get_data(), open_recording(raw)
    assert recording.start == datetime(2024, 1, 10, 22, 0, 10)
    assert recording.markers("annotations")[0].onset == 2
    assert len(values(recording)) == 3000
    assert np.array_equal(raw.get_data(), before)
    with pytest.raises(RtsleepError, match="ndarray is no recording"):
        open_recording(before)


def test_only_a_good_eeg_channel_is_offered_as_eeg():
    raw = raw_of(dict.fromkeys("ABCDE", WAVES["C3"]), types=["eeg", "eeg", "eog", "emg", "mag"])
    raw.info["bads"] = ["B"]
    kinds = [channel.kind for channel in open_recording(raw).channels]
    assert kinds == ["eeg", "other", "eog", "other", "other"]


def test_a_brainvision_pause_is_a_gap_however_its_text_was_saved(paused):
    forms = zip(saved_forms(HEADER), saved_forms(MARKERS), strict=True)
    for (form, header), (_, markers) in forms:
        paused.write_bytes(header)
        paused.with_suffix(".vmrk").write_bytes(markers)
        recording = open_recording(paused)
        blocks = [(position, round(block[0, 0])) for position, block in recording.blocks([0])]
        assert blocks == [(0, 0), (1200, 100)], form
        assert [channel.kind for channel in recording.channels] == ["eeg", "other"]
        assert (recording.start, recording.duration) == (datetime(2024, 1, 10, 22), 14)
        assert recording.annotations() == [
            base.Annotation(1, 0, "S  1"),
            base.Annotation(12.5, 0.5, "yeux fermés, calme"),
        ]


def test_a_pause_of_unknown_length_is_joined_with_a_warning(paused, caplog):
    markers = MARKERS.replace("20240110220012000000", "0" * 20)
    paused.with_suffix(".vmrk").write_text(markers, encoding="utf-8")
    assert open_recording(paused).duration == 4
    assert "1 pause(s) of unknown length" in caplog.text


def test_any_file_of_a_renamed_brainvision_recording_opens_it(paused, caplog):
    renamed = [path.rename(path.with_name(f"P1{path.suffix.upper()}")) for path in files(paused)]
    assert [open_recording(path).duration for path in renamed] == [14, 14, 14]
    assert "'été.eeg', which is not there" in caplog.text


def files(header):
    return [header.with_suffix(ending) for ending in (".vhdr", ".eeg", ".vmrk")]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Channels=2", "Channels=900000000", "limit is 4,096"),
        ("Channels=2", "Channels=3", "no line Ch3"),
        ("=BINARY", "=BINARY.", "DataFormat is neither"),
        ("0.5", "0,5", "decimal comma"),
        ("10000.0", "0", "damaged"),
        ("10000.0", "1e12", "100 days"),
        ("INT_16", "INT_16\nDataOffset=64", "has a DataOffset"),
        ("MULTIPLEXED", "MULTIPLEXED\nDataPoints=200", "check NumberOfChannels"),
        ("MULTIPLEXED", "VECTORIZED\nDataPoints=450", "cut off .* 800 values"),
        ("[Binary", "SegmentationType=MARKERBASED\n[Binary", "holds epochs"),
    ],
)
def test_a_wrong_brainvision_header_is_named(paused, old, new, words):
    paused.write_text(HEADER.replace(old, new), encoding="utf-8")
    with pytest.raises(RtsleepError, match=words):
        open_recording(paused)


PAIRS = np.arange(800).reshape(400, 2) * 3 + 1


def as_text(rows, before="", decimals=".0"):
    return "".join(
        before + " ".join(f"{n}{decimals}" for n in row) + "\r\n" for row in rows
    ).encode()


BIG, FLOATS = {"_16": "_16\nUseBigEndianOrder=YES"}, {"INT_16": "IEEE_FLOAT_32"}
TEXT = {"=BINARY": "=ASCII", "Binary Infos": "ASCII Infos"}
LAYOUTS = {
    "big-endian": (BIG, PAIRS.astype(">i2")),
    "big-endian floats": (BIG | FLOATS, PAIRS.astype(">f4")),
    "floats that the order does not apply to": (BIG | FLOATS, PAIRS.astype("<f4")),
    "unsigned": ({"INT_16": "UINT_16"}, PAIRS.astype("<u2")),
    "by channel": ({"MULTIPLEXED": "VECTORIZED\nDataPoints=400"}, PAIRS.T.astype("<i2")),
    "one label twice": ({"Temp": "C3"}, PAIRS.astype("<i2")),
    "text": (
        TEXT | {"BinaryFormat=INT_16": "SkipLines=1\nDecimalSymbol=,"},
        b"C3 Temp\n" + as_text(PAIRS, decimals=",0"),
    ),
    "text by channel": (
        TEXT | {"BinaryFormat=INT_16": "SkipColumns=1", "MULTIPLEXED": "VECTORIZED"},
        as_text(PAIRS.T, before="C3 "),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_brainvision_gives_the_same_values(paused, layout):
    header, (changes, samples) = HEADER, LAYOUTS[layout]
    for old, new in changes.items():
        header = header.replace(old, new)
    paused.write_text(header, encoding="utf-8")
    paused.with_suffix(".eeg").write_bytes(np.asarray(samples).tobytes())
    np.testing.assert_array_equal(values(open_recording(paused), [0, 1]), PAIRS * [0.5, 1])


def test_a_v_amp_has_a_channel_that_its_header_does_not_list(paused):
    np.hstack([PAIRS, PAIRS[:, :1]]).astype("<i2").tofile(paused.with_suffix(".eeg"))
    header = paused.rename(paused.with_suffix(".ahdr"))
    assert find_inputs([header.parent]) == [header]
    recording = open_recording(header.with_suffix(".eeg"))
    np.testing.assert_array_equal(values(recording, [0, 1]), PAIRS * [0.5, 1])


def test_multiplexed_samples_that_are_cut_off_are_read_with_a_warning(paused, caplog):
    PAIRS.ravel()[:-3].astype("<i2").tofile(paused.with_suffix(".eeg"))
    np.testing.assert_array_equal(values(open_recording(paused), [1]), PAIRS[:-2, 1:])
    assert "may be cut off" in caplog.text


def test_what_mne_filled_in_is_a_gap_and_its_joins_get_a_warning(tmp_path, caplog):
    first = raw_of(WAVES).set_annotations(mne.Annotations([10], [5], ["BAD_ACQ_SKIP"]))
    joined = mne.concatenate_raws([first, raw_of(WAVES)], verbose="error")
    recording = open_recording(save(joined, tmp_path / "night_raw.fif"))
    assert [(at, len(block)) for at, block in recording.blocks([0])] == [(0, 1000), (1500, 6500)]
    assert "cut and joined in 1 place" in caplog.text


def test_a_missing_part_is_named(paused):
    samples = paused.with_suffix(".eeg").rename(paused.with_name("alone.eeg"))
    with pytest.raises(RtsleepError, match=r"samples .* are missing; put 'été\.eeg'"):
        open_recording(paused)
    with pytest.raises(RtsleepError, match=r"without 'alone\.vhdr'"):
        open_recording(samples)


def test_eeglab_in_two_files_and_in_matlabs_later_format(tmp_path, caplog):
    from scipy.io import savemat

    np.array([*WAVES.values()], "<f4").T.tofile(tmp_path / "two.fdt")
    labels = np.array([("C3",), ("C4",)], [("labels", "O")])
    cut = np.array([("boundary", 1000.5, 300)], [(k, "O") for k in ("type", "latency", "duration")])
    fields = {"nbchan": 2, "pnts": 4000, "srate": 100, "chanlocs": labels, "event": cut}
    savemat(tmp_path / "two.set", {"EEG": {**fields, "data": "two.fdt"}}, appendmat=False)
    np.testing.assert_allclose(
        values(open_recording(tmp_path / "two.fdt"))[:, 0], WAVES["C3"], atol=1e-4
    )
    assert "cut and joined in 1 place" in caplog.text
    for wrong, words in (
        ({"pnts": 2000}, "8,000 values, and 'two.set' gives 4,000"),
        ({"event": np.append(cut, np.array([("a", [], [])], cut.dtype))}, "event with no latency"),
    ):
        savemat(tmp_path / "two.set", {"EEG": fields | wrong | {"data": "two.fdt"}}, False)
        with pytest.raises(RtsleepError, match=words):
            open_recording(tmp_path / "two.set")
    (tmp_path / "two.fdt").unlink()
    with pytest.raises(RtsleepError, match=r"put 'two\.fdt' beside"):
        open_recording(tmp_path / "two.set")

    export_set = pytest.importorskip("eeglabio.raw").export_set
    volts = np.array([*WAVES.values()]) / 1e6
    export_set(str(tmp_path / "later.set"), volts, 100, list(WAVES), fmt="v7.3")
    later = values(open_recording(tmp_path / "later.set"))
    np.testing.assert_allclose(later[:, 0], WAVES["C3"], atol=1e-4)


@pytest.mark.parametrize("name", ["night-epo.fif", "night.set"])
def test_epochs_are_no_recording(tmp_path, name):
    epochs = mne.make_fixed_length_epochs(raw_of(WAVES), 10, preload=True, verbose="error")
    with pytest.raises(RtsleepError, match="no continuous signal"):
        open_recording(save(epochs, tmp_path / name))


@pytest.mark.parametrize("name", NAMES)
def test_an_empty_a_foreign_or_a_cut_off_file_gets_our_own_error(tmp_path, name):
    path = save(raw_of(WAVES), tmp_path / name)
    for content in (b"", b"Dear colleague", path.read_bytes()[:150]):
        path.write_bytes(content)
        with pytest.raises(RtsleepError, match=name):
            values(open_recording(path))


@pytest.mark.parametrize("name", ["night.set", "night_raw.fif.gz"])
def test_what_must_be_read_whole_has_a_limit(tmp_path, name, monkeypatch):
    monkeypatch.setattr(mne_raw, "MAX_UNPIECED_BYTES", 10_000)
    with pytest.raises(RtsleepError, match="must be read whole"):
        open_recording(save(raw_of(WAVES), tmp_path / name))


@pytest.mark.parametrize("name", ["night.vhdr", "night_raw.fif"])
def test_the_others_are_read_in_pieces(tmp_path, name, monkeypatch):
    monkeypatch.setattr(base, "BLOCK_VALUES", 2**14)
    path = save(raw_of({f"E{n}": np.ones(100_000) for n in range(20)}), tmp_path / name)
    open_recording(path)  # imports MNE's reader
    tracemalloc.start()
    total = sum(len(block) for _, block in open_recording(path).blocks([0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 100_000
    assert peak < 2_000_000  # the file has 8 MB


def test_the_content_decides_the_format(tmp_path):
    originals = [save(raw_of(WAVES), tmp_path / name) for name in ("a.xdf", "b_raw.fif")]
    for original in [*originals, write_edf(tmp_path / "c.edf", WAVES)]:
        for name in ("misnamed.edf", "misnamed.eeg", "misnamed.1"):
            copy = shutil.copy(original, tmp_path / name)
            assert is_recording(copy)
            assert open_recording(copy).duration == 40


def test_a_folder_gives_each_recording_once_with_its_hypnogram(tmp_path):
    wanted = ["a.vhdr", "b.set", "c_raw.fif", "d.XDF", "e_split-01_eeg.fif", "f-1.fif.gz"]
    others = ["a.eeg", "a.vmrk", "b.fdt", "c_raw-1.fif", "c-epo.fif", "e_split-02_eeg.fif", "c.tsv"]
    for name in wanted + others:
        (tmp_path / name).touch()
    found = find_inputs([tmp_path])
    assert [path.name for path in found] == wanted
    assert base_name(found[-1]) == "f-1"
    assert find_hypnograms(found[2]) == [tmp_path / "c.tsv"]

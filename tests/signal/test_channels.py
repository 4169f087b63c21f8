import numpy as np
import pytest

from rtsleep import RtsleepError
from rtsleep.signal.channels import Channel, choose_montage


def choose(labels, *requested, **options):
    return choose_montage(
        [Channel(label, "uV", 256) for label in labels.split("|")], "it", requested, **options
    )


@pytest.mark.parametrize(
    ("labels", "best"),
    [
        ("Trig1|A1|A2", "A1"),
        ("Status|Imp C4|C4 impedance|O1", "O1"),
        ("TP9|AF7|AF8|TP10|Right AUX", "AF7"),
        ("EMG chin|EOG E1-M2|EEG F4-M1|EEG C4-M1|ECG", "EEG C4-M1"),
        ("Fc5.|C3..|Oz..", "C3.."),
        ("COUNTER|INTERPOLATED|AF3|F3", "F3"),
        ("acc1|POL DC01|EEG 2", "EEG 2"),
    ],
)
def test_the_best_eeg_is_taken_and_never_a_trigger(labels, best):
    assert choose(labels).labels[0] == best


@pytest.mark.parametrize(
    ("labels", "pooled"),
    [
        ("Fp1|O1|F3|F4|C3|C4|Cz|A1", "C4|C3|Cz|F4"),
        ("TP9|AF7|AF8|TP10|Right AUX", "AF7|TP9|AF8|TP10"),
        ("EEG C3|EEG A1|EEG M2|ECG|EOG left|EEG 5", "EEG C3"),
        ("Ch1|Ch2|Ch3", "Ch1"),
        ("C4|F1|F1", "C4"),
        ("E1|E2|C3", "C3"),
        ("E1|E2|E3|E4|Cz", "Cz|E1|E2|E3"),
    ],
)
def test_up_to_four_channels_that_are_plainly_on_the_scalp_are_pooled(labels, pooled):
    assert "|".join(choose(labels).labels) == pooled
    assert choose(labels, most=1).labels == (pooled.split("|")[0],)


def test_a_channel_of_another_rate_or_unit_is_not_pooled_unasked():
    channels = [Channel("C4", "uV", 256), Channel("C3", "uV", 128), Channel("Cz", "", 256)]
    assert choose_montage(channels, "it").labels == ("C4",)


def test_a_model_of_two_signals_gets_one_of_each():
    assert choose("C3|C4|LOC", kinds=("eeg", "eog")).labels == ("C4", "LOC")
    with pytest.raises(RtsleepError, match="takes 2 channel"):
        choose("C3|C4|LOC", "C3", "C4", "LOC", kinds=("eeg", "eog"))


def test_named_electrodes_may_share_a_reference():
    montage = choose("C3|C4|M1", "C3-M1", "C4-M1", "C3")
    values = np.array([[10.0, 20.0, 1.0]])[:, montage.indices]
    assert montage.derive(values).tolist() == [[9, 19, 10]]


@pytest.mark.parametrize("reference", ["G2", "Cz", "CPz", "Gnd1"])
@pytest.mark.parametrize("asked", ["C4-A1", "c4-m1"])
def test_a_common_reference_cancels_whatever_it_is_called(reference, asked):
    labels = "|".join(f"EEG {site}-{reference}" for site in ("A2", "C4", "A1"))
    montage = choose(labels, asked)
    assert (montage.indices, montage.pairs) == ((1, 2), ((0, 1),))


def test_a_channel_named_like_a_reference_is_still_subtracted():
    assert choose("C3|LE", "C3-LE").pairs == ((0, 1),)


def test_the_models_own_channel_comes_first():
    assert choose("EEG Fpz-Cz|EEG Pz-Oz", preferred=["Pz-Oz"]).labels[0] == "EEG Pz-Oz"


@pytest.mark.parametrize(
    ("asked", "index"), [("fp1", 0), ("FC5", 1), ("2", 1), ("#3", 2), ("c4-m1", 2), ("C4:A1", 2)]
)
def test_labels_match_loosely_and_numbers_count_from_one(asked, index):
    assert choose("EEG Fp1-Ref|Fc5.|EEG C4-A1", asked).indices == (index,)


@pytest.mark.parametrize("asked", ["C3-M2", "c3 - a2", "EEG C3-Ref-EEG A2-Ref", "#2-#1"])
def test_a_derivation_is_made_from_two_channels(asked):
    montage = choose("EEG A2-Ref|EEG C3-Ref", asked)
    assert montage.derive(np.array([[1.0, 10.0]])[:, montage.indices]).tolist() == [[9]]


@pytest.mark.parametrize(
    ("labels", "asked", "words"),
    [
        ("F1|F2|F1", ["F1"], "#1 and #3"),
        ("F1|F2|F1", [], "#1 and #3"),
        ("0|1|2", ["1"], "#1 and #2"),
        ("C3|C4", ["Cz"], "1 'C3', 2 'C4'"),
        ("C3|C4", ["0"], "no channel '0'"),
        ("C3|C4", ["C3-C3"], "no channel"),
        ("C3|C4", ["C3", "#1"], "twice"),
        ("C3|C4", ["C3-C4", "C4-C3"], "twice"),
        ("C3|EOG left", ["C3", "2"], "is an EOG"),
        ("C4-X|A1-Y", ["C4-A1"], "no channel"),
        ("ECG|Status", [], "no EEG channel"),
    ],
)
def test_doubt_is_refused(labels, asked, words):
    with pytest.raises(RtsleepError, match=words):
        choose(labels, *asked)


def test_the_type_exg_leaves_it_to_the_label():
    kinds = [Channel(label, "uV", 250, "ExG").kind for label in ("C3", "ch1", "ECG", "EOG", "EXG1")]
    assert kinds == ["eeg", "eeg", "other", "eog", "other"]

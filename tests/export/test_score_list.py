import mne

from rtsleep import score_file
from rtsleep.signal.synthetic import synthetic_eeg


def test_scores_are_a_list_that_turns_into_a_table_and_into_annotations():
    volts = synthetic_eeg([("W", 7), ("N3", 8)], 100)[None] / 1e6
    volts[:, -3000:] = 0
    raw = mne.io.RawArray(volts, mne.create_info(["C3"], 100, "eeg"), 5000, verbose="error")
    scores = score_file(raw)
    assert isinstance(scores, list) and scores == list(scores)

    table = scores.to_data_frame()
    assert table["stage"].tolist() == [score.stage for score in scores]
    assert table["p_n3"].iloc[-2] == scores[-2].probabilities["N3"] > 0.5
    assert table["p_wake"].isna().iloc[-1]

    raw.set_annotations(scores.to_annotations())
    events, names = mne.events_from_annotations(raw, verbose="error")
    assert (events[:, 0] - raw.first_samp).tolist() == list(range(0, 45_000, 3000))
    assert events[-2:, 2].tolist() == [names["Sleep stage N3"], names["Sleep stage ?"]]

"""Outlets with the metadata and habits of real connectors carry real EEG."""

import json
import time

import numpy as np
import pytest
from scipy.signal import resample_poly

from rtsleep import Scorer, load_model
from rtsleep.config import InputSettings
from rtsleep.live.amplifier.description import describe_stream
from rtsleep.live.transport.liblsl import lsl
from tests.faults import eeg
from tests.recordings import read_signal, write_edf
from tools.simulation.rig import wait_for


def mains(x, rate):
    return 150 * np.sin(2 * np.pi * 60 * np.arange(len(x)) / rate)


# The outlet's options, the scorer's, and the channels that are sent for clean microvolts x.
CONNECTORS = {
    "OpenBCI": ({"rate": 250, "labels": 2}, {}, lambda x: [x - 41_000 + mains(x, 250), 0 * x]),
    "Muse": (
        {"rate": 256, "labels": ["TP9", "AF7", "AF8", "TP10", "Right AUX"]},
        {},
        lambda x: [0 * x, x, x, x, 0 * x],
    ),
    "BrainAmp": ({"rate": 5000, "labels": ["triggerStream", "Cz"]}, {}, lambda x: [0 * x - 1, x]),
    "eego": ({"rate": 500}, {}, lambda x: [x / 1e6]),
    "Emotiv": ({"labels": ["COUNTER", "AF3"]}, {}, lambda x: [np.arange(len(x)) % 128, x + 4200]),
    "BioSemi": (
        {"rate": 2048, "labels": ["Trig1", "A1", "EX1"]},
        {"channel": "A1-EX1"},
        lambda x: [0 * x + 65_280, x + 14_000 + 5 * mains(x, 2048), 5 * mains(x, 2048) - 9000],
    ),
    "int16": ({"form": "int16"}, {}, lambda x: [np.rint(x)]),
    "int32": ({"form": "int32", "unit": "counts"}, {"unit": "nV"}, lambda x: [np.rint(1000 * x)]),
    "float64": ({"form": "double64", "unit": "0", "kind": ""}, {}, lambda x: [x / 1e6]),
}


@pytest.mark.parametrize("connector", CONNECTORS)
def test_a_connector_gets_the_stages_of_the_clean_file(shared, bed, amplifier, connector):
    whole = read_signal(shared / "data/sleep/ucd/ucddb003.edf").reshape(-1, 30 * 128)
    clean = np.concatenate([whole[5:8], whole[160:163]]).ravel()
    expected = [score.stage for score in Scorer(128).push(clean)]
    assert len(set(expected)) > 1
    outlet, settings, channels = CONNECTORS[connector]
    source, scorer = amplifier(**outlet), bed(**settings)
    source.await_listener()
    samples = np.column_stack(channels(resample_poly(clean, source.rate, 128)))
    source.send(
        samples,
        pace=min(300, 150_000 / source.rate),
        chunk=12 if connector == "Muse" else source.rate,
    )
    assert [score["stage"] for score in scorer.scores(6)] == expected


def test_the_fastest_amplifier(bed, amplifier):
    source, scorer, samples = amplifier(16_384), bed(), eeg("W", 30, 16_384).astype(np.float32)
    source.await_listener()
    source.send(samples, pace=10)
    assert scorer.scores(1)[0]["p_wake"] == pytest.approx(
        Scorer(16_384).push(samples)[0].p_wake, abs=1e-6
    )


def test_mne_lsls_player_is_the_source_and_its_inlet_hears_us(bed, name, tmp_path):
    pytest.importorskip("mne_lsl")
    import mne
    from mne_lsl.lsl import StreamInlet, resolve_streams
    from mne_lsl.player import PlayerLSL

    raw = mne.io.read_raw_edf(
        write_edf(tmp_path / "a.edf", eeg("W", 60, 128), 128), preload=True, verbose="error"
    )
    bed()
    inlets = [
        StreamInlet(wait_for(lambda s=s: resolve_streams(1, name=f"rtsleep-{s}-{name}"))[0])
        for s in ("gate", "stage")
    ]
    for inlet in inlets:
        inlet.open_stream(10)
    with PlayerLSL(raw, chunk_size=16, name=name):
        time.sleep(30)
        score = json.loads(inlets[1].pull_sample(60)[0][0])
    assert (score["stage"], score["quality"], score["replay"]) == ("W", "ok", True)
    assert ["CLOSED:waiting for the first score"] in inlets[0].pull_chunk()[0]
    for inlet in inlets:
        inlet.close_stream()


def test_a_stream_whose_channels_are_of_type_exg_offers_them_as_eeg():
    info = lsl().StreamInfo("Explore", "ExG", 2, 250, "float32", "")
    channels = info.desc().append_child("channels")
    for name in ("C3", "ECG"):
        channel = channels.append_child("channel")
        channel.append_child_value("name", name).append_child_value("type", "ExG")
    stream = describe_stream(info, ("", ""))
    assert stream.montage_for(load_model(), InputSettings()).labels == ("C3",)

"""Small XDF, BrainVision, EEGLAB and FIF files. All but XDF come from their usual writers."""

import struct
from xml.sax.saxutils import escape

import mne
import numpy as np
import pytest

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_FORMATS = {"float32": "<f4", "double64": "<f8", "int16": "<i2", "int32": "<i4"}


def _length(number):
    return b"\x04" + struct.pack("<I", number)


def chunk(tag, content):
    return _length(len(content) + 2) + struct.pack("<H", tag) + content


def stream(name, values, stamps, rate=100, *, kind="EEG", form="double64", **more):
    """`values` are samples, or texts. `offsets` are (time, offset) by the stream's own clock."""
    if form != "string":
        values = np.asarray(values).reshape(len(values), -1) if len(values) else np.empty((0, 1))
    plain = {"labels": ["C3"], "unit": "microvolts", "offsets": []}
    return plain | locals() | more


def markers(name, events, **more):
    """`events` are (stamp, text)."""
    stamps, texts = zip(*events, strict=True)
    return stream(name, texts, stamps, 0, **({"kind": "Markers", "form": "string"} | more))


def _header(own):
    count = 1 if own["form"] == "string" else own["values"].shape[1]
    channels = "".join(
        f"<channel><label>{label}</label><unit>{own['unit']}</unit></channel>"
        for label in own["labels"]
    )
    return (
        f"<?xml version='1.0'?><info><name>{escape(own['name'])}</name><type>{own['kind']}</type>"
        f"<channel_count>{count}</channel_count><nominal_srate>{own['rate']}</nominal_srate>"
        f"<channel_format>{own['form']}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    ).encode()


def _samples(own, first, last):
    stamps, values = own["stamps"][first:last], own["values"][first:last]
    if own["form"] == "string":
        rows = (
            struct.pack("<Bd", 8, stamp) + _length(len(text.encode())) + text.encode()
            for stamp, text in zip(stamps, values, strict=True)
        )
        return _length(len(stamps)) + b"".join(rows)
    layout = [("size", "u1"), ("stamp", "<f8"), ("row", _FORMATS[own["form"]], values.shape[1:])]
    rows = np.zeros(len(stamps), layout)
    rows["size"], rows["stamp"], rows["row"] = 8, stamps, values
    return _length(len(stamps)) + rows.tobytes()


def write_xdf(path, *streams, created="", per_chunk=50):
    """Write XDF 1.0 as LabRecorder lays it out."""
    info = f"<?xml version='1.0'?><info><version>1.0</version><datetime>{created}</datetime></info>"
    parts = [b"XDF:", chunk(1, info.encode())]
    numbered = [(struct.pack("<I", number), own) for number, own in enumerate(streams, 1)]
    parts += [chunk(2, number + _header(own)) for number, own in numbered]
    for number, own in numbered:
        parts += [chunk(4, number + struct.pack("<dd", *pair)) for pair in own["offsets"]]
        for first in range(0, len(own["stamps"]), per_chunk):
            parts.append(chunk(3, number + _samples(own, first, first + per_chunk)))
            parts += [chunk(5, BOUNDARY)] * (first % 1000 == 0)
        footer = f"<info><sample_count>{len(own['stamps'])}</sample_count></info>"
        parts.append(chunk(6, number + footer.encode()))
    path.write_bytes(b"".join(parts))
    return path


def raw_of(microvolts, rate=100, types="eeg", **options):
    """`microvolts` maps labels to samples."""
    info = mne.create_info(list(microvolts), rate, types)
    return mne.io.RawArray(np.array([*microvolts.values()]) / 1e6, info, verbose="error", **options)


def save(raw, path):
    """Write a `Raw` in the format that the ending names."""
    if path.suffix == ".xdf":
        own = stream("amp", raw.get_data().T * 1e6, 500 + raw.times, raw.info["sfreq"])
        return write_xdf(path, own | {"labels": raw.ch_names})
    if ".fif" in path.suffixes:
        raw.save(path, verbose="error")
    else:
        pytest.importorskip({".vhdr": "pybv", ".set": "eeglabio"}[path.suffix])
        raw.export(path, verbose="error")
    return path

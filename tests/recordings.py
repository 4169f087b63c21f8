"""Small recordings for tests, written by edfio so that our reader meets another's files."""

import shutil
from pathlib import Path

import edfio
import numpy as np

from rtsleep.files.signals import Signals
from rtsleep.signal.synthetic import synthetic_eeg

STAGES = [("W", 10), ("N1", 9), ("N2", 9), ("N3", 9), ("REM", 9)]


def write_edf(path, signals, rate=100, unit="uV", **options):
    """`signals` maps labels to samples; a bare array is `C3`."""
    signals = signals if isinstance(signals, dict) else {"C3": signals}
    made = [
        edfio.EdfSignal(x, rate, label=label, physical_dimension=unit)
        for label, x in signals.items()
    ]
    edfio.Edf(made, **options).write(path)
    return path


def write_scored_night(path, seed):
    first, second, third = (synthetic_eeg(STAGES, 100, 10 * seed + n) for n in range(3))
    write_edf(path, {"C3": first, "C4": second, "EOG left": third})
    stages = [stage for stage, count in STAGES for _ in range(count)]
    rows = "".join(f"{30 * n}\t30\t{stage}\n" for n, stage in enumerate(stages))
    path.with_suffix(".hypnogram.tsv").write_text(f"onset\tduration\tstage\n{rows}")
    return path


def read_signal(path, channel="1"):
    return np.concatenate([block for _, block in Signals(path, [channel]).blocks()])[:, 0]


def patch(path, offset, text, width=8):
    """Overwrite one header field."""
    content = bytearray(path.read_bytes())
    content[offset : offset + width] = (text if isinstance(text, bytes) else text.encode()).ljust(
        width
    )
    path.write_bytes(content)
    return path


def with_gap(path, samples, at, seconds, rate=100):
    """An EDF+D file whose records from second `at` on come `seconds` later."""
    write_edf(
        path, samples, rate, annotations=[edfio.EdfAnnotation(0, None, "room for longer times")]
    )
    content = bytearray(path.read_bytes())
    content[192:197] = b"EDF+D"
    size = (len(content) - 768) // (len(samples) // rate)
    for record in range(at, len(samples) // rate):
        stamp = f"+{record + seconds}\x14\x14".encode().ljust(size - 2 * rate, b"\0")
        content[768 + record * size + 2 * rate : 768 + (record + 1) * size] = stamp
    path.write_bytes(content)
    return path


def saved_forms(text):
    """Yield (name, bytes) of one text as editors and spreadsheets save it."""
    yield "BOM", text.encode("utf-8-sig")
    yield "UTF-16", text.encode("utf-16")
    yield "UTF-16 without a mark", text.encode("utf-16-be")
    yield "code page", text.encode("cp1252")
    yield "CRLF", text.replace("\n", "\r\n").encode()
    yield "CR", text.replace("\n", "\r").encode()
    yield "empty rows", ("\n" + text.replace("\n", "\n\n")).encode()
    yield "stray spaces", text.replace("\n", "  \n ").encode()
    yield "a title", f"Night of the 3rd\n\n{text}".encode()


def session_on(day, folder):
    """A copy of the released session, as if it had been recorded on that day."""
    shutil.copytree(Path(__file__).parent / "stored/session-1", folder)
    manifest = folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace("2026-12-20", day))
    return folder

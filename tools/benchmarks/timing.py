"""How the benchmarks time a piece of work beside its peer, and the recording that they take."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtsleep import RtsleepError
from rtsleep.files.signals import Signals


def recording_parser(description: str) -> argparse.ArgumentParser:
    """A parser of the recording, and of `--cpu`. It gives the `clock` to time with."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("recording", metavar="RECORDING", type=Path, help="a night's EEG, as EDF")
    parser.add_argument(
        "--cpu",
        dest="clock",
        action="store_const",
        const=time.process_time,
        default=time.perf_counter,
        help="count processor time and not the clock's, as on a busy machine",
    )
    return parser


def first_signal(path: Path, least_seconds: float) -> tuple[np.ndarray, float]:
    """The µV of a recording's best EEG channel, and their rate."""
    if not path.is_file():
        raise RtsleepError(f"{path} is not a file; give a night's EEG: see docs/validation.md.")
    signals = Signals(path)
    samples = np.concatenate([block for _, block in signals.blocks()])[:, 0]
    if len(samples) < least_seconds * signals.sampling_frequency:
        raise RtsleepError(f"{path} is too short; give {least_seconds / 60:g} minutes or more.")
    return samples, signals.sampling_frequency


def best(
    *works: Callable[[], object], clock: Callable[[], float] = time.perf_counter, repeats: int = 8
) -> list[float]:
    """Each one's best milliseconds. They take turns, so that they meet the same load."""
    times = np.empty((repeats, len(works)))
    for number, index in np.ndindex(times.shape):
        start = clock()
        works[index]()
        times[number, index] = clock() - start
    return (1000 * times.min(axis=0)).tolist()

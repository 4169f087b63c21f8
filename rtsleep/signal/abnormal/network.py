"""The small network that weighs a window's description. tools/build_abnormal.py trains it."""

import zlib
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.signal.abnormal.description import VERSION, WIDTH
from rtsleep.signal.faults import ANAESTHESIA, DISCHARGES, OK, SUPPRESSION
from rtsleep.system.compiled import kernel, summing_kernel

WEIGHTS = Path(__file__).with_name("weights.npz")
#: The network's outputs, by the quality that each stands for.
PATTERNS = (OK, DISCHARGES, SUPPRESSION, ANAESTHESIA)
#: Evidence is held within these, so that no one window outweighs a minute of others.
LEAST_EVIDENCE, MOST_EVIDENCE = -4.0, 8.0


class Network(NamedTuple):
    """Dense layers with ReLU between them. Each is (outputs, inputs + 1), with the bias last."""

    first: np.ndarray
    second: np.ndarray
    last: np.ndarray


def save_network(network: Network, path: Path = WEIGHTS) -> None:
    first, second, last = (layer.astype(np.float32) for layer in network)
    np.savez_compressed(path, version=VERSION, first=first, second=second, last=last)


@cache
def load_network(path: Path = WEIGHTS) -> Network:
    """Kernels trust the shapes, so they are checked here."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            layers = [np.ascontiguousarray(arrays[name], np.float32) for name in Network._fields]
            sizes = [WIDTH, len(layers[0]), len(layers[1]), len(PATTERNS)]
            shapes = [(outputs, inputs + 1) for inputs, outputs in pairwise(sizes)]
            fits = [layer.shape for layer in layers] == shapes
            is_finite = all(np.isfinite(layer).all() for layer in layers)
            if arrays["version"] == VERSION and fits and is_finite:
                return Network(*layers)
    except (OSError, EOFError, KeyError, ValueError, BadZipFile, zlib.error):
        pass
    raise RtsleepError(
        f"'{path}' is missing, damaged or from another version, so abnormal EEG cannot be told; "
        "install rtsleep again."
    )


def weigh(network: Network, description: np.ndarray, evidence: np.ndarray) -> None:
    """Fill `evidence` with the log odds of each of `PATTERNS` against ordinary EEG."""
    _weigh(*network, description, evidence)


@kernel
def _weigh(
    first: np.ndarray,
    second: np.ndarray,
    last: np.ndarray,
    description: np.ndarray,
    evidence: np.ndarray,
) -> None:
    logits = _layer(last, _layer(second, _layer(first, description, 0.0), 0.0), -np.inf)
    for pattern in range(min(len(logits), len(evidence))):
        evidence[pattern] = min(max(logits[pattern] - logits[0], LEAST_EVIDENCE), MOST_EVIDENCE)


@summing_kernel
def _layer(weights: np.ndarray, inputs: np.ndarray, floor: float) -> np.ndarray:
    """A dense layer's outputs, none under `floor`."""
    if len(inputs) + 1 != weights.shape[1]:
        raise IndexError("the inputs do not fit the layer")
    outputs = np.empty(len(weights), np.float32)
    for output in range(len(weights)):
        total = weights[output, len(inputs)]
        for index in range(len(inputs)):
            total += weights[output, index] * inputs[index]
        outputs[output] = max(total, floor)
    return outputs

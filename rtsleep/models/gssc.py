"""The Greifswald Sleep Stage Classifier (Hanna and Flöel 2023), one epoch at a time.

Its networks and weights are in the optional package `gssc`. It expects a signal that is scaled by
a whole night's RMS, and suffers from too small a scale. So the running RMS has a floor, from a band
that does not shrink in days of wake.
"""

import hashlib
import io
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.models.model import Model
from rtsleep.models.outside import outside_model
from rtsleep.stages import EPOCH_SECONDS
from rtsleep.system.libraries import missing

NAME, RELEASE = "gssc", "0.0.9"
#: The encoder of an epoch, and the GRU. Both are pickles, which run code as they load.
_WEIGHTS = {
    "sig_net_v1.pt": "aa4bdcd7e29653138b096b3447d8db2d48508dc729e739b7ba9806dfd3c7c433",
    "gru_net_v1.pt": "124cfc858f49e3599b0798e494d7378d0d57a83d249faf79702da4cd8ee83304",
}
_SAMPLES = 2560
_STATE_SHAPE = (10, 1, 256)
_HERTZ = np.fft.rfftfreq(2 * _SAMPLES, EPOCH_SECONDS / _SAMPLES)
#: It learnt from EEG that passes up to 30 Hz, and is gone at 37.5 Hz.
_LOW_PASS = np.clip((37.5 - _HERTZ) / 7.5, 0, 1)
#: This band is about as large in every stage, and a whole night's RMS is about so many times its.
_STEADY_BAND, _NIGHT_OVER_STEADY = (_HERTZ >= 4) & (_HERTZ < 30), 3.3
#: The running means are plain ones up to this many epochs, and then forget at that pace.
_HORIZON = 120
#: From then on the GRU keeps this share of its state each epoch. Or hours of N3 would turn to N2.
_KEPT = 0.97
#: Log odds in favour of wake are divided by this, so that the gate's thresholds keep their meaning.
_OVERCONFIDENCE = 2.0
_LEAST = 1e-12


def is_installed() -> bool:
    return all(find_spec(package) for package in ("gssc", "torch"))


@cache
def load() -> Model:
    """PyTorch is imported only once there is an epoch to score."""
    if not is_installed():
        raise missing("gssc", "The model 'gssc'")
    for name in _WEIGHTS:
        _verified(name)
    return outside_model(
        NAME, _predict, sampling_frequency=_SAMPLES / EPOCH_SECONDS, version=RELEASE
    )


def _verified(name: str) -> bytes:
    package = find_spec("gssc")
    path = Path((package and package.origin) or "").parent / "nets" / name
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != _WEIGHTS[name]:
        raise RtsleepError(
            f"'{path}' is not the file that GSSC published, so it is not loaded; run: "
            f"pip install --force-reinstall --no-deps gssc=={RELEASE}"
        )
    return content


@cache
def _networks() -> list[Any]:
    import torch

    files = [io.BytesIO(_verified(name)) for name in _WEIGHTS]
    return [torch.load(file, "cpu", weights_only=False).eval() for file in files]


def _predict(microvolts: np.ndarray, memory: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The memory is a count of epochs, two running means for the scale, and the GRU's state."""
    if memory is None:
        memory = np.zeros(3 + np.prod(_STATE_SHAPE))
    spectrum = np.fft.rfft(np.concatenate([microvolts, microvolts[::-1]])) * _LOW_PASS
    signal, steady = np.fft.irfft([spectrum, spectrum * _STEADY_BAND])[:, :_SAMPLES]
    count, means = min(memory[0] + 1, _HORIZON), memory[1:3]
    means = means + ([signal.var(), np.log(steady.std() + _LEAST)] - means) / count
    scale = max(np.sqrt(means[0]), _NIGHT_OVER_STEADY * np.exp(means[1]))
    state = memory[3:].reshape(_STATE_SHAPE) * (_KEPT if count == _HORIZON else 1)
    probabilities, state = _step(signal / scale, state)
    wake, sleep = probabilities[0], probabilities[1:].sum() + _LEAST
    probabilities[0] = min(wake, sleep * (wake / sleep) ** (1 / _OVERCONFIDENCE))
    return probabilities / probabilities.sum(), np.concatenate([[count], means, state.ravel()])


def _step(signal: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both networks, on one core. More would gain little, and wait for each other when busy."""
    import torch

    (encoder, context), threads = _networks(), torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            epoch = torch.tensor(signal, dtype=torch.float32).reshape(1, 1, -1)
            encoded = encoder({"eeg": epoch}, rep_output="rep_only").reshape(1, 1, -1)
            logs, after = context(encoded, torch.tensor(state, dtype=torch.float32))
    finally:
        torch.set_num_threads(threads)
    return np.exp(logs.numpy().ravel().astype(float)), after.numpy()

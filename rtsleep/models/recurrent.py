"""An ensemble of small recurrent networks on the spectral features.

A member is two dense layers, a GRU and a linear read-out of both. It sees the shape of the
epoch's spectrum, its level, and how far both lie from the running mean of the epochs before.

An empty memory would make the first epochs their own mean, which the networks take for a sign of
wake. So a model that has a `start` begins from the mean of the epochs that it learnt from.
"""

import math

import numpy as np

from rtsleep.features.spectral import COLUMNS
from rtsleep.models.model import Memory, Model, Predictor, array, require
from rtsleep.system.compiled import kernel, summing_kernel

#: `describe` gives this many numbers. Only the one at `LEVEL` changes with an amplifier's gain.
DESCRIPTORS, LEVEL = 21, 20
_FEATURES = len(COLUMNS)
INPUTS = 2 * DESCRIPTORS + 1
#: The running mean is a plain one up to this many epochs, and then forgets at that pace.
HORIZON = 240
#: The entropy of each wavelet band if all its coefficients were equal in size.
FLAT_ENTROPY = np.log([100.0, 100.0, 194.0, 381.0, 755.0, 1503.0])
#: In the running mean, `start` counts as this many epochs.
_START_WEIGHT = 2
#: The GRUs meet the first epoch this many times before it is scored.
_REHEARSALS = 2
#: At a start, odds of wake under these are discounted by a power of their share of them.
_SURE_ODDS, _MOST_DISCOUNT = 14, 0.1
#: That power falls from the first to nothing over so many epochs.
_FIRST_POWER, _DISCOUNTED_EPOCHS = 2, 32


@kernel
def describe(features: np.ndarray) -> np.ndarray:
    """Turn rows of the spectral set into logs and log ratios, shape (epochs, `DESCRIPTORS`).

    Columns 0-5 are the wavelet bands, 6-10 the Fourier bands and 11 the total, each as log power
    less that at 4–13 Hz. 12-17 are how far each wavelet band's entropy falls short of flat. Then
    come the spectral entropy, the log of the edge in Hz, and the `LEVEL`.
    """
    if features.shape[1] != _FEATURES:
        raise IndexError("these are not the spectral features")
    described = np.empty((len(features), DESCRIPTORS))
    for epoch in range(len(features)):
        row, out = features[epoch], described[epoch]
        total = max(row[19], 1e-12)
        for band in range(6):
            out[band] = math.log(max(row[band] / total, 1e-6))
            out[12 + band] = math.log(max(FLAT_ENTROPY[band] - row[6 + band], 0.3))
        for band in range(5):
            out[6 + band] = math.log(max(row[12 + band], 1e-6))
        out[11] = 0.0
        middle = (out[2] + out[3] + out[7] + out[8]) / 4  # 4–13 Hz, which no amplifier filters
        for band in range(12):
            out[band] -= middle
        out[18], out[19], out[20] = row[17], math.log(max(row[18], 0.5)), middle + math.log(total)
    return described


@kernel
def in_context(described: np.ndarray, running: np.ndarray) -> np.ndarray:
    """The networks' inputs, shape (epochs, `INPUTS`).

    `running` begins with the running mean of the descriptors and its count, and is updated.
    """
    inputs = np.empty((len(described), INPUTS), np.float32)
    for epoch in range(len(described)):
        running[DESCRIPTORS] = count = min(running[DESCRIPTORS] + 1, HORIZON)
        for column in range(DESCRIPTORS):
            running[column] += (described[epoch, column] - running[column]) / count
            inputs[epoch, column] = described[epoch, column]
            inputs[epoch, DESCRIPTORS + column] = described[epoch, column] - running[column]
        inputs[epoch, -1] = 1 / math.sqrt(count)
    return inputs


def build(model: Model) -> Predictor:
    """Each layer's array has shape (members, outputs, inputs + 1), with the bias last.

    The memory is the running mean with its count, and then each member's GRU state.
    """
    require(model.feature_set == "spectral", "a recurrent model needs the spectral features")
    first = array(model, "first", (None, None, INPUTS + 1), np.float32)
    members, width = first.shape[:2]
    second = array(model, "second", (members, None, width + 1), np.float32)
    encoded = second.shape[1]
    hidden = array(model, "state", (members, None, None), np.float32).shape[2] - 1
    weights = (
        first,
        second,
        array(model, "input", (members, 3 * hidden, encoded + 1), np.float32),
        array(model, "state", (members, 3 * hidden, hidden + 1), np.float32),
        array(model, "output", (members, len(model.classes), hidden + encoded + 1), np.float32),
    )
    layers = [np.ascontiguousarray(layer.transpose(0, 2, 1)) for layer in weights]
    start = array(model, "start", (DESCRIPTORS,)) if "start" in model.arrays else None

    def run(inputs: np.ndarray, memory: np.ndarray) -> np.ndarray:
        probabilities = np.zeros((len(inputs), len(model.classes)))
        _run(inputs, memory[DESCRIPTORS + 1 :].reshape(members, hidden), *layers, probabilities)
        return probabilities

    def first_memory(first_epoch: np.ndarray) -> np.ndarray:
        memory = np.zeros(DESCRIPTORS + 1 + members * hidden)
        if start is not None:
            memory[:DESCRIPTORS], memory[DESCRIPTORS] = start, _START_WEIGHT
            run(in_context(first_epoch, memory.copy()).repeat(_REHEARSALS, axis=0), memory)
        return memory

    def predict(features: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        described = describe(features)
        memory = first_memory(described[:1]) if memory is None else memory.copy()
        epochs_before = memory[DESCRIPTORS] - _START_WEIGHT
        probabilities = run(in_context(described, memory), memory)
        if start is not None and epochs_before < _DISCOUNTED_EPOCHS:
            _discount_early_wake(probabilities, int(epochs_before))
        return probabilities, memory

    return predict


def _discount_early_wake(probabilities: np.ndarray, epochs_before: int) -> None:
    """In place. With little past to go by, the networks' doubt falls to wake too often."""
    for age, row in zip(range(epochs_before, _DISCOUNTED_EPOCHS), probabilities, strict=False):
        if row[0] < _SURE_ODDS * (rest := row[1:].sum()):
            power = _FIRST_POWER * (1 - age / _DISCOUNTED_EPOCHS) ** 2
            row[0] *= max((row[0] / rest / _SURE_ODDS) ** power, _MOST_DISCOUNT)
            row /= row.sum()


@summing_kernel
def _affine(weights: np.ndarray, inputs: np.ndarray, floor: float) -> np.ndarray:
    """A layer's outputs, none under `floor`. `weights` has shape (inputs + 1, outputs)."""
    outputs, count = np.empty(weights.shape[1], np.float32), len(inputs)
    for out in range(len(outputs)):
        outputs[out] = weights[count, out]
    for four in range(count // 4):  # rows at a time, so that `outputs` is written less often
        row = 4 * four
        a, b, c, d = inputs[row], inputs[row + 1], inputs[row + 2], inputs[row + 3]
        for out in range(len(outputs)):
            first = a * weights[row, out] + b * weights[row + 1, out]
            outputs[out] += first + c * weights[row + 2, out] + d * weights[row + 3, out]
    for row in range(count - count % 4, count):
        for out in range(len(outputs)):
            outputs[out] += inputs[row] * weights[row, out]
    for out in range(len(outputs)):
        outputs[out] = max(outputs[out], floor)
    return outputs


@kernel
def _sigmoid(value: np.float32) -> np.float32:
    return np.float32(1) / (np.float32(1) + np.exp(-value))


@kernel
def _advance(state: np.ndarray, new: np.ndarray, old: np.ndarray) -> None:
    """A GRU's step, in place. `new` is what the input adds to its gates, and `old` the state."""
    size = len(state)
    for unit in range(size):
        reset = _sigmoid(new[unit] + old[unit])
        update = _sigmoid(new[size + unit] + old[size + unit])
        drive = new[2 * size + unit] + reset * old[2 * size + unit]
        candidate = 2 * _sigmoid(drive + drive) - 1  # tanh, which is itself far slower
        state[unit] = candidate + update * (state[unit] - candidate)


@kernel
def _run(
    inputs: np.ndarray,
    states: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    from_input: np.ndarray,
    from_state: np.ndarray,
    output: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    """Advance each member's GRU in `states`, and add its share to `probabilities`."""
    members, size = states.shape
    both = np.empty(output.shape[1] - 1, np.float32)  # what the read-out sees
    state = both[:size]
    for epoch in range(len(inputs)):
        for member in range(members):
            encoded = _affine(second[member], _affine(first[member], inputs[epoch], 0.0), 0.0)
            for unit in range(len(both)):
                both[unit] = states[member, unit] if unit < size else encoded[unit - size]
            new = _affine(from_input[member], encoded, -np.inf)
            _advance(state, new, _affine(from_state[member], state, -np.inf))
            for unit in range(size):
                states[member, unit] = state[unit]
            logits = _affine(output[member], both, -np.inf)
            for index in range(len(logits)):  # a softmax
                total = 0.0
                for other in range(len(logits)):
                    total += math.exp(np.float64(logits[other] - logits[index]))
                probabilities[epoch, index] += 1 / (total * members)

"""An ensemble of small recurrent networks on the spectral features.

A member is two dense layers, a GRU and a linear read-out of both. It sees the shape of the
epoch's spectrum, its level, and how far both lie from the running mean of the epochs before.
"""

import numpy as np

from rtsleep.models.model import Memory, Model, Predictor, array, require
from rtsleep.numerics.lanes import LANES, load, store
from rtsleep.system.compiled import inlined_kernel, kernel, summing_kernel

#: `describe` gives this many numbers. Only the one at `LEVEL` changes with an amplifier's gain.
DESCRIPTORS, LEVEL = 21, 20
INPUTS = 2 * DESCRIPTORS + 1
#: The running mean is a plain one up to this many epochs, and then forgets at that pace.
HORIZON = 240
#: The entropy of each wavelet band if all its coefficients were equal in size.
FLAT_ENTROPY = np.log([100.0, 100.0, 194.0, 381.0, 755.0, 1503.0])


@kernel
def describe(features: np.ndarray) -> np.ndarray:
    """Turn rows of the spectral set into logs and log ratios, shape (epochs, `DESCRIPTORS`)."""
    described = np.empty((len(features), DESCRIPTORS))
    for epoch in range(len(features)):
        row, out = features[epoch], described[epoch]
        total = max(row[19], 1e-12)
        for band in range(6):
            out[band] = np.log(max(row[band] / total, 1e-6))
            out[12 + band] = np.log(max(FLAT_ENTROPY[band] - row[6 + band], 0.3))
        for band in range(5):
            out[6 + band] = np.log(max(row[12 + band], 1e-6))
        out[11] = 0.0
        middle = (out[2] + out[3] + out[7] + out[8]) / 4  # 4–13 Hz, which no amplifier filters
        out[:12] -= middle
        out[18], out[19], out[20] = row[17], np.log(max(row[18], 0.5)), middle + np.log(total)
    return described


@kernel
def in_context(described: np.ndarray, running: np.ndarray) -> np.ndarray:
    """The networks' inputs. `running` holds the running mean and its count, and is updated."""
    inputs = np.empty((len(described), INPUTS), np.float32)
    for epoch in range(len(described)):
        running[DESCRIPTORS] = count = min(running[DESCRIPTORS] + 1, HORIZON)
        for column in range(DESCRIPTORS):
            running[column] += (described[epoch, column] - running[column]) / count
            inputs[epoch, column] = described[epoch, column]
            inputs[epoch, DESCRIPTORS + column] = described[epoch, column] - running[column]
        inputs[epoch, -1] = 1 / np.sqrt(count)
    return inputs


def build(model: Model) -> Predictor:
    """Each array is (members, outputs, inputs + 1); the last column is the bias."""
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
    layers, classes = tuple(map(_laid_out, weights)), len(model.classes)

    def predict(features: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        memory = np.zeros(DESCRIPTORS + 1 + members * hidden) if memory is None else memory.copy()
        probabilities = np.zeros((len(features), classes))
        _run(features, memory, *layers, probabilities)
        return probabilities, memory

    return predict


def _laid_out(layer: np.ndarray) -> np.ndarray:
    """Shape (members, inputs + 1, outputs), with the outputs padded to whole lanes.

    Each row starts on a line of the processor's cache, and is then read twice as fast.
    """
    members, outputs, inputs = layer.shape
    size = members * inputs * (outputs + -outputs % LANES)
    room = np.zeros(size + LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    rows = room[start : start + size].reshape(members, inputs, -1)
    rows[..., :outputs] = layer.transpose(0, 2, 1)
    return rows


@summing_kernel
def _affine(weights: np.ndarray, values: np.ndarray, rectified: bool) -> np.ndarray:
    """A layer's outputs, with their padding. If `rectified`, the inputs first pass a ReLU."""
    bias, least = len(weights) - 1, 0.0 if rectified else -np.inf
    # A ReLU leaves many inputs at zero, and their weights need not be read.
    rows, sizes, count = np.full(bias + 4, bias), np.zeros(bias + 4, np.float32), 0
    for row in range(bias):
        rows[np.uint64(count)], sizes[np.uint64(count)] = row, values[row]
        count += not values[row] <= least
    rows[count], sizes[count] = bias, 1
    result = np.zeros(weights.shape[1], np.float32)
    for n in range(0, count + 1, 4):
        a, b, c, d = sizes[n], sizes[n + 1], sizes[n + 2], sizes[n + 3]
        row_a, row_b, row_c, row_d = rows[n], rows[n + 1], rows[n + 2], rows[n + 3]
        for at in range(0, len(result), LANES):
            added = a * load(weights, (row_a, at)) + b * load(weights, (row_b, at))
            added = added + c * load(weights, (row_c, at)) + d * load(weights, (row_d, at))
            store(result, at, load(result, at) + added)
    return result


@inlined_kernel
def _tanh(value: float) -> float:
    """Lambert's continued fraction, within 1e-4. Unlike the C library's, it runs in lanes."""
    x = min(max(value, -4.97), 4.97)
    s = x * x
    return x * (135135 + s * (17325 + s * (378 + s))) / (135135 + s * (62370 + s * (3150 + 28 * s)))


@summing_kernel
def _advance(state: np.ndarray, new: np.ndarray, old: np.ndarray) -> None:
    """A GRU's step, in place. `new` is what the input adds to its gates, and `old` the state."""
    size = len(state)
    gates = np.empty(2 * size)  # to reset, then to update
    for unit in range(len(gates)):
        gates[unit] = (1 + _tanh((new[unit] + old[unit]) / 2)) / 2
    update, new, old = gates[size:], new[2 * size :], old[2 * size :]
    for unit in range(size):
        candidate = _tanh(new[unit] + gates[unit] * old[unit])
        state[unit] = candidate + update[unit] * (state[unit] - candidate)


@summing_kernel
def _run(
    features: np.ndarray,
    memory: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    from_input: np.ndarray,
    from_state: np.ndarray,
    output: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    """Advance `memory`, and add each member's share to `probabilities`."""
    inputs = in_context(describe(features), memory)
    members, size, classes = len(first), from_state.shape[1] - 1, probabilities.shape[1]
    both, odds = np.empty(output.shape[1] - 1, np.float32), np.empty(classes)
    state, encoded = both[:size], both[size:]
    for epoch in range(len(inputs)):
        for member in range(members):
            kept = memory[DESCRIPTORS + 1 + member * size :]
            hidden = _affine(second[member], _affine(first[member], inputs[epoch], False), True)
            for unit in range(len(encoded)):
                encoded[unit] = max(hidden[unit], 0)
            for unit in range(size):
                state[unit] = kept[unit]
            old = _affine(from_state[member], state, False)
            _advance(state, _affine(from_input[member], encoded, True), old)
            for unit in range(size):
                kept[unit] = state[unit]
            logits = _affine(output[member], both, False)[:classes]
            top = logits.max()
            for index in range(classes):
                odds[index] = np.exp(np.float64(logits[index] - top))
            share = 1 / (odds.sum() * members)
            for index in range(classes):
                probabilities[epoch, index] += share * odds[index]

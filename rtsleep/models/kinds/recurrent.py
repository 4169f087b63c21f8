"""An ensemble of small recurrent networks on the spectral features.

A member is two dense layers, a GRU and a linear read-out of both. It sees the shape of the
epoch's spectrum, its level, and how far both lie from the running mean of the epochs before.
"""

import numpy as np

from rtsleep.models.checks import array, require
from rtsleep.models.model import Memory, Model, Predictor
from rtsleep.system.compiled import kernel, summing_kernel

#: `describe` gives this many numbers. Only the one at `LEVEL` changes with an amplifier's gain.
DESCRIPTORS, LEVEL = 21, 20
INPUTS = 2 * DESCRIPTORS + 1
#: The running mean is a plain one up to this many epochs, and then forgets at that pace.
HORIZON = 240
#: The entropy of each wavelet band if all its coefficients were equal in size.
FLAT_ENTROPY = np.log([100.0, 100.0, 194.0, 381.0, 755.0, 1503.0])


def describe(features: np.ndarray) -> np.ndarray:
    """Turn rows of the spectral set into logs and log ratios, shape (epochs, `DESCRIPTORS`)."""
    return _describe(features, FLAT_ENTROPY)


@kernel
def _describe(features: np.ndarray, flat_entropy: np.ndarray) -> np.ndarray:
    described = np.empty((len(features), DESCRIPTORS))
    for epoch in range(len(features)):
        row, out = features[epoch], described[epoch]
        total = max(row[19], 1e-12)
        for band in range(6):
            out[band] = np.log(max(row[band] / total, 1e-6))
            out[12 + band] = np.log(max(flat_entropy[band] - row[6 + band], 0.3))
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
    # Inputs first, so that a layer is a run of vector additions.
    weights = tuple(np.ascontiguousarray(layer.transpose(0, 2, 1)) for layer in weights)  # type: ignore[assignment]

    def predict(features: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        memory = np.zeros(DESCRIPTORS + 1 + members * hidden) if memory is None else memory.copy()
        inputs = in_context(describe(features), memory)
        return _run(inputs, memory[DESCRIPTORS + 1 :].reshape(members, hidden), *weights), memory

    return predict


@summing_kernel
def _affine(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = weights[len(values)].copy()
    for row in range(len(values)):
        value = values[row]
        if value != 0:
            for column in range(len(result)):
                result[column] += value * weights[row, column]
    return result


@summing_kernel
def _tanh(values: np.ndarray) -> np.ndarray:
    """Lambert's continued fraction, within 1e-4. Unlike the C library's, it runs in lanes."""
    for index in range(len(values)):
        x = min(max(values[index], np.float32(-4.97)), np.float32(4.97))
        s = x * x
        values[index] = (
            x
            * (135135 + s * (17325 + s * (378 + s)))
            / (135135 + s * (62370 + s * (3150 + 28 * s)))
        )
    return values


@summing_kernel
def _run(
    inputs: np.ndarray,
    states: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    from_input: np.ndarray,
    from_state: np.ndarray,
    output: np.ndarray,
) -> np.ndarray:
    members, size = states.shape
    zero, half = np.float32(0), np.float32(0.5)
    probabilities = np.zeros((len(inputs), output.shape[2]))
    for epoch in range(len(inputs)):
        for member in range(members):
            encoded = np.maximum(_affine(first[member], inputs[epoch]), zero)
            encoded = np.maximum(_affine(second[member], encoded), zero)
            state = states[member].astype(np.float32)
            new, old = _affine(from_input[member], encoded), _affine(from_state[member], state)
            gates = half + half * _tanh(half * (new[: 2 * size] + old[: 2 * size]))
            candidate = _tanh(new[2 * size :] + gates[:size] * old[2 * size :])
            for unit in range(size):
                state[unit] = candidate[unit] + gates[size + unit] * (state[unit] - candidate[unit])
                states[member, unit] = state[unit]
            logits = _affine(output[member], np.concatenate((state, encoded)))
            odds = np.exp((logits - logits.max()).astype(np.float64))
            probabilities[epoch] += odds / (odds.sum() * members)
    return probabilities

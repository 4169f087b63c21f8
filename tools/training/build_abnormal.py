"""Rebuild the weights that tell abnormal EEG, from the recordings that docs/validation.md lists.

    python -m tools.training.build_abnormal DATA

It needs PyTorch, and about four minutes of one core. It never reads the reported part.
It varies the gain, filters, speed and artefacts of real EEG, and adds simulated patterns. Slowed
wake, diffuse slowing, blinks, spindles, K-complexes, heartbeats and pulses are taught as ordinary.
"""

from itertools import pairwise

import numpy as np

from rtsleep.signal.abnormal import PATTERNS, WEIGHTS, WIDTH, Classifier, describe, save_network
from rtsleep.system.libraries import need
from tools.public_data import data_parser, require, run
from tools.training.abnormal_examples import Examples, load_pools
from tools.training.abnormal_recordings import SPLIT, Part

EXAMPLES = 240_000
HIDDEN = (128, 32)
PASSES, BATCH = 24, 512
LEARNING_RATE, WEIGHT_DECAY = 6e-3, 0.1
#: Noise on each input, in its standard deviations, so that none is relied on too finely.
JITTER = 0.15


def describe_examples(examples: Examples, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Descriptions, and the place in `PATTERNS` of each."""
    rows, patterns = np.empty((count, WIDTH), np.float32), np.empty(count, np.int64)
    for number in range(count):
        window, quality = examples.draw()
        rows[number] = describe(np.ascontiguousarray(window))
        patterns[number] = PATTERNS.index(quality)
    return rows, patterns


def fit(rows: np.ndarray, patterns: np.ndarray) -> Classifier:
    import torch

    torch.manual_seed(0)
    torch.set_num_threads(1)
    mean, spread = rows.mean(axis=0, dtype=float), rows.std(axis=0, dtype=float)
    inputs = torch.tensor((rows - mean) / spread, dtype=torch.float32)
    targets = torch.tensor(patterns)
    layers = [torch.nn.Linear(*sizes) for sizes in pairwise([WIDTH, *HIDDEN, len(PATTERNS)])]
    network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
    batches = len(rows) // BATCH
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, PASSES * batches)
    for _ in range(PASSES):
        for batch in torch.randperm(len(rows)).split(BATCH)[:batches]:
            scores = network(inputs[batch] + JITTER * torch.randn(BATCH, WIDTH))
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(scores, targets[batch]).backward()
            optimiser.step()
            schedule.step()
    first, second, last = (
        np.column_stack([layer.weight.detach(), layer.bias.detach()]) for layer in layers
    )
    # The first layer takes over the scaling of its inputs.
    first[:, :-1] /= spread
    first[:, -1] -= first[:, :-1] @ mean
    return Classifier(first, second, last)


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    learnt = [folder for folder, parts in SPLIT.items() if Part.TRAINING in parts]
    require(data, [*learnt, "sleep/sleep-edf"])
    need("torch", "torch", "Training the detector")
    pools = load_pools(data, Part.TRAINING, Part.DEVELOPMENT)
    save_network(fit(*describe_examples(Examples(pools, np.random.default_rng(0)), EXAMPLES)))
    print(f"{WEIGHTS.name}: {WEIGHTS.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    run(main)

"""The dual-input network of Cai 2021, trained with PyTorch."""

import copy
import logging
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtsleep.models.classifiers import CNN_LAYERS
from rtsleep.stages import EPOCH_SAMPLES, EPOCH_SECONDS, SCORING_FREQUENCY
from rtsleep.training.classic import Fitted
from rtsleep.training.perceptron import normalisation, torch
from rtsleep.training.precision import HAS_BFLOAT16

_log = logging.getLogger(__name__)
_RATE, _L2 = 1e-4, 1e-4
# 256 whole epochs at once would take 8 GB, so a batch's gradient is summed over parts this long.
_PART_SECONDS = 16 * EPOCH_SECONDS
_SCORED_AT_ONCE = 4  # epochs, so that their maps stay in the processor's cache
_STRETCHES = 3


@dataclass(frozen=True)
class Schedule:
    """How to train. The paper has 300 passes, a patience of 30, batches of 256 and all 30 s.

    Training ends once `patience` passes bring no gain, or at the limit of `passes` or `minutes`.
    A pass sees `seconds` of each epoch.
    """

    passes: int
    minutes: int
    patience: int
    batch: int
    seconds: int


@dataclass(frozen=True)
class Course:
    """How training went. `ended_by` names the limit of the `Schedule` that was met."""

    batches: int
    passes_run: int
    best_pass: int
    ended_by: str


class DualNetwork(torch.nn.Module):  # type: ignore[name-defined]
    """One branch for the samples and one for the degrees, pooled and joined."""

    def __init__(self, classes: int) -> None:
        super().__init__()
        self.branches = torch.nn.ModuleList([self._branch(), self._branch()])
        self.dropout = torch.nn.Dropout(0.5)
        self.output = torch.nn.Linear(2 * CNN_LAYERS[-1][0], classes)

    @staticmethod
    def _branch() -> Any:
        """Filters are one row high, so each stretch of an epoch is filtered by itself."""
        layers, inputs = [], 1
        for outputs, size in CNN_LAYERS:
            convolution = torch.nn.Conv2d(
                inputs, outputs, (1, size), padding=(0, size // 2), bias=False
            )
            torch.nn.init.xavier_normal_(convolution.weight)
            layers += [convolution, torch.nn.BatchNorm2d(outputs), torch.nn.ReLU(inplace=True)]
            inputs = outputs
        return torch.nn.Sequential(*layers).to(memory_format=torch.channels_last)

    def forward(self, epochs: Any) -> Any:
        """From (epochs, branches, stretches, samples) to logits."""
        pooled = [
            # Pooling with the channels last keeps the gradient in that faster layout too.
            branch(signal).permute(0, 2, 3, 1).mean(dim=(1, 2))
            for branch, signal in zip(self.branches, epochs.split(1, dim=1), strict=True)
        ]
        return self.output(self.dropout(torch.cat(pooled, dim=1)))

    def scores(self, rows: np.ndarray) -> np.ndarray:
        """The logits of whole epochs, as used after training."""
        self.eval()
        with torch.no_grad():
            parts = _whole(rows).split(_SCORED_AT_ONCE)
            return torch.cat([self(part) for part in parts]).float().numpy()

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays of `models.classifiers.build_cnn`."""
        arrays = {"output": np.column_stack([p.detach() for p in self.output.parameters()])}
        for number in range(len(CNN_LAYERS)):
            filters, biases = [], []
            for branch in self.branches:
                gain, offset = normalisation(branch[3 * number + 1])
                weights = branch[3 * number].weight.detach().numpy()[:, :, 0]
                filters.append(weights * gain[:, None, None])
                biases.append(offset)
            arrays |= {f"filters_{number}": np.stack(filters), f"biases_{number}": np.stack(biases)}
        return arrays


def _whole(rows: np.ndarray) -> Any:
    """Feature rows as the network takes them, each epoch as one stretch."""
    return torch.tensor(rows, dtype=torch.float32).reshape(len(rows), 2, 1, EPOCH_SAMPLES)


def stretches(epochs: Any, seconds: int) -> Any:
    """`seconds` of each whole epoch: a stretch drawn at random from each of its thirds.

    The network averages what it finds in 0.23 s over the epoch. The average over a random part
    estimates that, for that part of the work.
    """
    if seconds == EPOCH_SECONDS:
        return epochs
    thirds = epochs.reshape(len(epochs), 2, _STRETCHES, -1)
    length = seconds * SCORING_FREQUENCY // _STRETCHES
    starts = torch.randint(thirds.shape[3] - length + 1, (len(epochs), 1, _STRETCHES, 1))
    return thirds.take_along_dim(starts + torch.arange(length), dim=3)


def _learn(network: DualNetwork, optimiser: Any, epochs: Any, targets: Any, seconds: int) -> None:
    """Take one step on one batch."""
    network.train()
    optimiser.zero_grad()
    for part in torch.arange(len(epochs)).split(_PART_SECONDS // seconds):
        with torch.autocast("cpu", enabled=HAS_BFLOAT16):
            logits = network(stretches(epochs[part], seconds))
        loss = torch.nn.functional.cross_entropy(logits.float(), targets[part], reduction="sum")
        (loss / len(epochs)).backward()
    squares = [
        weights.square().sum() for weights in network.branches.parameters() if weights.ndim > 1
    ]
    (_L2 * torch.stack(squares).sum()).backward()
    optimiser.step()


def train_network(
    rows: np.ndarray, labels: np.ndarray, held: np.ndarray, schedule: Schedule, seed: int
) -> tuple[Fitted, Course]:
    """Train on all but the `held` rows, and keep the pass that got most of those right."""
    torch.manual_seed(seed)
    network = DualNetwork(int(labels.max()) + 1)
    optimiser = torch.optim.Adam(network.parameters(), _RATE, betas=(0.9, 0.999))
    epochs, targets = _whole(rows[~held]), torch.tensor(labels[~held]).long()
    deadline, batches, ended_by = time.monotonic() + 60 * schedule.minutes, 0, "passes"
    best, best_pass, best_accuracy = network, 0, -1.0
    for number in range(1, schedule.passes + 1):
        for batch in torch.randperm(len(epochs)).split(schedule.batch):
            _learn(network, optimiser, epochs[batch], targets[batch], schedule.seconds)
            batches += 1
            if time.monotonic() > deadline:
                break
        with torch.autocast("cpu", enabled=HAS_BFLOAT16):
            accuracy = (network.scores(rows[held]).argmax(axis=1) == labels[held]).mean()
        _log.info("Pass %d: %.1f%% of the held-out epochs are right.", number, 100 * accuracy)
        if accuracy > best_accuracy:
            best, best_pass, best_accuracy = copy.deepcopy(network), number, accuracy
        if time.monotonic() > deadline:
            ended_by = "minutes"
            break
        if number - best_pass >= schedule.patience:
            ended_by = "patience"
            break
    return Fitted("cnn", best.arrays(), best.scores), Course(batches, number, best_pass, ended_by)

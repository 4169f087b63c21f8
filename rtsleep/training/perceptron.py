"""The batch-normalised network of Xia 2023, trained with PyTorch."""

import numpy as np

from rtsleep.system.libraries import need
from rtsleep.training.classic import Fitted

torch = need("torch", "torch", "Training this network")

_PASSES, _BATCH = 40, 64


def normalisation(layer: "torch.nn.BatchNorm1d") -> tuple[np.ndarray, np.ndarray]:  # type: ignore[name-defined]
    """The gain and offset that a trained batch normalisation applies."""
    gain = layer.weight / torch.sqrt(layer.running_var + layer.eps)
    return gain.detach().numpy(), (layer.bias - gain * layer.running_mean).detach().numpy()


def batch_normalised(rows: np.ndarray, labels: np.ndarray, seed: int) -> Fitted:
    """Layers of 128 and 256 units, each with ReLU and then batch normalisation."""
    torch.manual_seed(seed)
    nn = torch.nn
    network = nn.Sequential(
        *(nn.Linear(rows.shape[1], 128), nn.ReLU(), nn.BatchNorm1d(128)),
        *(nn.Linear(128, 256), nn.ReLU(), nn.BatchNorm1d(256)),
        nn.Linear(256, int(labels.max()) + 1),
    )
    inputs, targets = torch.tensor(rows, dtype=torch.float32), torch.tensor(labels).long()
    optimiser = torch.optim.Adam(network.parameters(), 1e-3)
    for _ in range(_PASSES):
        for batch in torch.randperm(len(rows)).tensor_split(max(1, len(rows) // _BATCH)):
            optimiser.zero_grad()
            nn.functional.cross_entropy(network(inputs[batch]), targets[batch]).backward()
            optimiser.step()
    network.eval()
    arrays = {}
    for number, place in enumerate((0, 3, 6)):
        weight, bias = (part.detach().numpy() for part in network[place].parameters())
        if place:
            gain, offset = normalisation(network[place - 1])
            weight, bias = weight * gain, bias + weight @ offset
        arrays[f"layer_{number}"] = np.column_stack([weight, bias])
    return Fitted("dense", arrays, lambda new: network(torch.tensor(new).float()).detach().numpy())

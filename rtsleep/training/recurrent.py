"""Trains one member of the recurrent ensemble with PyTorch."""

from functools import partial
from typing import Any

import numpy as np

from rtsleep.errors import RtsleepError
from rtsleep.models.recurrent import INPUTS
from rtsleep.system.libraries import need
from rtsleep.training.episodes import Episodes
from rtsleep.training.precision import HAS_BFLOAT16

torch = need("torch", "torch", "Training this method")

_WIDTH, _ENCODED, _HIDDEN = 128, 96, 80
_LANES, _WINDOW = 192, 16
_PEAK_RATE, _DECAY, _DROPOUT, _INPUT_NOISE = 8e-3, 0.2, 0.1, 0.06


class Member(torch.nn.Module):  # type: ignore[name-defined]
    """The network of `models.recurrent`, on whitened inputs."""

    def __init__(self, classes: int) -> None:
        super().__init__()
        self.first = torch.nn.Linear(INPUTS, _WIDTH)
        self.second = torch.nn.Linear(_WIDTH, _ENCODED)
        self.memory = torch.nn.GRU(_ENCODED, _HIDDEN)
        self.output = torch.nn.Linear(_HIDDEN + _ENCODED, classes)

    def forward(self, inputs: "torch.Tensor", state: "torch.Tensor") -> tuple:  # type: ignore[name-defined]
        """Take (epochs, lanes, inputs); give logits and the new state."""
        encoded = self.second(self.first(inputs).relu()).relu()
        if self.training:  # one mask a lane: far cheaper than one an epoch, and as good
            encoded = encoded * (torch.rand(encoded.shape[1:]) > _DROPOUT) / (1 - _DROPOUT)
        remembered, state = self.memory(encoded, state)
        return self.output(torch.cat([remembered, encoded], dim=2)), state

    def arrays(self, centre: np.ndarray, whitening: np.ndarray) -> dict[str, np.ndarray]:
        """The weights with biases as a last column, and the whitening folded in."""
        found = {name: value.numpy() for name, value in self.state_dict().items()}
        first = found["first.weight"] @ whitening.T
        layers = {
            "first": (first, found["first.bias"] - first @ centre),
            "second": (found["second.weight"], found["second.bias"]),
            "input": (found["memory.weight_ih_l0"], found["memory.bias_ih_l0"]),
            "state": (found["memory.weight_hh_l0"], found["memory.bias_hh_l0"]),
            "output": (found["output.weight"], found["output.bias"]),
        }
        return {name: np.column_stack(parts).astype(np.float32) for name, parts in layers.items()}


def train_member(episodes: Episodes, classes: int, steps: int, seed: int) -> dict[str, np.ndarray]:
    """Backpropagate through short windows, carrying each lane's memory from one to the next."""
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    sample, *lanes = episodes.lanes(1 + _LANES, _WINDOW, random)
    centre, whitening = _whitening(np.concatenate([next(sample).inputs for _ in range(4000)]))
    network = Member(classes)
    schedules = _schedules(network, steps)
    state = torch.zeros(1, _LANES, _HIDDEN)
    for _ in range(steps):
        inputs, allowed, weights, fresh = zip(*map(next, lanes), strict=True)
        batch = torch.from_numpy((np.stack(inputs, axis=1) - centre) @ whitening)
        state = state.detach() * ~torch.tensor(fresh)[:, None]
        with torch.autocast("cpu", enabled=HAS_BFLOAT16):
            logits, state = network(batch + _INPUT_NOISE * torch.randn_like(batch), state)
        logits = logits.float()
        fitting = logits.masked_fill(~torch.from_numpy(np.stack(allowed, axis=1)), -1e4)
        losses = logits.logsumexp(dim=2) - fitting.logsumexp(dim=2)
        loss = (losses * torch.from_numpy(np.stack(weights, axis=1))).mean()
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        for schedule in schedules:
            schedule.optimizer.step()
            schedule.step()
    return network.arrays(centre, whitening)


def _schedules(network: Member, steps: int) -> list[Any]:
    """Muon for the hidden layers' weights, which then carry over better to new people.

    It suits neither biases nor the read-out, so those have AdamW.
    """
    if not hasattr(torch.optim, "Muon"):
        raise RtsleepError(
            f"Training this method needs PyTorch 2.9 or later, not {torch.__version__}; in "
            'rtsleep\'s folder run: pip install ".[torch]"'
        )
    named = dict(network.named_parameters())
    hidden = [name for name in named if "weight" in name and not name.startswith("output")]
    matrices = [named.pop(name) for name in hidden]
    muon = torch.optim.Muon(matrices, weight_decay=_DECAY, adjust_lr_fn="match_rms_adamw")
    adam = torch.optim.AdamW(named.values(), weight_decay=_DECAY, fused=True)
    cycle = partial(torch.optim.lr_scheduler.OneCycleLR, total_steps=max(steps, 20), pct_start=0.1)
    return [cycle(muon, _PEAK_RATE, cycle_momentum=False), cycle(adam, _PEAK_RATE)]


def _whitening(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Partly decorrelate the inputs: stages differ in small ratios between overlapping bands."""
    centre, scale = inputs.mean(axis=0), inputs.std(axis=0) + 1e-3
    variances, directions = np.linalg.eigh(np.cov(((inputs - centre) / scale).T))
    whitening = directions / np.sqrt(variances + 0.05) @ directions.T / scale[:, None]
    return centre, whitening.astype(np.float32)

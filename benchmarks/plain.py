"""The paper's literal recipe in plain torch, as a baseline for the speed of ours."""

import itertools
import time

import torch
from torch import Tensor, nn

SAMPLES, READINGS, BATCH = 50_000, 100, 500


def _network(inputs: int, width: int, outputs: int) -> nn.Sequential:
    hidden = [nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()]
    return nn.Sequential(*hidden, nn.Linear(width, outputs))


def seconds_an_epoch(sensors: int, messages: int, snr_db: float | None, epochs: int) -> float:
    """Return the time for one epoch of the controller and one of the fusion network."""
    theta = 2 * torch.rand(SAMPLES) - 1
    readings = theta[:, None, None]
    if snr_db is not None:
        readings = readings + torch.randn(SAMPLES, READINGS, 1) * (10 ** (-snr_db / 10) / 3) ** 0.5
    parts = itertools.product(range(sensors + 1), repeat=messages - 1)
    counts = torch.tensor([(sensors - sum(x), *x) for x in parts if sum(x) <= sensors]).float()
    ways = torch.tensor(sensors + 1.0).lgamma() - (counts + 1).lgamma().sum(1)
    controller, fusion = _network(1, 20, messages), _network(messages, 30, 1)

    def law(rows: Tensor) -> Tensor:
        return controller(readings[rows]).softmax(2).mean(1)

    def chances(gamma: Tensor) -> Tensor:
        return (gamma.log() @ counts.T + ways).clamp_min(-60).exp() / len(gamma)

    def controller_loss(rows: Tensor) -> Tensor:
        joint = chances(law(rows))
        return theta[rows].square().mean() - ((theta[rows] @ joint) ** 2 / joint.sum(0)).sum()

    def fusion_loss(rows: Tensor) -> Tensor:
        errors = theta[rows, None] - fusion(counts / sensors).T
        return (chances(fixed[rows]) * errors**2).sum()

    with torch.no_grad():
        fixed = torch.cat([law(rows) for rows in torch.arange(SAMPLES).split(BATCH)])
    stages = [(controller, controller_loss), (fusion, fusion_loss)]
    adams = [torch.optim.Adam(module.parameters()) for module, _ in stages]
    started = time.perf_counter()
    for (_, loss), adam in zip(stages, adams, strict=True):
        for _ in range(epochs):
            for rows in torch.randperm(SAMPLES).split(BATCH):
                adam.zero_grad()
                loss(rows).backward()
                adam.step()
    return (time.perf_counter() - started) / epochs

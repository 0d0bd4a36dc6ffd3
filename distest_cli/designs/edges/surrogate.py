"""The pairwise risk of an objective: a cheap surrogate loss for batches of designs."""

import math

import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.search.objective import Objective
from distest_cli.search.optimisers import Loss
from distest_cli.theory.pairwise import embed, nuisance_risk, pairwise_risk, vector_risk

SURPRISE = 0.6  # nats by which a bit tells two unrelated values apart, as the surrogate sees it


def has_surrogate(objective: Objective, risk: float) -> bool:
    """The surrogate never rules out a gross error, so with too few bits it sees nothing else."""
    return math.exp(-SURPRISE * objective.least_bits) < risk


def surrogate_risk(
    objective: Objective, groups: int, share: float = 1.0, wall: float = 0.0
) -> Loss:
    """Return risks [designs] from γ [designs, groups, N, messages], for a share of the sensors."""
    source = objective.source
    fleets = [[n * (1 - f.failure_prob) * share for n in f.sizes] for f in objective.fleets(groups)]

    def risk(probs: Tensor, sizes: list[float]) -> Tensor:
        points = embed(probs, tensor_like(sizes, probs), wall)
        if source.nodes.ndim > 1:
            return torch.stack([vector_risk(each, source.nodes, source.weights) for each in points])
        nodes, weights = (part.view(source.states, -1) for part in (source.nodes, source.weights))
        curves = points.unflatten(1, nodes.shape)
        known = pairwise_risk(curves, nodes, weights, sum(sizes), source.period).sum(1)
        return known + nuisance_risk(curves, nodes, weights) if source.states > 1 else known

    def loss(probs: Tensor) -> Tensor:
        risks = torch.stack([risk(probs, sizes) for sizes in fleets])
        return risks.clamp_min(1e-30).log().mean(0).exp()

    return loss

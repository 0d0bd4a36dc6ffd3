"""The two risks that a batch of edges descends: the pairwise surrogate, and the true one."""

from dataclasses import replace

import torch
from torch import Tensor

from distest_cli.base.seeds import stream
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.training.objective import STEPS_A_SAMPLE, Objective, Risk
from distest_cli.training.optimisers import Loss
from distest_cli.training.search.edge_batch import EdgeBatch, EdgeLaw
from distest_cli.training.search.surrogate import surrogate_risk


def law_of(objective: Objective, groups: list[Edges]) -> MessageLaw:
    source = objective.source
    batch = EdgeBatch.of([groups], source.nodes)
    probs = EdgeLaw(source, batch.messages, objective.scheme.num_messages)(batch.positions)[0]
    return MessageLaw(source.nodes, source.weights, probs).flipped(objective.flip_prob)


def surrogate_risks(objective: Objective, batch: EdgeBatch, share: float = 1.0) -> Loss:
    """Return each design's pairwise risk by its positions, for a ``share`` of the sensors."""
    source = objective.source
    probs = EdgeLaw(source, batch.messages, objective.scheme.num_messages)
    risk = surrogate_risk(objective, batch.groups, share)

    def loss(positions: Tensor) -> Tensor:
        law = MessageLaw(source.nodes, source.weights, probs(positions))
        return risk(law.flipped(objective.flip_prob).probs)

    return loss


def true_risks(
    objective: Objective, batch: EdgeBatch, draws: int, steps: int, seed: int, name: str
) -> Loss:
    """Return each design's risk as a function of positions, to be called about ``steps`` times."""
    source = objective.source
    probs = EdgeLaw(source, batch.messages, objective.scheme.num_messages)
    # A listed count vector costs about half of what a drawn one does.
    objective = replace(objective, draws=draws, most_listed=2 * draws, negligible=None)
    risks = [
        Risk(objective, batch.groups, stream(seed, name), min(steps, STEPS_A_SAMPLE))
        for _ in batch.messages
    ]
    within_nodes = (2 * source.states / len(source.nodes)) ** 2 / 12

    def loss(positions: Tensor) -> Tensor:
        laws = (MessageLaw(source.nodes, source.weights, part) for part in probs(positions))
        values = [
            r.of_law(law.flipped(objective.flip_prob)) for r, law in zip(risks, laws, strict=True)
        ]
        return torch.stack(values) + within_nodes

    return loss

"""The two risks that a batch of edges descends: the surrogate, and the true one.

Each takes ``views`` of one objective on different nodes, and uses the next at every call, so that
edges cannot hide between the nodes. For one number, a single view will do.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from distest_cli.base.seeds import stream
from distest_cli.designs.edges.batch import EdgeBatch, EdgeLaw
from distest_cli.designs.edges.surrogate import surrogate_risk
from distest_cli.search.objective import STEPS_A_SAMPLE, Objective, Risk
from distest_cli.search.optimisers import Loss
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw


def law_of(objective: Objective, groups: list[Edges]) -> MessageLaw:
    batch = EdgeBatch.of([groups], objective.source.grid)
    return objective.received(EdgeLaw(objective, batch)(batch.positions)[0])


def surrogate_risks(views: Sequence[Objective], batch: EdgeBatch, share: float = 1.0) -> Loss:
    """Return each design's pairwise risk by its positions, for a ``share`` of the sensors."""
    views = [view.unshifted for view in views]
    turns = itertools.cycle(
        (view, EdgeLaw(view, batch), surrogate_risk(view, batch.groups, share)) for view in views
    )

    def loss(positions: Tensor) -> Tensor:
        view, sent, risk = next(turns)
        return risk(view.received(sent(positions)).probs)

    return loss


def true_risks(
    views: Sequence[Objective], batch: EdgeBatch, draws: int, steps: int, seed: int, name: str
) -> Loss:
    """Return each design's risk as a function of positions, to be called about ``steps`` times."""
    turns, source = itertools.cycle((view, EdgeLaw(view, batch)) for view in views), views[0].source
    # A listed count vector costs about half of what a drawn one does.
    listed = 0 if views[0].distinct else 2 * draws
    objective = replace(views[0], draws=draws, most_listed=listed, negligible=None)
    risks = [
        Risk(objective, batch.groups, stream(seed, name), min(steps, STEPS_A_SAMPLE))
        for _ in batch.messages
    ]
    within_nodes = (2 * source.states / len(source.nodes)) ** 2 / 12 * (source.nodes.ndim == 1)

    def loss(positions: Tensor) -> Tensor:
        view, sent = next(turns)
        pairs = zip(risks, sent(positions), strict=True)
        return (
            torch.stack([risk.of_law(view.received(probs)) for risk, probs in pairs]) + within_nodes
        )

    return loss

"""The two risks that a batch of edges descends: the surrogate, and the true one.

Each takes ``views`` of one objective on different nodes, and uses the next at every call, so that
edges cannot hide between the nodes. For one number, a single view will do.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.seeds import stream
from distest_cli.designs.edges.batch import EdgeBatch, EdgeLaw
from distest_cli.designs.paper.method import bound
from distest_cli.search.objective import STEPS_A_SAMPLE, Counts, Objective
from distest_cli.search.optimisers import Loss
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.pairwise import embed, nuisance_risk, pairwise_risk, vector_risk

SURPRISE = 0.6  # nats by which a bit tells two unrelated values apart, as the surrogate sees it


def has_surrogate(objective: Objective, risk: float) -> bool:
    """The surrogate never rules out a gross error, so with too few bits it sees nothing else."""
    return math.exp(-SURPRISE * objective.least_bits) < risk


def law_of(objective: Objective, groups: list[Edges]) -> MessageLaw:
    batch = EdgeBatch.of([groups], objective.source.grid)
    return objective.received(EdgeLaw(objective, batch)(batch.positions)[0])


def _pairwise(source: Source, probs: Tensor, sizes: list[float]) -> Tensor:
    """Return risks [designs] from γ [designs, groups, N, messages] and the groups' sizes."""
    points = embed(probs, tensor_like(sizes, probs))
    if source.nodes.ndim > 1:
        return torch.stack([vector_risk(each, source.nodes, source.weights) for each in points])
    nodes, weights = (part.view(source.states, -1) for part in (source.nodes, source.weights))
    curves = points.unflatten(1, nodes.shape)
    known = pairwise_risk(curves, nodes, weights, sum(sizes), source.period).sum(1)
    return known + nuisance_risk(curves, nodes, weights) if source.states > 1 else known


def surrogate_risks(views: Sequence[Objective], batch: EdgeBatch, share: float = 1.0) -> Loss:
    """Return each design's pairwise risk by its positions, for a ``share`` of the sensors."""
    turns = itertools.cycle((view.unshifted, EdgeLaw(view.unshifted, batch)) for view in views)
    arriving = (1 - views[0].failure_prob) * share
    fleets = [[n * arriving for n in fleet.sizes] for fleet in views[0].fleets(batch.groups)]

    def loss(positions: Tensor) -> Tensor:
        view, sent = next(turns)
        probs = view.received(sent(positions)).probs
        risks = torch.stack([_pairwise(view.source, probs, sizes) for sizes in fleets])
        return risks.clamp_min(1e-30).log().mean(0).exp()

    return loss


def true_risks(
    views: Sequence[Objective], batch: EdgeBatch, draws: int, steps: int, seed: int, name: str
) -> Loss:
    """Return each design's risk as a function of positions, to be called about ``steps`` times."""
    turns, source = itertools.cycle((view, EdgeLaw(view, batch)) for view in views), views[0].source
    # A listed count vector costs about half of what a drawn one does.
    listed = 0 if views[0].distinct else 2 * draws
    objective = replace(views[0], draws=draws, most_listed=listed, negligible=None)
    counts = [
        Counts(objective, batch.groups, stream(seed, name), min(steps, STEPS_A_SAMPLE))
        for _ in batch.messages
    ]
    within_nodes = (2 * source.states / len(source.nodes)) ** 2 / 12 * (source.nodes.ndim == 1)

    def loss(positions: Tensor) -> Tensor:
        view, sent = next(turns)
        pairs = zip(sent(positions), counts, strict=True)
        return (
            torch.stack([bound(view.received(probs), own) for probs, own in pairs]) + within_nodes
        )

    return loss

"""The risks that a vector's edges descend: the true one, a pairwise surrogate, and a local one."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.seeds import stream
from distest_cli.sources.lattice import JointPrior, along_axes, centres, resampler, side_of
from distest_cli.sources.source import Source
from distest_cli.theory.distinct import DistinctMoments
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.pairwise import embed, vector_risk
from distest_cli.theory.risk import bayes_risk
from distest_cli.training.objective import Objective
from distest_cli.training.optimisers import Loss
from distest_cli.training.search.edge_batch import EdgeBatch, EdgeLaw

VIEWS = 5  # shifted lattices, taken in turn so that edges cannot hide between the nodes
STRIDES = (1, 2, 3)  # of the shifts along each component, which spreads them over a cell
LEAST_PROB = 1e-4  # of a message: about what the samples can show


def view_of(source: Source, prior: JointPrior, side: int, number: int) -> Source:
    """Return the source on a lattice of another side, at one of VIEWS places in its cells."""
    shifts = (number * np.array(STRIDES[: len(prior.parts)]) % VIEWS + 0.5) / VIEWS - 0.5
    axes = [
        tensor_like(resampler(side_of(*source.nodes.shape), centres(side, x)), source.grid)
        for x in shifts
    ]
    matrix = torch.stack([along_axes(axes, kind) for kind in source.matrix])
    nodes, weights = (tensor_like(x, matrix) for x in prior.nodes(side, shifts))
    return replace(source, nodes=nodes, weights=weights, matrix=matrix)


def law_on(source: Source, probs: Tensor, objective: Objective) -> MessageLaw:
    probs = probs * (1 - LEAST_PROB * objective.scheme.num_messages) + LEAST_PROB
    return MessageLaw(source.nodes, source.weights, probs).flipped(objective.flip_prob)


def _turns(
    objective: Objective, sources: list[Source], batch: EdgeBatch
) -> Iterator[tuple[Source, EdgeLaw]]:
    num_messages = objective.scheme.num_messages
    return itertools.cycle(
        [(each, EdgeLaw(each, batch.messages, num_messages)) for each in sources]
    )


def true_risks(
    objective: Objective, sources: list[Source], batch: EdgeBatch, draws: int, seed: int, name: str
) -> Loss:
    """Return each design's risk as a function of positions, on the next lattice at each call."""
    fleets = objective.fleets(batch.groups)
    turns = _turns(objective, sources, batch)
    samplers = [
        [DistinctMoments(f, draws, stream(seed, name)) for f in fleets] for _ in batch.messages
    ]

    def loss(positions: Tensor) -> Tensor:
        source, probs = next(turns)
        laws = (law_on(source, part, objective) for part in probs(positions))
        risks = [bayes_risk(m(law)) for law, own in zip(laws, samplers, strict=True) for m in own]
        return torch.stack(risks).view(len(samplers), -1).clamp_min(1e-12).log().mean(1).exp()

    return loss


def paired_risks(objective: Objective, sources: list[Source], batch: EdgeBatch) -> Loss:
    """Return a surrogate to the risk that needs no draws."""
    fleet = objective.fleets(batch.groups)[0]
    sizes = tensor_like(fleet.sizes, batch.positions) * (1 - fleet.failure_prob)
    turns = _turns(objective, sources, batch)

    def loss(positions: Tensor) -> Tensor:
        source, probs = next(turns)
        law = law_on(source, probs(positions), objective)
        return torch.stack([vector_risk(points, law) for points in embed(law.probs, sizes)])

    return loss


def local_risks(objective: Objective, prior: JointPrior, batch: EdgeBatch) -> Loss:
    """Return the mean Cramér–Rao value, trace (J + J₀)⁻¹, where J₀ is what the prior tells."""
    source, fleet = objective.source, objective.fleets(batch.groups)[0]
    probs, side, size = (
        EdgeLaw(source, batch.messages, objective.scheme.num_messages),
        side_of(*source.nodes.shape),
        len(prior.parts),
    )
    sizes = tensor_like(fleet.sizes, source.grid) * (1 - fleet.failure_prob)
    steps, inner = (2 * prior.reach / side).tolist(), (slice(None), *[slice(side - 1)] * size)
    known = torch.diag(1 / (source.weights @ (source.nodes - source.weights @ source.nodes) ** 2))
    weights = source.weights.view(1, *[side] * size)[inner].flatten()

    def loss(positions: Tensor) -> Tensor:
        law = law_on(source, probs(positions), objective)
        points = embed(law.probs, sizes).unflatten(1, (side,) * size)
        # Slopes between neighbours, which unlike central ones see a wave of two nodes.
        slopes = [points.diff(dim=1 + a)[inner].flatten(1, -2) / h for a, h in enumerate(steps)]
        jacobian = torch.stack(slopes, 2)
        errors = torch.linalg.inv(jacobian @ jacobian.mT + known).diagonal(dim1=2, dim2=3)
        return errors.sum(2) @ weights / weights.sum()

    return loss

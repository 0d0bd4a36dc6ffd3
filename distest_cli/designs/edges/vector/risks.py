"""A vector's objective on coarser lattices, and its Cramér–Rao value."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.designs.edges.batch import EdgeBatch, EdgeLaw
from distest_cli.search.objective import Objective
from distest_cli.search.optimisers import Loss
from distest_cli.sources.lattice import (
    JointPrior,
    along_axes,
    centres,
    for_states,
    resampler,
    side_of,
)
from distest_cli.sources.source import Source
from distest_cli.theory.pairwise import embed

VIEWS = 5  # shifted lattices, taken in turn so that edges cannot hide between the nodes
STRIDES = (1, 2, 3)  # of the shifts along each component, which spreads them over a cell


def _side(source: Source) -> int:
    return side_of(len(source.nodes) // source.states, source.nodes.shape[1])


def view_of(objective: Objective, prior: JointPrior, side: int, number: int) -> Objective:
    """Return the objective on a lattice of another side, at one of VIEWS places in its cells."""
    source = objective.source
    shifts = (number * np.array(STRIDES[: len(prior.parts)]) % VIEWS + 0.5) / VIEWS - 0.5
    axes = [tensor_like(resampler(_side(source), centres(side, x)), source.grid) for x in shifts]
    matrix = torch.stack([along_axes(axes, kind) for kind in source.matrix])
    nodes, weights = (
        tensor_like(x, matrix) for x in for_states(*prior.nodes(side, shifts), source.states)
    )
    return replace(objective, source=replace(source, nodes=nodes, weights=weights, matrix=matrix))


def local_risks(objective: Objective, prior: JointPrior, batch: EdgeBatch) -> Loss:
    """Return the mean Cramér–Rao value, trace (J + J₀)⁻¹, where J₀ is what the prior tells.

    Any shared state is taken as known.
    """
    source, fleet = objective.source, objective.fleets(batch.groups)[0]
    probs, side, size = EdgeLaw(objective, batch), _side(source), len(prior.parts)
    sizes = tensor_like(fleet.sizes, source.grid) * (1 - fleet.failure_prob)
    steps, inner = (2 * prior.reach / side).tolist(), (slice(None), *[slice(side - 1)] * size)
    known = torch.diag(1 / (source.weights @ (source.nodes - source.weights @ source.nodes) ** 2))
    weights = source.weights.view(-1, *[side] * size)[inner].flatten()

    def loss(positions: Tensor) -> Tensor:
        law = objective.received(probs(positions))
        points = embed(law.probs, sizes).reshape(len(positions) * source.states, *[side] * size, -1)
        # Slopes between neighbours, which unlike central ones see a wave of two nodes.
        slopes = [points.diff(dim=1 + a)[inner].flatten(1, -2) / h for a, h in enumerate(steps)]
        jacobian = torch.stack(slopes, 2)
        errors = torch.linalg.inv(jacobian @ jacobian.mT + known).diagonal(dim1=2, dim2=3)
        return errors.sum(2).view(len(positions), -1) @ weights / weights.sum()

    return loss

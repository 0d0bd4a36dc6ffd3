"""Person-by-person optimisation: each sensor in turn gets its best edges, given the others'.

A gradient moves edges, but never adds one. With the others fixed, the best cells of one sensor's
readings are a clustering problem, which Lloyd's method solves from many starts at once.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from distest_cli.base.devices import array, tensor_like
from distest_cli.designs.edges.risks import law_of
from distest_cli.designs.edges.schedules import VectorSchedule
from distest_cli.search.objective import Objective
from distest_cli.theory.belief import Belief
from distest_cli.theory.counts import Fleet, distinct_rows
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.sampling import counts_at, draw_nodes


def _gains(sums: Tensor, weights: Tensor) -> Tensor:
    """Return the variance that each wave explains, from sums [draws, 1 + D, waves, messages]."""
    return weights @ (sums[:, 1:].square().sum(1) / sums[:, 0].clamp_min(1e-4)).sum(2)


def _best_cells(
    sums: Tensor, weights: Tensor, num_messages: int, rng: np.random.Generator
) -> Tensor:
    """Return each wave's messages [cells, waves, messages], from sums [draws, 1 + D, cells]."""
    cells, waves, (low, high) = sums.shape[2], VectorSchedule.waves, VectorSchedule.sweep_widths
    widths = cells * low * (high / low) ** rng.random(waves) * 2 / num_messages
    turns = np.arange(cells)[:, None] / widths + num_messages * rng.random(waves)
    messages = torch.as_tensor(turns.astype(int) % num_messages, device=sums.device)
    sent = one_hot(messages, num_messages).to(sums)
    for _ in range(VectorSchedule.lloyd_steps):
        totals = sums @ sent.flatten(1)
        estimates = totals[:, 1:] / totals[:, :1].clamp_min(1e-4)
        factors = torch.cat([estimates.square().sum(1, keepdim=True), -2 * estimates], 1)
        costs = sums.flatten(0, 1).T @ (weights[:, None, None] * factors).flatten(0, 1)
        sent = one_hot(costs.view_as(sent).argmin(2), num_messages).to(sums)
    return sent


def _posteriors(
    law: MessageLaw, group: int, failure: float, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Return posteriors [draws, N] from the other sensors' messages, and each one's chance."""
    draws, most = VectorSchedule.sweep_draws, VectorSchedule.most_distinct
    nodes = draw_nodes(law, draws, rng)
    counts = counts_at(law, nodes, Fleet(law.groups, law.groups, failure), rng)
    counts[:, group] = 0
    counts = counts[: draws * most // max(len(distinct_rows(counts)[0]), most)]
    first, kinds = distinct_rows(counts)
    evidence = tensor_like(counts[first], law.probs).flatten(1) @ law.log_probs().T
    belief = Belief.over(law.nodes, law.weights.log()).update(evidence)
    return belief.probs, tensor_like(np.bincount(kinds) / len(counts), evidence)


@torch.no_grad()
def person_by_person(
    design: list[Edges], objective: Objective, rng: np.random.Generator
) -> list[Edges]:
    """Return the design after one sweep. Each of its groups is taken as one sensor."""
    source, num_messages = objective.source, objective.scheme.num_messages
    design, points = list(design), len(source.grid)
    grid, stride = array(source.grid).astype(float), math.ceil(points / VectorSchedule.cells)
    terms = torch.cat([torch.ones_like(source.nodes[:, :1]), source.nodes], 1)
    for group in rng.permutation(len(design)).tolist():
        law = law_of(objective, design)
        posteriors, weights = _posteriors(law, group, objective.failure_prob, rng)
        firsts = np.unique(np.r_[0, np.arange(rng.integers(stride), points, stride)])
        above = source.above[group % source.kinds, np.r_[firsts, points]]
        cells = -above.diff(dim=0).T.clamp_max(0)
        columns = terms[:, :, None] * torch.cat([cells, law.probs[group]], 1)[:, None]
        sums = (posteriors @ columns.flatten(1)).unflatten(1, columns.shape[1:])
        sums[:, 1:] -= (posteriors @ source.nodes)[:, :, None] * sums[:, :1]
        by_cell, own = sums[..., :-num_messages].contiguous(), sums[:, :, None, -num_messages:]
        sent = _best_cells(by_cell, weights, num_messages, rng)
        gains = _gains((by_cell @ sent.flatten(1)).unflatten(2, (-1, num_messages)), weights)
        if gains.max() > _gains(own, weights)[0]:
            seen = np.flatnonzero(array(source.weights @ cells) > VectorSchedule.rare)
            messages = array(sent[:, gains.argmax()].argmax(1))[seen]
            positions = grid[firsts[seen[1:]]] - (grid[1] - grid[0]) / 2
            design[group] = Edges(positions, messages).without_empty_cells()
    return design

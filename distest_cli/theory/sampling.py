"""Importance samples of count vectors, for when there are too many to list.

A design that folds fails rarely and grossly, when the counts land between two distant values
of θ. Plain sampling would miss that. So half of the draws come from laws halfway between two
nodes, chosen by their squared distance times their Bhattacharyya coefficient, which bounds how
often they are confused. The other half come from the prior, which keeps every weight bounded.
"""

import math

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.theory.counts import Fleet, Outcomes
from distest_cli.theory.law import MessageLaw

PAIRS = 128
MOST_ANCHORS = 2048
FIRSTS = 256  # anchors that may be the first of a pair; any may be the second
CHUNK = 1 << 17


def _mixture(law: MessageLaw, fleet: Fleet, rng: np.random.Generator) -> MessageLaw:
    """Return the laws to draw from, with their shares as weights."""
    size = len(law.nodes)
    wanted = min(max(1.5 * float(law.length(fleet.sensors)), 64), MOST_ANCHORS)
    stride = max(1, int(size / wanted))
    picked = slice(int(rng.integers(stride)), None, stride)
    nodes, probs = law.nodes[picked], law.probs[:, picked]
    weights = law.weights[picked] + 0.01 / size

    roots, rows = (
        probs.sqrt(),
        slice(int(rng.integers(skip := -(-len(nodes) // FIRSTS))), None, skip),
    )
    log_affinity = torch.zeros_like(nodes[rows, None] * nodes)
    for root, sensors in zip(roots, fleet.sizes, strict=True):
        overlap = fleet.failure_prob + (1 - fleet.failure_prob) * root[rows] @ root.T
        log_affinity.add_(overlap.clamp_min_(1e-12).log_(), alpha=sensors)
    gaps = (nodes[rows, None] - nodes).square() + 1e-12
    danger = array(log_affinity.clamp_min(-40).exp() * gaps * weights[rows, None] * weights)
    total = np.cumsum(danger.ravel(), dtype=np.float64)
    chosen = np.searchsorted(total, (np.arange(PAIRS) + rng.random()) / PAIRS * total[-1])
    first, second = (torch.from_numpy(i).to(nodes.device) for i in np.divmod(chosen, len(nodes)))
    first = rows.start + skip * first
    between = roots[:, first] * roots[:, second] + 1e-12
    return MessageLaw(
        torch.cat([nodes, (nodes[first] + nodes[second]) / 2]),
        torch.cat([weights / weights.sum(), torch.full_like(nodes[first], 1 / PAIRS)]) / 2,
        torch.cat([probs, between / between.sum(2, keepdim=True)], 1),
    )


@torch.no_grad()
def sample_outcomes(
    law: MessageLaw,
    fleet: Fleet,
    draws: int,
    rng: np.random.Generator,
    suspects: Tensor | None = None,
) -> Outcomes:
    """Return ``draws`` weighted count vectors, in random order. They serve any law near ``law``.

    If given, half of the draws are made around the count vectors ``suspects``.
    """
    mixture = _mixture(law, fleet, rng)
    if suspects is not None:
        around = (suspects + 0.1).transpose(0, 1)
        unused = torch.zeros_like(around[0, :, 0])
        mixture = MessageLaw(
            torch.cat([mixture.nodes, unused]),
            torch.cat([mixture.weights, unused + 1 / len(unused)]) / 2,
            torch.cat([mixture.probs, around / around.sum(2, keepdim=True)], 1),
        )
    shares = array(mixture.weights).astype(np.float64)
    probs = array(mixture.probs.transpose(0, 1)).astype(np.float64)
    probs /= probs.sum(2, keepdims=True)
    alive = np.broadcast_to(fleet.sizes, (draws, fleet.groups))
    if fleet.failure_prob:  # independent of θ, so it cancels from the weights
        alive = rng.binomial(alive, 1 - fleet.failure_prob)
    # Each law gets its share of the draws to within one, which leaves less to chance.
    marks = (np.arange(draws) + rng.random()) / draws * shares.sum()
    picked = rng.permutation(np.searchsorted(shares.cumsum(), marks).clip(max=len(shares) - 1))
    counts = tensor_like(rng.multinomial(alive, probs[picked]), law.probs)

    log_probs, log_shares = mixture.log_probs().T, mixture.weights.log()
    log_density = []
    for rows in counts.flatten(1).split(max(1, CHUNK // len(shares))):
        terms = torch.addmm(log_shares, rows, log_probs)
        peak = terms.amax(1, keepdim=True)
        log_density.append(terms.sub_(peak).clamp_min_(-50).exp_().sum(1).log() + peak[:, 0])
    return Outcomes(counts, -torch.cat(log_density) - math.log(draws))

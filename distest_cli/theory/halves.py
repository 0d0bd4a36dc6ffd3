"""The moments of two-bit messages from identical sensors, without the matrix of counts by nodes.

The likelihood is a product of two halves: one for messages 0 and 1 and one for messages 2 and 3,
or else one for each of two independent bits. Once the halves' totals are fixed, every left half
goes with every right half, so the sum over nodes is a matrix product.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from scipy.special import gammaln
from torch import Tensor

from distest_cli.base.devices import floored_exp
from distest_cli.theory.counts import Fleet
from distest_cli.theory.law import MessageLaw, bit_means
from distest_cli.theory.moments import powers

RUN = 13  # totals that are padded to one size and multiplied together
LEAST_SENSORS = 24  # with fewer, the whole matrix is the quicker
LEAST_PROB = 1e-18  # so that 0 × log 0 is 0


class _Exp(torch.autograd.Function):
    """exp in place, held above the denormal numbers even when two results are multiplied."""

    @staticmethod
    def forward(ctx: Any, logs: Tensor) -> Tensor:
        ctx.mark_dirty(logs)
        ctx.save_for_backward(floored_exp(logs, -30 if logs.dtype == torch.float32 else -100))
        return logs

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return grad * ctx.saved_tensors[0]


@lru_cache(maxsize=256)
def _splits(totals: range, sensors: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return [totals, splits, 4]: what to multiply log γ, log γ′, γ + γ′ and 1 by for a half's log.

    Each count is taken as Poisson. That keeps both halves under 1, and costs a constant factor.
    """
    total = np.array(totals)[:, None]
    first = np.arange(total.max() + 1) + 0 * total
    second = (total - first).clip(0)
    constant = total * math.log(sensors) - gammaln(first + 1) - gammaln(second + 1)
    columns = [first, second, 0 * first - sensors, np.where(first <= total, constant, -1e6)]
    return torch.as_tensor(np.stack(columns, -1), dtype=dtype, device=device)


def has_halves(fleet: Fleet, num_messages: int) -> bool:
    """Say whether ``halved_moments`` applies, and is the quicker way."""
    plain = fleet.groups == 1 and not fleet.failure_prob
    return plain and num_messages == 4 and fleet.sensors >= LEAST_SENSORS


def halved_moments(
    law: MessageLaw, sensors: int, independent_bits: bool, negligible: float
) -> Tensor:
    """Return the moments, up to a factor, for one group with four messages.

    Nodes at which a run of totals has a log probability below ``negligible`` are skipped.
    """
    probs = law.probs[0]
    if independent_bits:
        ones = bit_means(probs)
        probs = torch.stack([1 - ones, ones], 2)
    pairs = probs.reshape(-1, 2, 2).permute(1, 2, 0).clamp_min(LEAST_PROB)
    shares = pairs.sum(1, keepdim=True)
    features = torch.cat([pairs.log(), shares, torch.ones_like(shares)], 1)
    terms = powers(law)

    def product(left: range, right: range, nodes: Tensor) -> Tensor:
        sides = zip((left, right), features.index_select(2, nodes), strict=True)
        halves = [_Exp.apply(_splits(t, sensors, f.dtype, f.device) @ f) for t, f in sides]
        short, long = sorted(halves, key=lambda half: half.shape[1])
        weighted = short[:, None] * terms.index_select(1, nodes)[:, None]
        sums = (weighted.flatten(1, 2) @ long.mT).unflatten(1, (len(terms), -1))
        return sums.transpose(0, 1).flatten(1)

    if independent_bits:
        whole = range(sensors, sensors + 1)
        return product(whole, whole, torch.arange(len(law.nodes), device=probs.device)).T
    with torch.no_grad():
        totals = _splits(range(sensors, sensors + 1), sensors, probs.dtype, probs.device)[0]
        likely = totals[:, :2] @ shares[:, 0].log() + (totals[:, 3:] - totals[0, 3]) > negligible
    parts = []
    for start in range(0, sensors + 1, RUN):
        left = range(start, min(start + RUN, sensors + 1))
        right = range(sensors - left.start, sensors - left.stop, -1)
        parts.append(product(left, right, likely[left.start : left.stop].any(0).nonzero()[:, 0]))
    return torch.cat(parts, 1).T

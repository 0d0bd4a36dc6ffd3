"""The moments m_j(c) = E[θ^j p(c | θ)], from which every loss and MSE follows."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from distest_cli.theory.counts import Outcomes
from distest_cli.theory.law import MessageLaw

BLOCK = 32  # nodes that share one list of count vectors
TILE = 1 << 17  # matrix entries made at once: about what a core's cache holds
NEGLIGIBLE = -36.0  # log probability

Tile = tuple[slice | Tensor, slice]


def _tiles(
    counts: Tensor, log_weight: Tensor, log_probs: Tensor, negligible: float | None
) -> Iterator[Tile]:
    """Yield (rows, nodes) pieces that cover every entry of the matrix above ``negligible``.

    Within a block of nodes, log p(c | θ) is at most c · max log γ, so one product with the
    block's maxima finds every row that matters there.
    """
    size = len(log_probs)
    if negligible is None or len(counts) * size <= 2 * TILE:
        step = max(1, TILE // size)
        for start in range(0, len(counts), step):
            yield slice(start, start + step), slice(None)
        return
    for start in range(0, size, BLOCK):
        nodes = slice(start, start + BLOCK)
        ceiling = torch.addmv(log_weight, counts, log_probs[nodes].amax(0))
        for rows in (ceiling > negligible).nonzero()[:, 0].split(TILE // BLOCK):
            yield rows, nodes


class _Moments(torch.autograd.Function):
    """exp(counts @ log_probs.T + log_weight) @ powers, tile by tile, with its gradient."""

    @staticmethod
    def forward(
        ctx: Any,
        log_probs: Tensor,
        powers: Tensor,
        counts: Tensor,
        log_weight: Tensor,
        negligible: float | None,
    ) -> Tensor:
        total = powers.new_zeros(len(counts), powers.shape[1])
        # Denormal numbers are very slow, so entries are held above them.
        floor = -50 if log_probs.dtype == torch.float32 else -200
        ctx.tiles, ctx.powers, ctx.shape = [], powers, log_probs.shape
        for rows, nodes in _tiles(counts, log_weight, log_probs, negligible):
            part = counts[rows]
            p = torch.addmm(log_weight[rows, None], part, log_probs[nodes].T)
            total[rows] += p.clamp_min_(floor).exp_() @ powers[nodes]
            if ctx.needs_input_grad[0]:
                ctx.tiles.append((rows, nodes, part, p))
        return total

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None, None]:
        total = grad.new_zeros(ctx.shape)
        for rows, nodes, part, p in ctx.tiles:
            total[nodes] += (part.T @ (grad[rows] @ ctx.powers[nodes].T).mul_(p)).T
        return total, None, None, None, None


def moments(
    outcomes: Outcomes, law: MessageLaw, order: int = 2, negligible: float | None = NEGLIGIBLE
) -> Tensor:
    """Return m_0 to m_order as [counts, order + 1], differentiable in ``law.probs``.

    Entries of log p(c | θ) below ``negligible`` may be skipped; None computes them all.
    """
    powers = torch.stack([law.weights * law.nodes**j for j in range(order + 1)], 1)
    counts = outcomes.counts.flatten(1)
    return _Moments.apply(law.log_probs(), powers, counts, outcomes.log_weight, negligible)

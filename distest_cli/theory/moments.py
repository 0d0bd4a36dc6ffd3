"""The moments m_j(c) = E[θ^j p(c | θ)], from which every loss and MSE follows."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from distest_cli.base.devices import floored_exp, is_remote, tensor_like
from distest_cli.theory.counts import Fleet, Outcomes, list_outcomes
from distest_cli.theory.law import MessageLaw

BLOCK = 8  # the fewest nodes that share one list of count vectors
NESTED = 4  # blocks that are first searched as one, to shorten the search in each
TILE = 1 << 17  # matrix entries made at once: about what a core's cache holds
REMOTE_TILE = 1 << 24  # and on a GPU, where every tile costs a launch
DENSE_NODES = 512  # up to which finding the negligible entries of a sample costs more than it saves
NEGLIGIBLE = -36.0  # log probability

Tile = tuple[Tensor | None, slice]


def _tiles(table: Tensor, log_probs: Tensor, negligible: float | None) -> Iterator[Tile]:
    """Yield (count vectors, nodes) pieces that cover every entry above ``negligible``.

    Within a block of nodes, log p(c | θ) is at most c · max log γ, so one product with the
    block's maxima finds every count vector that matters there. None stands for all of them.
    """
    size, rows = len(log_probs), table.shape[1]
    if negligible is None or rows * size <= 2 * TILE or is_remote(table):
        step = max(BLOCK, (REMOTE_TILE if is_remote(table) else TILE) // rows)
        yield from ((None, slice(start, start + step)) for start in range(0, size, step))
        return
    step = max(BLOCK, min(size // 64, 32))
    for outer in range(0, size, NESTED * step):
        end = min(outer + NESTED * step, size)
        near = _above(negligible, log_probs[outer:end], table)
        part = _columns(table, near)
        for start in range(outer, end, step):
            nodes = slice(start, start + step)
            yield near[_above(negligible, log_probs[nodes], part)], nodes


def _above(negligible: float, log_probs: Tensor, table: Tensor) -> Tensor:
    return ((log_probs.amax(0, keepdim=True) @ table)[0] > negligible).nonzero()[:, 0]


def likely(outcomes: Outcomes, law: MessageLaw, negligible: float) -> Tensor:
    """Return the rows of ``outcomes`` whose log probability may pass ``negligible`` at a node."""
    log_probs = pad(law.log_probs().detach(), (0, 1), value=1.0)[law.points[:, 0].argsort()]
    tops = max_pool1d(log_probs.T, 2 * BLOCK, ceil_mode=True).T
    return ((tops @ outcomes.table).amax(0) > negligible).nonzero()[:, 0]


class _Moments(torch.autograd.Function):
    """terms @ exp(log_probs @ table), tile by tile, with its gradient.

    Count vectors run along the last axis, which makes these thin products much faster.
    """

    @staticmethod
    def forward(
        ctx: Any, log_probs: Tensor, terms: Tensor, table: Tensor, negligible: float | None
    ) -> Tensor:
        total = terms.new_zeros(len(terms), table.shape[1])
        floor = -50 if log_probs.dtype == torch.float32 else -200
        ctx.tiles, ctx.terms, ctx.shape = [], terms, log_probs.shape
        for rows, nodes in _tiles(table, log_probs, negligible):
            part = _columns(table, rows)
            p = floored_exp(log_probs[nodes] @ part, floor).to(terms.dtype)
            if rows is None:
                total.addmm_(terms[:, nodes], p)
            else:
                total.scatter_add_(1, rows.expand(len(total), -1), terms[:, nodes] @ p)
            if ctx.needs_input_grad[0]:
                ctx.tiles.append((rows, nodes, part, p))
        return total

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None]:
        total, grad = grad.new_empty(ctx.shape), grad.contiguous()
        for rows, nodes, part, p in ctx.tiles:
            total[nodes] = (ctx.terms[:, nodes].T @ _columns(grad, rows)).mul_(p) @ part.T
        return total, None, None, None


def _columns(matrix: Tensor, rows: Tensor | None) -> Tensor:
    return matrix if rows is None else matrix.gather(1, rows.expand(len(matrix), -1))


def powers(law: MessageLaw, fourth: bool = False) -> Tensor:
    """Return [terms, N]: the weights times 1, each component of θ, and |θ|².

    With ``fourth``, the products of those in pairs. The first of the products are those terms.
    """
    points = law.points.T
    terms = torch.cat([torch.ones_like(points[:1]), points, points.square().sum(0, keepdim=True)])
    if fourth:
        first, second = torch.triu_indices(len(terms), len(terms), device=terms.device)
        terms = terms[first] * terms[second]
    return law.weights * terms


def weighted_sums(
    outcomes: Outcomes,
    law: MessageLaw,
    terms: Tensor,
    negligible: float | None = NEGLIGIBLE,
    sizes: list[int] | None = None,
) -> Tensor:
    """Return Σ_θ p(c | θ) terms[:, θ] as [counts, terms], differentiable in ``law.probs``.

    Entries of log p(c | θ) below ``negligible`` may be skipped; None computes them all. The
    exponentials are taken in the precision of ``outcomes``, and summed in that of ``terms``.
    ``sizes`` are the groups' totals, if no sensor fails; knowing them shortens the products.
    """
    if slot := outcomes.slot:
        if slot.link.failure_prob or law.groups > 1:  # which give too many counts to list
            return (terms @ outcomes.likelihood(law)).T
        sent = list_outcomes(Fleet(slot.sizes[0]), 2).like(terms)
        m = weighted_sums(sent, law, terms, negligible)
        return slot.blurred(sent.counts.diff().flatten(), m)[slot.places(outcomes.counts)]
    log_probs, table = law.log_probs(), outcomes.table
    if sizes is not None:  # message 0's counts follow from the others', so they can be left out
        logs = log_probs.unflatten(1, (law.groups, -1))
        zeros = logs[..., 0] @ tensor_like(sizes, logs)
        log_probs = torch.column_stack([zeros, (logs[..., 1:] - logs[..., :1]).flatten(1)])
        table = torch.cat(
            [torch.ones_like(table[:1]), outcomes.counts[..., 1:].flatten(1).T, table[-1:]]
        )
    log_probs = pad(log_probs, (0, 1), value=1.0)  # for the log weight in the table
    return _Moments.apply(log_probs.to(table), terms, table, negligible).T


def conditional_means(outcomes: Outcomes, law: MessageLaw, values: Tensor) -> Tensor:
    """Return Σ_c p(c | θ) values[c] at each node, as [N, terms], for values [counts, terms]."""
    if outcomes.slot:
        return outcomes.likelihood(law) @ values
    log_probs, table = pad(law.log_probs(), (0, 1), value=1.0), outcomes.table
    values = pad(values, (0, 1), value=1.0)
    sums = values.new_empty(len(log_probs), values.shape[1])
    for rows, nodes in _tiles(table, log_probs, NEGLIGIBLE):
        p = floored_exp(log_probs[nodes] @ _columns(table, rows), -200)
        sums[nodes] = p @ (values if rows is None else values[rows])
    return sums[:, :-1] / sums[:, -1:]


def moments(outcomes: Outcomes, law: MessageLaw, negligible: float | None = NEGLIGIBLE) -> Tensor:
    """Return [counts, components + 2]: m_0, m_1 for each component, and m_2 summed over them.

    >>> moments(list_outcomes(Fleet(1), 2), coin()).round(decimals=3).tolist()
    [[0.5, 0.125, 0.125], [0.5, -0.125, 0.125]]
    """
    return weighted_sums(outcomes, law, powers(law), negligible)


def merged(inputs: Tensor, m: Tensor) -> tuple[Tensor, Tensor]:
    """Return the distinct rows of a fusion rule's ``inputs``, and the moments summed for each."""
    distinct, rows = inputs.round(decimals=9).unique(dim=0, return_inverse=True)
    return distinct, m.new_zeros(len(distinct), m.shape[1]).index_add_(0, rows, m)

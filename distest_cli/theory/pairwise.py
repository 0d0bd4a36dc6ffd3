"""An approximate risk that needs no counts: a sum over pairs of nodes.

Each node is placed so that distances d are in standard errors. With many sensors the risk is near

    Σ_θ w(θ) Σ_θ′ (θ − θ′)² exp(−d² / 8) Δs(θ′) / (2π √(d² + 2)),

where Δs is the length of curve that θ′ stands for. Near pairs add up to 1 / Fisher information
and far pairs to the gross errors. It is the searches' surrogate loss, and is never reported.
"""

import math
from typing import Any

import torch
from torch import Tensor

from distest_cli.base.devices import floored_exp, tensor_like
from distest_cli.theory.angles import short_way
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import powers
from distest_cli.theory.risk import error_terms

LEAST_PROB = 1e-5  # keeps the slope of a square root finite
FINE_STEP = 1.5  # standard errors between nodes up to which the sum is as good as the integral
BEND = 0.1  # the next term of −8 log(Bhattacharyya coefficient) is about BEND d⁴ / sensors
LIKENESS = 0.19  # for a vector, in place of 1/8: that makes too much of far pairs
FARTHEST = 320.0  # d² beyond which the kernel is nothing; denormal numbers are very slow


def embed(probs: Tensor, sizes: Tensor) -> Tensor:
    """Return points [..., N, D] from laws [..., groups, N, messages] and group sizes [groups]."""
    sizes = sizes[:, None, None]
    if probs.shape[-1] == 2:  # the angle keeps far nodes further apart than the chord does
        points = (
            2 * sizes.sqrt() * (probs[..., 1:] * (1 - 2 * LEAST_PROB) + LEAST_PROB).sqrt().asin()
        )
    else:
        points = 2 * sizes.sqrt() * (probs + LEAST_PROB).sqrt()
    return points.transpose(-3, -2).flatten(-2)


def _kernel(squares: Tensor, sensors: float = math.inf) -> Tensor:
    exponent = squares * (-1 / 8 - BEND / 8 / sensors * squares)
    return exponent.clamp_min(-FARTHEST / 8).exp() * (squares + 2).rsqrt()


def _squared_distances(points: Tensor) -> Tensor:
    points = points - points.detach().mean(-2, keepdim=True)
    norms, ones = points.square().sum(-1, keepdim=True), torch.ones_like(points[..., :1])
    return torch.cat([-2 * points, norms, ones], -1) @ torch.cat([points, ones, norms], -1).mT


class _Likeness(torch.autograd.Function):
    """The kernel and its gradient.

    It is written out, since on a million pairs each saved pass counts.
    """

    @staticmethod
    def forward(ctx: Any, squares: Tensor) -> Tensor:
        roots = (squares + 2).rsqrt_()
        kernel = floored_exp(squares * -LIKENESS, -30).mul_(roots)
        ctx.slope = roots.square_().mul_(-0.5).sub_(LIKENESS).mul_(kernel)
        return kernel

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return ctx.slope * grad


def vector_risk(points: Tensor, nodes: Tensor, weights: Tensor) -> Tensor:
    """Return each node's mean squared distance from the nodes that are like it, on average.

    A vector's points [N, D] make no curve, so the kernel is divided by its own sum in place of a
    length. The result ranks designs as their risks do, but is two or three times as large.
    """
    roots = MessageLaw(nodes, weights.sqrt() + 1e-9, points)  # two nodes are confused as √(w w′)
    sums = (powers(roots) @ _Likeness.apply(_squared_distances(points))).T
    return weights @ (error_terms(sums, nodes) / sums[:, 0])


def _line_sum(steps: Tensor) -> Tensor:
    """Return the pair sum on a straight line with nodes ``steps`` apart, times its information."""
    distances = steps[..., None] * tensor_like(range(1, 7), steps)
    squares = distances.square()
    return steps * (squares * _kernel(squares)).sum(-1) / math.pi


def pairwise_risk(
    points: Tensor, nodes: Tensor, weights: Tensor, sensors: float, period: float = 0.0
) -> Tensor:
    """Return the risk [...] of curves [..., N, D] on ascending ``nodes`` with ``weights``."""
    steps = (points.diff(dim=-2).square().sum(-1) + 1e-12).sqrt()
    padded = torch.cat([steps[..., :1], steps, steps[..., -1:]], -1)
    arcs = (padded[..., 1:] + padded[..., :-1]) / 2

    squares = _squared_distances(points)
    gaps = short_way(nodes[..., None] - nodes[..., None, :], period)
    costs = gaps.square() * weights[..., None] / (2 * math.pi)
    pairs = ((_kernel(squares, sensors) * costs).sum(-2) * arcs).sum(-1)

    # Nodes several standard errors apart miss the near pairs. Adding what a straight line would
    # miss lets a third as many nodes do, and a ninth as many pairs.
    coarse = steps.clamp_min(FINE_STEP)
    missed = _line_sum(tensor_like(FINE_STEP, steps)) - _line_sum(coarse)
    shares = (weights[..., 1:] + weights[..., :-1]) / 2
    return pairs + (shares * (nodes.diff() / coarse).square() * missed).sum(-1)


def nuisance_risk(points: Tensor, nodes: Tensor, weights: Tensor) -> Tensor:
    """Return what it adds [...] not to know which of the curves [..., states, N, D] is in force.

    A change of state that moves a point along its curve passes for a change of θ. This is the
    rise in the Cramér–Rao value when the state is estimated too, from a prior across the states.
    """
    states = points.shape[-3]
    along, across = (torch.gradient(points, dim=axis)[0] for axis in (-2, -3))
    theta = along.square().sum(-1) + 1e-6
    shared = (along * across).sum(-1).square() / (across.square().sum(-1) + 12 / states**2)
    spacing = torch.gradient(nodes, dim=-1)[0]
    return (weights * spacing.square() * shared / theta / (theta - shared)).sum((-2, -1))

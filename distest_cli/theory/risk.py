"""Mean squared errors from moments [counts, at least 3]."""

import math
from typing import Any

import torch
from torch import Tensor


def posterior_mean(moments: Tensor) -> Tensor:
    """Return m1 / m0 for each count vector, or 0 where it cannot occur."""
    return moments[:, 1] / moments[:, 0].clamp_min(torch.finfo(moments.dtype).tiny)


def error_terms(moments: Tensor, estimates: Tensor, power: int = 2) -> Tensor:
    """Return each count vector's share of E[(θ - F)^power]: m2 - 2 F m1 + F² m0 for squares."""
    (terms, *higher), negated = moments.T.unbind(), -estimates
    for j in range(power):  # Horner's rule
        terms = (terms * negated).add_(higher[j], alpha=math.comb(power, j + 1))
    return terms


def fusion_risk(moments: Tensor, estimates: Tensor) -> Tensor:
    """Return the MSE of the rule that gives ``estimates`` [counts].

    The total mass is 1 for a full list. Dividing by it steadies a sample and its gradient.
    """
    return error_terms(moments, estimates).sum() / moments[:, 0].sum()


class _BayesRisk(torch.autograd.Function):
    """The risk is stationary in the estimates, so its gradient is that of a fixed rule."""

    @staticmethod
    def forward(ctx: Any, moments: Tensor) -> Tensor:
        ctx.shape, ctx.estimates, ctx.mass = (
            moments.shape,
            posterior_mean(moments),
            moments[:, 0].sum(),
        )
        ctx.risk = moments[:, 2].addcmul(ctx.estimates, moments[:, 1], value=-1).sum() / ctx.mass
        return ctx.risk.clone()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        slopes = grad.new_zeros(ctx.shape[::-1])
        slopes[0], slopes[1], slopes[2] = ctx.estimates.square() - ctx.risk, -2 * ctx.estimates, 1
        return slopes.mul_(grad / ctx.mass).T


def bayes_risk(moments: Tensor) -> Tensor:
    """Return the MSE of the posterior mean, the least that any fusion rule can reach."""
    return _BayesRisk.apply(moments)

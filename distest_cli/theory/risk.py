"""Mean squared errors from moments [counts, at least 3]."""

import math

import torch
from torch import Tensor


def posterior_mean(moments: Tensor) -> Tensor:
    """Return m1 / m0 for each count vector, or 0 where it cannot occur."""
    return moments[:, 1] / moments[:, 0].clamp_min(torch.finfo(moments.dtype).tiny)


def error_terms(moments: Tensor, estimates: Tensor, power: int = 2) -> Tensor:
    """Return each count vector's share of E[(θ - F)^power]: m2 - 2 F m1 + F² m0 for squares."""
    terms = moments[:, power]
    for j in range(power):
        terms = terms + math.comb(power, j) * (-estimates) ** (power - j) * moments[:, j]
    return terms


def fusion_risk(moments: Tensor, estimates: Tensor) -> Tensor:
    """Return the MSE of the rule that gives ``estimates`` [counts].

    The total mass is 1 for a full list. Dividing by it steadies a sample and its gradient.
    """
    return error_terms(moments, estimates).sum() / moments[:, 0].sum()


def bayes_risk(moments: Tensor) -> Tensor:
    """Return the MSE of the posterior mean, the least that any fusion rule can reach.

    The risk is stationary in the estimates, so they need no gradient.
    """
    return fusion_risk(moments, posterior_mean(moments.detach()))

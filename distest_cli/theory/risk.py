"""Mean squared errors from moments [counts, components + 2]. A vector's sum its components'."""

import torch
from torch import Tensor


def posterior_mean(moments: Tensor) -> Tensor:
    """Return m1 / m0 as [counts], or [counts, components]; 0 where a count cannot occur."""
    return (moments[:, 1:-1] / moments[:, :1].clamp_min(torch.finfo(moments.dtype).tiny)).squeeze(1)


def _coefficients(estimates: Tensor) -> Tensor:
    """Return [components + 2, counts]: |θ - F|² is |F|² - 2 F · θ + |θ|²."""
    points = estimates.T if estimates.ndim > 1 else estimates[None]
    squares = points.square().sum(0, keepdim=True)
    return torch.cat([squares, -2 * points, torch.ones_like(squares)])


def error_terms(moments: Tensor, estimates: Tensor) -> Tensor:
    """Return each count vector's share of E|θ - F|²: m2 - 2 F · m1 + |F|² m0."""
    return (moments.T * _coefficients(estimates)).sum(0)


def fourth_terms(products: Tensor, estimates: Tensor) -> Tensor:
    """Return each count vector's share of E|θ - F|⁴, from the moments of the powers' products."""
    factors = _coefficients(estimates)
    first, second = torch.triu_indices(len(factors), len(factors), device=factors.device)
    return (products.T * factors[first] * factors[second] * (1 + (first != second))[:, None]).sum(0)


def fusion_risk(moments: Tensor, estimates: Tensor) -> Tensor:
    """Return the MSE of the rule that gives ``estimates``.

    The total mass is 1 for a full list. Dividing by it steadies a sample and its gradient.

    >>> m = moments(list_outcomes(Fleet(2), 2), coin())
    >>> round(fusion_risk(m, torch.zeros(3)).item(), 6)  # the prior's variance
    0.25
    """
    return (moments.T * _coefficients(estimates)).sum() / moments[:, 0].sum()


def bayes_risk(moments: Tensor) -> Tensor:
    """Return the MSE of the posterior mean, the least that any fusion rule can reach.

    It is Σ_c m2 - |m1|² / m0, the bound of Proposition III.1 in the paper.

    >>> bayes_risk(moments(list_outcomes(Fleet(2), 2), coin())).round(decimals=6).item()
    0.15
    """
    # The risk is stationary in the estimates, so its gradient is that of a fixed rule.
    return fusion_risk(moments, posterior_mean(moments.detach()))

"""The paper's method, in its order: the message law, the bound, the two losses and the schedule.

K sensors each send one of L messages, so the fusion centre sees the counts c of the messages,
which are multinomial(K, γ(θ)). Every loss is a sum over c of the moments

    m_j(c) = E[θ^j p(c | θ)],  j = 0, 1, 2,

which theory/moments.py computes. The equations cited are the binary scheme's. The parallel and
one-hot schemes differ only in L and γ: see equations (30) and (33), and (39) and (41).

docs/reproduction.md lists the misprints that are corrected here. One change is more than that:
parallel bits share a noisy reading, so we use their joint law in place of the product (31).
"""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from distest_cli.designs.paper.networks import Controller, FusionNetwork
from distest_cli.search.objective import Objective
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.risk import bayes_risk, fusion_risk


@dataclass(frozen=True)
class Samples:
    """A batch of the data set D1: true values [B], and Q readings of each, [kinds, B, Q]."""

    theta: Tensor
    readings: Tensor


class CountVectors(Protocol):
    def of_each_fleet(self, law: MessageLaw, /) -> list[Tensor]:
        """Return the moments [count vectors, 3] for each number of sensors that is trained for."""


def message_law(controller: Controller, data: Samples | Objective) -> MessageLaw:
    """Return γ(θ) = E[G(X) | θ], the probability of each message given θ: equation (14).

    With samples, γ is the mean of G over each sample's readings, equation (22). With a known law
    f of the readings, it is Σ_x G(x) f(x | θ) on a grid of x, as under equation (25).
    """
    if isinstance(data, Samples):
        gamma = controller.scheme.message_probs(controller(data.readings)).mean(2)
        weights = gamma.new_full((len(data.theta),), 1 / len(data.theta))
        return MessageLaw(data.theta, weights, gamma)
    return data.law(controller(data.source.grid.expand(data.source.kinds, -1)))


def bound(law: MessageLaw, counts: CountVectors) -> Tensor:
    """Return the least MSE that any fusion rule can reach: Proposition III.1, equation (7).

        L(γ) = E[θ²] − Σ_c m_1(c)² / m_0(c)

    It is summed as the MSE of the posterior mean m_1 / m_0, which is equal and loses fewer digits.
    A design for a range of K minimises the geometric mean of L over that range.
    """
    bounds = [bayes_risk(moments) for moments in counts.of_each_fleet(law)]
    if len(bounds) == 1:
        return bounds[0]
    return torch.stack(bounds).clamp_min(1e-12).log().mean().exp()


def controller_loss(
    controller: Controller, data: Samples | Objective, counts: CountVectors
) -> Tensor:
    """Return L(Φ), the bound at K_S sensors: equation (19), or (21) and (25) on a batch."""
    return bound(message_law(controller, data), counts)


def fusion_loss(fusion: FusionNetwork, means: Tensor, moments: Tensor) -> Tensor:
    """Return T(Φ, Ψ), the MSE at K_F sensors: equation (20), or (23) and (26) on a batch.

        T = Σ_c E[(θ − F(ū))² p(c | θ)] = Σ_c m_2(c) − 2 F(ū) m_1(c) + F(ū)² m_0(c)

    Each count vector c has a row of ``means``, its ū, and a row of ``moments`` under γ.
    """
    return fusion_risk(moments, fusion(means))


class Recipe(Protocol):
    """A way to minimise the losses, for so many steps or epochs at a time."""

    def train_controller(self, steps: int, /) -> None:
        """Minimise ``controller_loss`` over the controller."""

    def train_fusion(self, steps: int, /) -> None:
        """Minimise ``fusion_loss`` over the fusion network, with the controller fixed."""

    def adapt_controller(self, steps: int, /) -> None:
        """Minimise ``fusion_loss`` over the controller, with the fusion network fixed."""


def sequential(recipe: Recipe, steps: int) -> None:
    """Train as in Section III-D: Φ* = argmin L(Φ), and then Ψ* = argmin T(Φ*, Ψ)."""
    recipe.train_controller(steps)
    recipe.train_fusion(steps)


def alternating(recipe: Recipe, steps: int, rounds: int) -> None:
    """Train as Figure 5's comparison does: minimise T over Φ and over Ψ in turn."""
    for turn in range(rounds):
        share = len(range(turn, steps, rounds))
        recipe.adapt_controller(share)
        recipe.train_fusion(share)

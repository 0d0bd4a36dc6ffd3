"""What a design that can compute its own MSE gives to evaluation."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from torch import Tensor

from distest_cli.theory.law import MessageLaw

Rule = Callable[[Tensor], Tensor]  # from counts [rows, groups, messages] to estimates


@dataclass(frozen=True)
class Score:
    """An MSE, its standard error (0 if computed), and the variance of one squared error."""

    mse: float
    stderr: float = 0.0
    trial_variance: float = 0.0


@dataclass(frozen=True)
class CountModel:
    """The true ``law`` of one round's messages, and the fusion ``rules`` on their counts, by name.

    None stands for the best rule. ``independent`` promises that the law is a product over bits,
    and that every rule depends on the bit means alone.
    """

    law: MessageLaw
    rules: Mapping[str, Rule | None]
    independent: bool = False


class Scorer(Protocol):
    """The computation of one design's MSE in one world."""

    def scores(
        self, sensors: int, methods: Collection[str], headline: bool, rng: np.random.Generator
    ) -> dict[str, Score]:
        """Return at least those of the methods that it has. A ``headline`` is sampled longer."""

    def deployed(self, sensors: int, rng: np.random.Generator) -> Score:
        """Return the MSE of its own fusion rule, closely enough to show a quantizer's rounding."""

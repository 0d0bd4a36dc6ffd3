"""Model selection by validation: the one rule by which every design chooses among its models."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

# Standard errors that a gain must exceed. A gain that lies wholly in one block is exactly one, and
# may well be real. On five splits of 19 tables, no bar lets in designs up to 13% worse than the own
# cuts, and a bar of two misses gains of up to 68%.
SIGNIFICANCE = 0.75
VARIANCE_MARGIN = 1.3  # on a variance fitted to measured rows: the winner's errors are optimistic
Fitted = TypeVar("Fitted")


@dataclass(frozen=True)
class Validated(Generic[Fitted]):
    """A model, with its MSE on rows that it was not fitted to.

    ``errors`` is that MSE, or each block's share of it. The complexity ``penalty`` is the share of
    the MSE that the model must save to be chosen over one that has no penalty.
    """

    model: Fitted
    errors: np.ndarray | float
    penalty: float = 0.0

    @property
    def mse(self) -> float:
        return float(np.sum(self.errors))

    @property
    def penalised(self) -> float:
        return self.mse * (1 + self.penalty)

    def clearly_beats(self, other: "Validated") -> bool:
        """Say whether the gain is large beside its standard error between the blocks."""
        gains = np.subtract(other.errors, self.errors)
        error = gains.std(ddof=1) * math.sqrt(gains.size)
        return bool(other.mse - self.penalised > SIGNIFICANCE * error)


def select(
    models: Iterable[Validated[Fitted]], default: Validated[Fitted] | None = None
) -> Validated[Fitted]:
    """Return the model of least penalised MSE, or a ``default`` that none clearly beats.

    >>> from distest_cli.search.selection import Validated, select
    >>> select([Validated("line", 1.0), Validated("curve", 0.99, penalty=0.02)]).model
    'line'
    """
    if default:
        models = [each for each in models if each.clearly_beats(default)] or [default]
    return min(models, key=lambda each: each.penalised)

"""The base of the designs whose sensors look their messages up in a table."""

from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

import numpy as np
import torch

from distest_cli.base.devices import array, tensor
from distest_cli.base.settings import Settings
from distest_cli.models.design import Arrays, Design
from distest_cli.models.fusion import Fusion, LinearFusion, PosteriorFusion
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.space import Space
from distest_cli.theory.law import MessageLaw

LAW = ("nodes", "weights", "probs")
LINEAR = ("mean", "covariance", "curve")
Rule = TypeVar("Rule", bound=Fusion)


@dataclass(frozen=True)
class QuantizerDesign(Design, Generic[Rule]):
    """A design whose sensors use a ``quantizer``, and whose fusion rule is the ``posterior`` mean.

    For many measured sensors, the best linear estimate stands in for that mean.
    """

    bits: int = field(init=False)
    quantizer: Quantizer
    posterior: Rule

    def __post_init__(self) -> None:
        object.__setattr__(self, "bits", self.quantizer.scheme.bits)

    @property
    def device(self) -> torch.device:
        return self.posterior.device

    @property
    def dithers(self) -> bool:
        return not self.quantizer.edges

    @property
    def opening(self) -> Quantizer:
        return self.quantizer

    @property
    def has_posterior(self) -> bool:
        """A table of the mean true value at each pattern of messages is no posterior."""
        if not isinstance(rule := self.posterior, PosteriorFusion):
            return False
        nodes, patterns = len(rule.spread), rule.law.probs.argmax(2)
        listed = nodes == rule.law.num_messages**rule.groups
        return not (listed and patterns.unique(dim=1).shape[1] == nodes)

    @property
    def tests_fit(self) -> bool:
        return isinstance(self.posterior, PosteriorFusion)

    def own_arrays(self) -> Arrays:
        """Return what a subclass stores of its own fields."""
        return {}

    @classmethod
    def restored(cls, arrays: Arrays, **fields: Any) -> Self:
        """Return the design with those fields and ``own_arrays``, or raise ValueError."""
        return cls(**fields)

    def arrays(self) -> Arrays:
        rule = self.posterior
        arrays = {
            "quantizer.knots": np.stack(self.quantizer.knots),
            "quantizer.controls": np.stack(self.quantizer.controls),
        } | self.own_arrays()
        if isinstance(rule, LinearFusion):
            return arrays | {f"linear.{name}": array(getattr(rule, name)) for name in LINEAR}
        arrays |= {f"posterior.{name}": array(getattr(rule.law, name)) for name in LAW}
        return arrays | {
            "posterior.spread": array(rule.spread),
            "posterior.doubt": np.array([rule.tempering]),
        }

    @classmethod
    def load(
        cls, arrays: Arrays, s: Settings, scale: Space, device: torch.device, **fields: Any
    ) -> Self:
        """Return the design that ``arrays`` stored, or raise ValueError."""
        knots, controls = arrays["quantizer.knots"], arrays["quantizer.controls"]
        if not (abs(controls - 0.5) < 0.501).all():
            raise ValueError("impossible probabilities")
        quantizer = Quantizer(Scheme(s.scheme, s.bits), list(knots), list(controls))
        rule: Fusion
        if "linear.mean" in arrays:
            rule = LinearFusion(s.k_f, *(tensor(arrays[f"linear.{x}"], device) for x in LINEAR))
        else:
            nodes, weights, probs, spread = (
                tensor(arrays[f"posterior.{x}"], device) for x in (*LAW, "spread")
            )
            rule = PosteriorFusion(
                MessageLaw(nodes, weights, probs), spread, arrays["posterior.doubt"].item()
            )
        return cls.restored(arrays, scale=scale, quantizer=quantizer, posterior=rule, **fields)

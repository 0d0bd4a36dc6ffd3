"""Fitting to a long table, or for more sensors than were measured: independence is assumed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from distest_cli.base.devices import tensor
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.sources.calibration.axis import Axis, pooled_source
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.prior import Scale
from distest_cli.training.objective import Objective, Risk
from distest_cli.training.optimisers import Loss


@dataclass(frozen=True)
class SharedLaw:
    """All sensors share one measured law.

    That law is known only roughly at a true value that was not measured, so many sensors are
    worth no more than 1 / ``doubt``. The quantizer is designed for that smaller number.
    """

    rows: Rows
    axes: list[Axis]
    scheme: Scheme
    scale: Scale
    sensors: int
    doubt: float
    device: torch.device

    @cached_property
    def _objective(self) -> Objective:
        source = pooled_source(self.rows, self.axes[0], self.scale, self.device)
        worth = max(len(self.axes), round(self.sensors / (1 + self.doubt * self.sensors)))
        return Objective(
            source, self.scheme, (worth,), most_listed=1000, draws=512, negligible=None
        )

    def loss(self, rng: np.random.Generator) -> Loss:
        objective = replace(self._objective, source=self._objective.source.single_precision())
        return Risk(objective, len(self.axes), rng)

    def fusion(self, quantizer: Quantizer, rng: np.random.Generator) -> PosteriorFusion:
        law = self._objective.law(tensor(np.stack(quantizer.controls), self.device))
        # A message that no training row gave is rare, not impossible.
        law = law.flipped(min(0.01, 1 / len(self.rows)))
        return PosteriorFusion(law, torch.zeros_like(law.nodes), self.doubt)

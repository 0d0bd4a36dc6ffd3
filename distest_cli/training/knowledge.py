"""What training knows of a simulated world, applied to finished quantizers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import CPU, array, tensor, tensor_like
from distest_cli.base.errors import DistestError
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.mse import score_rules
from distest_cli.models import baselines
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.prior import Prior
from distest_cli.sources.reduction import reduce_knowledge
from distest_cli.sources.world import World
from distest_cli.theory.law import MessageLaw
from distest_cli.training.objective import Objective

NODES_A_STATE = 512


@dataclass(frozen=True)
class Knowledge:
    """``exact`` says that the worlds themselves are known, and not only samples of them."""

    worlds: list[tuple[float, World]]
    exact: bool
    objective: Objective
    seed: int

    @classmethod
    def of(cls, s: Settings, device: torch.device) -> Self:
        worlds = World.mixture(s.expected)
        objective = Objective.of(s, reduce_knowledge(worlds, s.sampling, device))
        return cls(worlds, s.knowledge == "model", objective, s.seed)

    @property
    def prior(self) -> Prior:
        return self.worlds[0][1].prior

    @property
    def knots(self) -> np.ndarray:
        return self.prior.scale.to_user(array(self.objective.source.grid))

    def tabulate(self, controls: Tensor) -> Quantizer:
        if not controls.isfinite().all():
            raise DistestError("the controller became non-finite; try a lower learning_rate")
        return Quantizer(self.objective.scheme, [self.knots] * len(controls), list(array(controls)))

    def law(self, quantizer: Quantizer) -> MessageLaw:
        source = self.objective.source
        if not self.exact:
            objective = (
                self.objective.on_nodes(NODES_A_STATE) if source.states > 1 else self.objective
            )
            probs = tensor_like(quantizer(self.knots), source.grid)
            return objective.law(quantizer.scheme.from_messages(probs))
        worlds, device = self.worlds, source.grid.device
        if len(worlds) == 1:
            return worlds[0][1].fine_law(quantizer, 2 * max(self.objective.sensors), device)
        laws = [(share, world.law(quantizer, NODES_A_STATE, device)) for share, world in worlds]
        return MessageLaw(
            torch.cat([law.nodes for _, law in laws]),
            torch.cat([share * law.weights for share, law in laws]),
            torch.cat([law.probs for _, law in laws], 1),
        )

    def posterior(self, quantizer: Quantizer) -> PosteriorFusion:
        law = self.law(quantizer)
        width = 2 * self.objective.source.states / len(law.nodes)
        return PosteriorFusion(law, torch.full_like(law.nodes, width**2 / 12))

    def log_risk(self, quantizer: Quantizer) -> float:
        """Return the objective on the finest nodes known, with two standard errors added."""
        law, rng, total = self.law(quantizer), stream(self.seed, "judging"), 0.0
        for fleet in self.objective.fleets(law.groups):
            score = score_rules(law, fleet, {"": None}, rng, law.has_independent_bits())[""]
            total += math.log(score.mse + 2 * score.stderr + 1e-300)
        return total

    def baselines(self) -> list[Quantizer]:
        """Return the sine and the threshold, sent on the scheme's first and last message."""
        scheme, step = self.objective.scheme, baselines.threshold(self.prior)
        quantizers = []
        for knots, response in ((self.knots, baselines.sine(self.prior)), (step.knots[0], step)):
            probs = np.zeros((len(knots), scheme.levels))
            probs[:, [0, -1]] = response(knots)[0]
            quantizers.append(
                Quantizer(scheme, [knots], [array(scheme.from_messages(tensor(probs, CPU)))])
            )
        return quantizers

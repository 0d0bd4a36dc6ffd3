"""What training knows of a simulated world, applied to finished quantizers."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import CPU, array, tensor, tensor_like
from distest_cli.base.errors import DistestError
from distest_cli.base.seeds import stream
from distest_cli.base.settings import KnowledgeName, Settings
from distest_cli.evaluation.mse import score_rules
from distest_cli.models import baselines
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.sources.prior import Histogram, Prior
from distest_cli.sources.reduction import reduce_knowledge
from distest_cli.sources.smoothing import smoothed
from distest_cli.sources.world import World
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.training.objective import Objective

JUDGING: dict[str, Any] = {"precision": 0.003, "batch": 3072}  # most contests are not close
NODES_A_STATE = 512  # over a range of SNRs; fusion's cost grows with the nodes of all the states


@dataclass(frozen=True)
class Knowledge:
    """``worlds`` are the true ones, and ``kind`` says how much of them may be used."""

    worlds: list[tuple[float, World]]
    kind: KnowledgeName
    objective: Objective
    seed: int

    @classmethod
    def of(cls, s: Settings, device: torch.device) -> Self:
        worlds = World.mixture(s.expected)
        source = reduce_knowledge(worlds, s.sampling, device)
        if s.knowledge == "samples" and s.quantizer == "table":
            source = smoothed(source)
        return cls(worlds, s.knowledge, Objective.of(s, source), s.seed)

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

    @property
    def knows_noise(self) -> bool:
        return self.kind != "samples" or self.objective.source.noiseless

    @property
    def least_noise(self) -> float:
        """The least standard deviation of the noise, as far as training can tell."""
        if self.knows_noise:
            return min(world.noise.sigma for _, world in self.worlds)
        return self.objective.source.spread()

    def of_edges(self, groups: list[Edges]) -> Quantizer:
        """Return the quantizer, in the user's units, of edges on the unit scale."""
        mapped = [edges.mapped(self.prior.scale.to_user) for edges in groups]
        return Quantizer.of_edges(self.objective.scheme, mapped, self.knots[0], self.knots[-1])

    def _sampled_law(self, quantizer: Quantizer) -> MessageLaw:
        """Return the law on the reduced source, whose grid points stand for cells of readings."""
        source, knots = self.objective.source, self.knots
        objective = self.objective.on_nodes(NODES_A_STATE) if source.states > 1 else self.objective
        if quantizer.edges:
            step, levels = knots[1] - knots[0], quantizer.scheme.levels
            probs = np.stack(
                [
                    e.probs(knots, levels, lambda gap: (gap / step + 0.5).clip(0, 1), step / 2)
                    for e in quantizer.edges
                ]
            )
            objective = replace(objective, scheme=Scheme("onehot", quantizer.scheme.bits))
        else:
            probs = quantizer(knots)
        return objective.law(objective.scheme.from_messages(tensor_like(probs, source.grid)))

    def law(self, quantizer: Quantizer) -> MessageLaw:
        source = self.objective.source
        worlds, device = self.worlds, source.grid.device
        if self.kind != "model":
            if not (quantizer.edges and self.knows_noise):
                return self._sampled_law(quantizer)
            # Edges can be finer than the source's grid. A cell that no sample fell in is rare,
            # not impossible.
            shares = array(source.weights.view(source.states, -1).sum(0))
            prior = Histogram(self.prior.settings, shares + shares[shares > 0].min() / 100)
            worlds = [(share, replace(world, prior=prior)) for share, world in worlds]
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
        states = self.objective.source.states
        # Between noiseless edges, pairs of nodes already hold the variance of their cells.
        paired = quantizer.edges and self.objective.source.noiseless
        width = 0 if paired else 2 * states / len(law.nodes)
        return PosteriorFusion(law, torch.full_like(law.nodes, width**2 / 12))

    def risk(self, quantizer: Quantizer) -> float:
        """Return the objective on the finest nodes known, with a standard error added."""
        law, rng, logs = self.law(quantizer), stream(self.seed, "judging"), []
        independent = law.has_independent_bits()
        for fleet in self.objective.fleets(law.groups):
            score = score_rules(law, fleet, {"": None}, rng, independent, **JUDGING)[""]
            logs.append(math.log(score.mse + score.stderr + 1e-300))
        return math.exp(np.mean(logs))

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

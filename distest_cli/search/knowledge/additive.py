"""What training knows of additive noise: samples, samples and the noise, or the whole model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.settings import Settings
from distest_cli.models import baselines
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.objective import Objective
from distest_cli.sources.additive import NODES_A_STATE, AdditiveWorld
from distest_cli.sources.lattice import centres
from distest_cli.sources.prior import Histogram, Prior
from distest_cli.sources.reduction import draw_samples, measured, reduce_knowledge, smoothed
from distest_cli.theory.law import MessageLaw

LEAST_STEPS = 5  # of the grid in a standard deviation; with fewer, it widens the noise by over 0.5%
PARTS = 16  # of a grid's cell, over which a table with other knots is averaged


class AdditiveKnowledge(Knowledge):
    """What training knows of additive noise.

    ``worlds`` are the true ones, and ``kind`` says how much of them may be used.
    """

    prior: Prior
    world: AdditiveWorld

    def __init__(self, s: Settings, device: torch.device, smooth: bool = False) -> None:
        """If ``smooth``, neighbouring nodes share their samples."""
        self.worlds, self.kind, self.seed = AdditiveWorld.mixture(s.expected), s.knowledge, s.seed
        source = reduce_knowledge(self.worlds, s, device)
        if s.knowledge == "samples" and smooth:
            source = smoothed(source)
        self.world = self.worlds[0][1]
        self.prior, self.edge_objective = self.world.prior, Objective.of(s, source)
        self.knots = np.tile(self.prior.scale.to_user(array(source.grid)), (source.kinds, 1))
        self.knows_noise = self.kind != "samples" or source.noiseless
        quietest = min(noise.sigma for _, world in self.worlds for noise in world.noises)
        if not self.knows_noise and quietest < LEAST_STEPS * float(source.grid[1] - source.grid[0]):
            states = enumerate(self.worlds)
            self.worlds = [(p, measured(s, world, n)) for n, (p, world) in states]
            self.knows_noise = True

    @property
    def least_noise(self) -> float:
        if self.knows_noise:
            return min(noise.sigma for _, world in self.worlds for noise in world.noises)
        return super().least_noise

    def edge_readings(self, kind: int, positions: np.ndarray) -> np.ndarray:
        return self.prior.scale.to_user(positions)

    def samples(self, s: Settings) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        return draw_samples(s, self.world)

    def _sampled_law(self, quantizer: Quantizer, size: int) -> MessageLaw:
        """Return the law on the reduced source, whose grid points stand for cells of readings."""
        source, knots = self.objective.source, self.knots[0]
        objective = self.objective.on_nodes(size) if size else self.objective
        objective = replace(objective, link=objective.link.before_channel)
        quantizer = quantizer.tiled(math.lcm(quantizer.groups, self.kinds))
        step, num_messages = knots[1] - knots[0], quantizer.num_messages
        if quantizer.edges:
            probs = np.stack(
                [
                    e.probs(
                        knots, num_messages, lambda gap: (gap / step + 0.5).clip(0, 1), step / 2
                    )
                    for e in quantizer.edges
                ]
            )
            objective = replace(objective, scheme=Scheme("onehot", quantizer.scheme.bits))
        elif all(
            len(x) == len(knots) and np.abs(x - knots).max() < step / 100 for x in quantizer.knots
        ):
            probs = quantizer(knots)
        else:
            probs = quantizer(knots[:, None] + step / 2 * centres(PARTS)).mean(2)
        return objective.law(objective.scheme.from_messages(tensor_like(probs, source.grid)))

    @cached_property
    def believed(self) -> list[tuple[float, AdditiveWorld]]:
        """The worlds with the prior as it is known. A cell with no sample is rare, not empty."""
        if self.kind == "model":
            return self.worlds
        source = self.objective.source
        shares = array(source.weights.view(source.states, -1).sum(0))
        prior = Histogram(self.prior.settings, shares + shares[shares > 0].min() / 100)
        return [(share, replace(world, prior=prior)) for share, world in self.worlds]

    def law(self, quantizer: Quantizer, size: int = 0) -> MessageLaw:
        source = self.objective.source
        if source.states > 1:
            least, sensors = NODES_A_STATE[0], 2 * max(self.objective.sensors)
            quietest = self.worlds[-1][1]
            size = quietest.nodes_a_state(sensors) if source.shifted else min(size or least, least)
        if self.kind != "model" and not (quantizer.edges and self.knows_noise):
            return self._sampled_law(quantizer, size)
        worlds, device = self.believed, source.grid.device  # edges can be finer than the grid
        if not size:
            return worlds[0][1].fine_law(quantizer, 2 * max(self.objective.sensors), device)
        return MessageLaw.mixed((p, world.law(quantizer, size, device)) for p, world in worlds)

    def posterior(self, quantizer: Quantizer, size: int = 0) -> PosteriorFusion:
        law = self.law(quantizer, size)
        states = self.objective.source.states
        # Between noiseless edges, pairs of nodes already hold the variance of their cells.
        paired = quantizer.edges and self.objective.source.noiseless
        width = 0 if paired else 2 * states / len(law.nodes)
        return PosteriorFusion(law, torch.full_like(law.nodes, width**2 / 12))

    def plain(self) -> list[Quantizer]:
        ones = baselines.sine(self.prior)(self.knots[0])[..., 1:]
        sine = Quantizer(baselines.BINARY, [self.knots[0]], list(ones))
        return [sine, baselines.threshold(self.prior)]

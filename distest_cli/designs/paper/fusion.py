"""The fusion network, trained full-batch behind a controller."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from distest_cli.base.seeds import stream
from distest_cli.designs.paper.controller import Controller, minimise
from distest_cli.models.fusion import NetworkFusion, fusion_inputs
from distest_cli.models.network import Network
from distest_cli.search.checkpoint import State
from distest_cli.search.objective import Risk
from distest_cli.search.optimisers import lbfgs
from distest_cli.theory.counts import Fleet
from distest_cli.theory.moments import merged
from distest_cli.theory.risk import bayes_risk, fusion_risk, posterior_mean

FUSION_DRAWS = 8192  # count vectors to regress on, where they cannot be listed


@dataclass(frozen=True)
class FusionTrainer:
    """The fusion network behind a controller, at K_F sensors."""

    controller: Controller

    @property
    def fleet(self) -> Fleet:
        objective = self.controller.objective
        return Fleet(self.controller.settings.k_f, objective.source.kinds, objective.failure_prob)

    @property
    def network(self) -> Network:
        objective, shape = self.controller.objective, self.controller.settings.network
        components = objective.source.points.shape[1]
        return Network.fusion(objective.scheme, shape, self.fleet.groups, components)

    def rule(self, weights: Tensor) -> NetworkFusion:
        objective = self.controller.objective
        mean = (objective.source.weights @ objective.source.points).squeeze().tolist()
        return NetworkFusion(objective.scheme, self.network, weights, mean)

    def _risk(self, draws: int, rng: np.random.Generator) -> Risk:
        objective = replace(self.controller.objective, sensors=(self.fleet.sensors,), draws=draws)
        return Risk(objective, self.fleet.groups, rng, steps=1)

    def descend(self, controller: Tensor, start: Tensor | None, steps: int, name: str) -> State:
        """With the controller fixed the moments are fixed: this is a weighted regression."""
        objective, rng = self.controller.objective, stream(self.controller.settings.seed, name)
        law = objective.law(self.controller.controls(controller))
        outcomes, m = self._risk(FUSION_DRAWS, rng).moments(law, self.fleet)
        kept = (m[:, 0] > 1e-9 * m[:, 0].sum()) & (outcomes.counts.sum((1, 2)) > 0)
        inputs = fusion_inputs(objective.scheme, outcomes.counts[kept], self.fleet.groups)
        inputs, m = merged(inputs, m[kept])
        share, targets, floor = m[:, 0] / m[:, 0].sum(), posterior_mean(m), bayes_risk(m)
        network, targets = self.network, targets.view(len(inputs), -1)

        def loss(weights: Tensor) -> Tensor:
            return floor + share @ (network(weights, inputs).tanh() - targets).square().sum(1)

        if start is None:
            logits = targets.clamp(-0.995, 0.995).atanh()
            starts = [network.fitted_weights(inputs, logits, share, rng) for _ in range(8)]
            start = min(starts, key=lambda weights: float(loss(weights)))
        return lbfgs(loss, start, steps, "fusion")

    def adapt_controller(self, start: Tensor, fusion: Tensor, steps: int, name: str) -> State:
        """Minimise the fusion loss over the controller, recording the controller's own loss."""
        controller, rule = self.controller, self.rule(fusion)
        rng = stream(controller.settings.seed, name)
        risk = self._risk(controller.objective.draws, rng)
        own = Risk(controller.objective, self.fleet.groups, rng)

        def loss(weights: Tensor) -> Tensor:
            law = controller.objective.law(controller.controls(weights))
            outcomes, m = risk.moments(law, self.fleet)
            return fusion_risk(m, rule(outcomes.counts))

        return minimise(loss, risk, start, steps, lambda weights: own(controller.controls(weights)))

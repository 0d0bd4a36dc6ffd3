"""recipe=fast: the paper's networks and losses, full-batch on the reduced source."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.models.fusion import NetworkFusion, fusion_inputs
from distest_cli.models.network import Network
from distest_cli.theory.counts import Fleet
from distest_cli.theory.risk import bayes_risk, fusion_risk, posterior_mean
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.objective import Objective, Risk
from distest_cli.training.optimisers import Loss, adam, lbfgs
from distest_cli.training.schedule import Trained, turns

SCREEN_SHARE = 0.1  # of the steps, spent on each start
FUSION_DRAWS = 8192
SAMPLED_RATE = 0.003


def network_objective(objective: Objective, k_f: int) -> Objective:
    """Return the objective on as few nodes as resolve a design that does not fold."""
    length = math.pi * (objective.scheme.levels - 1) * math.sqrt(max(*objective.sensors, k_f))
    low, high = objective.source.span()
    return objective.on_nodes(max(128, 2 ** math.ceil(math.log2(3 * length / (high - low)))))


@dataclass(frozen=True)
class Controller:
    """The controller network on a source's grid."""

    settings: Settings
    objective: Objective

    @property
    def network(self) -> Network:
        return Network.controller(self.objective.scheme, self.settings.network)

    def controls(self, weights: Tensor) -> Tensor:
        logits = self.network(weights, self.objective.source.grid[:, None])
        return self.objective.scheme.from_logits(logits)[None]

    def start(self, restart: int) -> Tensor:
        """Return weights under which the messages take turns, in order, as the reading rises.

        Random starts often end in poor optima. The logits here are straight lines, which favour
        no particular curve, and they steepen with each restart.
        """
        source, scheme = self.objective.source, self.objective.scheme
        low, high = source.span()
        position = ((source.grid - low) / (high - low))[:, None]
        index = torch.arange(scheme.controls, device=position.device)
        slope = 6 * 1.5 ** (restart % 4)
        if scheme.bitwise:
            logits = slope * (position * scheme.bits - index - 0.5)
        else:
            logits = -slope / 2 * (position * (scheme.levels - 1) - index) ** 2
            logits = (logits - logits.amax(1, keepdim=True)).clamp_min(-2.5 * slope)
        rng = stream(self.settings.seed, "controller start", restart)
        importance = source.weights @ source.matrix
        return self.network.fitted_weights(source.grid[:, None], logits, importance, rng)

    def descend(self, start: Tensor, steps: int, name: str) -> State:
        risk = Risk(self.objective, 1, stream(self.settings.seed, name))
        return _minimise(lambda weights: risk(self.controls(weights)), risk, start, steps)

    def fit(self, checkpoint: Checkpoint) -> State:
        """Screen a few starts briefly, then spend the remaining steps on the best."""
        s, trials = self.settings, []
        brief = max(1, int(SCREEN_SHARE * s.steps))
        for restart in range(s.restarts):
            name = f"controller {restart}"
            trials.append(checkpoint.once(name, self.descend, self.start(restart), brief, name))
        best = min(trials, key=lambda trial: float(trial["losses"][-3:].mean()))
        rest = checkpoint.once("controller", self.descend, best["weights"], s.steps - brief, "rest")
        return rest | {"losses": torch.cat([best["losses"], rest["losses"][1:]])}


def _minimise(
    loss: Loss, risk: Risk, start: Tensor, steps: int, watch: Loss | None = None
) -> State:
    if risk.exact:
        return lbfgs(loss, start, steps, "controller", watch)
    return adam(loss, start, steps, "controller", SAMPLED_RATE)


@dataclass(frozen=True)
class _Fusion:
    """The fusion network behind a controller, at K_F sensors."""

    controller: Controller

    @property
    def fleet(self) -> Fleet:
        return Fleet(self.controller.settings.k_f, 1, self.controller.objective.failure_prob)

    def rule(self, weights: Tensor) -> NetworkFusion:
        objective = self.controller.objective
        network = Network.fusion(objective.scheme, self.controller.settings.network)
        mean = float(objective.source.weights @ objective.source.nodes)
        return NetworkFusion(objective.scheme, network, weights, mean)

    def _risk(self, draws: int, rng: np.random.Generator) -> Risk:
        objective = replace(self.controller.objective, sensors=(self.fleet.sensors,), draws=draws)
        return Risk(objective, 1, rng, steps=1)

    def descend(self, controller: Tensor, start: Tensor | None, steps: int, name: str) -> State:
        """With the controller fixed the moments are fixed: this is a weighted regression."""
        objective, rng = self.controller.objective, stream(self.controller.settings.seed, name)
        law = objective.law(self.controller.controls(controller))
        outcomes, m = self._risk(FUSION_DRAWS, rng).moments(law, self.fleet)
        kept = (m[:, 0] > 1e-9 * m[:, 0].sum()) & (outcomes.counts.sum((1, 2)) > 0)
        inputs, rows = (
            fusion_inputs(objective.scheme, outcomes.counts[kept])
            .round(decimals=9)
            .unique(dim=0, return_inverse=True)
        )
        m = m.new_zeros(len(inputs), 3).index_add_(0, rows, m[kept])
        share, targets, floor = m[:, 0] / m[:, 0].sum(), posterior_mean(m), bayes_risk(m)
        network = Network.fusion(objective.scheme, self.controller.settings.network)

        def loss(weights: Tensor) -> Tensor:
            return floor + share @ (network(weights, inputs)[:, 0].tanh() - targets).square()

        if start is None:
            logits = targets.clamp(-0.995, 0.995).atanh()[:, None]
            starts = [network.fitted_weights(inputs, logits, share, rng) for _ in range(8)]
            start = min(starts, key=lambda weights: float(loss(weights)))
        return lbfgs(loss, start, steps, "fusion")

    def adapt_controller(self, start: Tensor, fusion: Tensor, steps: int, name: str) -> State:
        """Minimise the fusion loss over the controller, recording the controller's own loss."""
        controller, rule = self.controller, self.rule(fusion)
        rng = stream(controller.settings.seed, name)
        risk, own = self._risk(controller.objective.draws, rng), Risk(controller.objective, 1, rng)

        def loss(weights: Tensor) -> Tensor:
            law = controller.objective.law(controller.controls(weights))
            outcomes, m = risk.moments(law, self.fleet)
            return fusion_risk(m, rule(outcomes.counts))

        return _minimise(
            loss, risk, start, steps, lambda weights: own(controller.controls(weights))
        )


def train_fast(settings: Settings, objective: Objective, checkpoint: Checkpoint) -> Trained:
    controller = Controller(settings, network_objective(objective, settings.k_f))
    fusion = _Fusion(controller)
    weights: dict[str, Tensor] = {}
    losses: dict[str, list[float]] = {"controller": [], "fusion": []}
    if settings.schedule == "alternating":
        weights["controller"] = controller.start(0)
        weights["fusion"] = fusion.descend(weights["controller"], None, 0, "start")["weights"]
    for turn, (stage, steps) in enumerate(turns(settings, settings.steps)):
        name = f"turn {turn}"
        if stage == "fusion":
            work = partial(fusion.descend, weights["controller"], weights.get("fusion"))
            state = checkpoint.once(name, work, steps, name)
        elif settings.schedule == "alternating":
            work = partial(fusion.adapt_controller, weights["controller"], weights["fusion"])
            state = checkpoint.once(name, work, steps, name)
        else:
            state = controller.fit(checkpoint)
        weights[stage] = state["weights"]
        losses[stage] += state["losses"][1:].tolist() or state["losses"].tolist()
    controls = controller.controls(weights["controller"])
    return Trained(controls, losses, weights["controller"], fusion.rule(weights["fusion"]))

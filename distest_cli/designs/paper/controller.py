"""The controller network, trained full-batch on the reduced source."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.models.network import Network
from distest_cli.search.checkpoint import Checkpoint, State
from distest_cli.search.halving import Candidate, Stage, successive_halving
from distest_cli.search.objective import Objective, Risk
from distest_cli.search.optimisers import Loss, adam, lbfgs

SCREEN_SHARE = 0.1  # of the steps, spent on each start
SAMPLED_RATE = 0.003  # Adam's, where the counts are sampled and L-BFGS cannot be used


def network_objective(objective: Objective, k_f: int) -> Objective:
    """Return the objective on as few nodes as resolve a design that does not fold."""
    length = math.pi * (objective.scheme.num_messages - 1) * math.sqrt(max(*objective.sensors, k_f))
    low, high = objective.source.span()
    return objective.on_nodes(max(128, 2 ** math.ceil(math.log2(3 * length / (high - low)))))


@dataclass(frozen=True)
class Controller:
    """The controller network on a source's grid. Each kind of sensor has weights of its own."""

    settings: Settings
    objective: Objective

    @property
    def network(self) -> Network:
        return Network.controller(self.objective.scheme, self.settings.network)

    def controls(self, weights: Tensor) -> Tensor:
        source = self.objective.source
        logits = [self.network(part, source.grid[:, None]) for part in weights.chunk(source.kinds)]
        return self.objective.scheme.from_logits(torch.stack(logits))

    def start(self, restart: int) -> Tensor:
        """Return weights under which the messages take turns, in order, as the reading rises.

        Random starts often end in poor optima. The logits here are straight lines, which favour
        no particular curve, and they steepen with each restart.
        """
        source, scheme = self.objective.source, self.objective.scheme
        position = source.positions()[..., None]
        index = torch.arange(scheme.controls, device=position.device)
        slope = 6 * 1.5 ** (restart % 4)
        if scheme.bitwise:
            logits = slope * (position * scheme.bits - index - 0.5)
        else:
            logits = -slope / 2 * (position * (scheme.num_messages - 1) - index) ** 2
            logits = (logits - logits.amax(2, keepdim=True)).clamp_min(-2.5 * slope)
        rng = stream(self.settings.seed, "controller start", restart)
        kinds = zip(logits, source.weights @ source.matrix, strict=True)
        inputs = source.grid[:, None]
        return torch.cat([self.network.fitted_weights(inputs, *kind, rng) for kind in kinds])

    def descend(self, start: Tensor, steps: int, name: str) -> State:
        risk = Risk(self.objective, self.objective.source.kinds, stream(self.settings.seed, name))
        return minimise(lambda weights: risk(self.controls(weights)), risk, start, steps)

    def _descend_all(self, pool: list[Candidate], stage: Stage, number: int) -> list[Candidate]:
        moved = []
        for restart, candidate in enumerate(pool):
            name = "rest" if number else f"controller {restart}"
            state = self.descend(candidate.design["weights"], stage.steps, name)
            losses = state.pop("losses")
            # The rest of a descent begins with the loss at which its trial ended.
            moved.append(
                Candidate(state, float(losses[-3:].mean()), tuple(losses[number:].tolist()))
            )
        return moved

    def fit(self, checkpoint: Checkpoint, briefly: bool = False) -> Candidate:
        """Screen a few starts, then spend the remaining steps on the best.

        If ``briefly``, only the first start is screened, and no more is done.
        """
        s = self.settings
        brief = max(1, int(SCREEN_SHARE * s.steps))
        stages = [Stage(s.restarts, brief), Stage(1, s.steps - brief)]
        stages, name = ([Stage(1, brief)], "first start") if briefly else (stages, "controller")
        pool = [Candidate({"weights": self.start(n)}, math.inf) for n in range(stages[0].kept)]
        return successive_halving(pool, stages, self._descend_all, checkpoint, name)[0]


def minimise(loss: Loss, risk: Risk, start: Tensor, steps: int, watch: Loss | None = None) -> State:
    if risk.exact:
        return lbfgs(loss, start, steps, "controller", watch)
    return adam(loss, start, steps, "controller", SAMPLED_RATE)

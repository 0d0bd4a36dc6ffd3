"""recipe=fast: the paper's networks and losses, on all the samples at once.

The samples are first reduced to a table of P(reading | θ), so a step's cost does not depend on
their number. Where the counts can be listed, the losses are exact, and L-BFGS minimises them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from distest_cli.base.devices import CPU, tensor
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.paper.method import controller_loss, fusion_loss, message_law
from distest_cli.designs.paper.networks import Controller, FusionNetwork, load_weights, weights_of
from distest_cli.designs.paper.starts import fit_logits, fitted_start
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.halving import Candidate, Stage, successive_halving
from distest_cli.search.objective import Counts, Objective
from distest_cli.search.optimisers import Closure, Losses, adam, lbfgs
from distest_cli.theory.counts import Fleet
from distest_cli.theory.moments import merged
from distest_cli.theory.reception import message_counts
from distest_cli.theory.risk import fusion_risk, posterior_mean

SCREEN_SHARE = 0.1  # of the steps, spent on each of the controller's starts
FUSION_STARTS = 8
SAMPLED_RATE = 0.003  # Adam's, where the counts are sampled and L-BFGS cannot be used
SOFT_DRAWS = 256  # count vectors a step with soft decisions, where each one is costly
FUSION_SAMPLES = 4  # steps' worth of count vectors to regress on, where they cannot be listed


def network_objective(objective: Objective, k_f: int) -> Objective:
    """Return the objective on as few nodes as resolve a design that does not fold."""
    length = math.pi * (objective.scheme.num_messages - 1) * math.sqrt(max(*objective.sensors, k_f))
    low, high = objective.source.span()
    return objective.on_nodes(max(128, 2 ** math.ceil(math.log2(3 * length / (high - low)))))


class FastRecipe:
    """Both networks in training. ``losses`` has each network's loss after each of its steps."""

    def __init__(self, s: Settings, objective: Objective, checkpoint: Checkpoint) -> None:
        self._s, self._checkpoint = s, checkpoint
        self._objective = self._searched = network_objective(objective, s.k_f)
        if s.channel.delivers == "ratios":
            self._searched = replace(self._objective, link=objective.link.before_channel)
            self._objective = replace(self._objective, draws=SOFT_DRAWS)
        source, scheme = self._objective.source, objective.scheme
        self._fleet = Fleet(s.k_f, source.kinds, objective.link)
        prior_mean = (source.weights @ source.points).tolist()
        self.controller = Controller(scheme, s.network, source.kinds).to(source.grid)
        self.fusion = FusionNetwork(scheme, s.network, source.kinds, prior_mean).to(source.grid)
        self.losses: Losses = {"controller": [], "fusion": []}
        self._turns = 0

    def _start_controller(self, restart: int) -> Candidate:
        """Set weights under which the messages take turns, in order, as the reading rises.

        Random starts often end in poor optima. The logits here are straight lines, which favour
        no particular curve, and they steepen with each restart.
        """
        source, scheme = self._objective.source, self._objective.scheme
        position = source.positions()[..., None]
        index = torch.arange(scheme.controls, device=position.device)
        slope = 6 * 1.5 ** (restart % 4)
        if scheme.bitwise:
            logits = slope * (position * scheme.bits - index - 0.5)
        else:
            logits = -slope / 2 * (position * (scheme.num_messages - 1) - index) ** 2
            logits = (logits - logits.amax(2, keepdim=True)).clamp_min(-2.5 * slope)
        rng = stream(self._s.seed, "controller start", restart)
        fit_logits(self.controller, source.grid, logits, source.weights @ source.matrix, rng)
        return Candidate({"weights": weights_of(self.controller)}, math.inf)

    def _minimise(
        self, loss: Closure, counts: Counts, steps: int, watch: Closure | None = None
    ) -> Tensor:
        if counts.exact:
            return lbfgs(loss, self.controller.parameters(), steps, "controller", watch)
        return adam(loss, self.controller.parameters(), steps, "controller", SAMPLED_RATE)

    def _descend(self, pool: list[Candidate], stage: Stage, number: int) -> list[Candidate]:
        controller, objective, moved = self.controller, self._searched, []
        for restart, candidate in enumerate(pool):
            load_weights(controller, candidate.design["weights"])
            rng = stream(self._s.seed, "rest" if number else f"controller {restart}")
            counts = Counts(objective, self._fleet.groups, rng)
            loss = partial(controller_loss, controller, objective, counts)
            losses = self._minimise(loss, counts, stage.steps)
            # The rest of a descent begins with the loss at which its trial ended.
            score, history = float(losses[-3:].mean()), tuple(losses[number:].tolist())
            moved.append(Candidate({"weights": weights_of(controller)}, score, history))
        return moved

    def search(self, steps: int, briefly: bool = False) -> list[float]:
        """Screen a few starts, spend the remaining steps on the best, and return its losses.

        If ``briefly``, only the first start is screened, and no more is done. Soft decisions
        can only be sampled, so their descent sets out from the best design for a perfect channel.
        """
        brief = max(1, int(SCREEN_SHARE * steps))
        stages, name = [Stage(self._s.restarts, brief), Stage(1, steps - brief)], "controller"
        if briefly:
            stages, name = [Stage(1, brief)], "first start"
        pool = [self._start_controller(restart) for restart in range(stages[0].kept)]
        [best] = successive_halving(pool, stages, self._descend, self._checkpoint, name)
        load_weights(self.controller, best.design["weights"])
        if self._searched is self._objective:
            return list(best.losses)
        counts = Counts(self._objective, self._fleet.groups, stream(self._s.seed, "channel"))
        loss = partial(controller_loss, self.controller, self._objective, counts)
        return self._minimise(loss, counts, brief if briefly else max(1, steps // 2)).tolist()

    def _turn(self, stage: str, module: nn.Module, work: Callable[[str], Tensor]) -> None:
        """Train one network by ``work``, which returns its losses, unless a checkpoint has them."""
        name, self._turns = f"turn {self._turns}", self._turns + 1
        state = self._checkpoint.once(
            name, lambda: {"losses": work(name), "weights": weights_of(module)}
        )
        load_weights(module, state["weights"])
        self.losses[stage] += state["losses"][1:].tolist() or state["losses"].tolist()

    def train_controller(self, steps: int) -> None:
        self._turn("controller", self.controller, lambda _: tensor(self.search(steps), CPU))

    def _counts_at_k_f(self, draws: int, rng: np.random.Generator) -> Counts:
        objective = replace(self._objective, sensors=(self._fleet.sensors,), draws=draws)
        return Counts(objective, self._fleet.groups, rng, steps=1)

    def _messages(self, counts: Tensor) -> Tensor:
        return message_counts(counts, self._s.channel, self._s.bits)

    def _regress(self, steps: int, name: str) -> Tensor:
        """With the controller fixed the moments are fixed, so this is a weighted regression."""
        fusion, rng = self.fusion, stream(self._s.seed, name)
        with torch.no_grad():
            law = message_law(self.controller, self._objective)
            counts = self._counts_at_k_f(FUSION_SAMPLES * self._objective.draws, rng)
            outcomes, m = counts.moments(law, self._fleet)
        kept = (m[:, 0] > 1e-9 * m[:, 0].sum()) & (outcomes.counts.sum((1, 2)) > 0)
        means = fusion.scheme.means(self._messages(outcomes.counts[kept]), fusion.kinds)
        means, m = merged(means, m[kept])
        loss = partial(fusion_loss, fusion, means, m)
        if not self.losses["controller"] or self._s.schedule == "sequential":
            logits = posterior_mean(m).view(len(m), -1).clamp(-0.995, 0.995).atanh()
            starts = []
            for _ in range(FUSION_STARTS):
                fitted_start(fusion, means, logits, m[:, 0], rng)
                starts.append((loss().item(), weights_of(fusion)))
            load_weights(fusion, min(starts, key=lambda start: start[0])[1])
        return lbfgs(loss, fusion.parameters(), steps, "fusion")

    def train_fusion(self, steps: int) -> None:
        self._turn("fusion", self.fusion, partial(self._regress, steps))

    def _adapt(self, steps: int, name: str) -> Tensor:
        """The losses returned are the controller's own, so that the two schedules compare."""
        controller, objective, rng = self.controller, self._objective, stream(self._s.seed, name)
        counts = self._counts_at_k_f(objective.draws, rng)
        own = Counts(objective, self._fleet.groups, rng)

        def loss() -> Tensor:
            outcomes, m = counts.moments(message_law(controller, objective), self._fleet)
            return fusion_risk(m, self.fusion.estimate(self._messages(outcomes.counts)))

        watch = partial(controller_loss, controller, objective, own)
        return self._minimise(loss, counts, steps, watch)

    def adapt_controller(self, steps: int) -> None:
        if not self._turns:
            self._start_controller(0)
            self._regress(0, "start")
        self._turn("controller", self.controller, partial(self._adapt, steps))

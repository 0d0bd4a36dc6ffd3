"""recipe=paper: minibatches of raw samples, Adam, PyTorch's default start, single precision."""

import math

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import CPU, array, tensor, tensor_like
from distest_cli.base.errors import InputError
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.paper.schedule import Networks, turns
from distest_cli.models.fusion import NetworkFusion, fusion_inputs
from distest_cli.models.network import Network
from distest_cli.models.scheme import Scheme
from distest_cli.search.checkpoint import Checkpoint, State
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.optimisers import Adam, finite
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.reduction import density_matrices
from distest_cli.theory.counts import Fleet, count_outcomes, list_outcomes
from distest_cli.theory.exponential import floored_exp
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import moments, powers
from distest_cli.theory.risk import bayes_risk, fusion_risk

MOST_ENTRIES = 100_000_000  # count vectors × batch, and readings × hidden units in a batch
MOST_KEPT = 1 << 21  # count vectors × samples, up to which their likelihoods are worked out once
PIECE = 6250  # readings passed through the controller at once, so that they stay in cache
STAGES = ("controller", "fusion")


def check_fits(s: Settings, kinds: int) -> None:
    """Refuse a batch that would not fit: this recipe never samples counts."""
    scheme = Scheme(s.scheme, s.bits)
    independent = scheme.bitwise and s.snr_db is None and not s.sensor.is_function
    most = MOST_ENTRIES // max(s.batch_size, 100)

    def fits(sensors: int) -> bool:
        return count_outcomes(Fleet(sensors, kinds), scheme.num_messages, independent) <= most

    if not fits(max(s.k_s, s.k_f)):
        largest = next(k for k in range(1, max(s.k_s, s.k_f) + 1) if not fits(k)) - 1
        raise InputError(
            f"recipe=paper lists at most {most:,} count vectors at this batch_size; "
            f"k_s and k_f up to {largest} would fit, or use recipe=fast"
        )
    units = s.readings_per_sample * s.network.controller_width * s.network.layers * s.bits
    if units * s.batch_size > 2 * MOST_ENTRIES:
        raise InputError(
            f"recipe=paper cannot hold this batch; batch_size={2 * MOST_ENTRIES // units} would fit"
        )


class _Trainer:
    def __init__(self, settings: Settings, known: Knowledge) -> None:
        objective, self.kinds = known.objective, known.kinds
        self.settings, self.objective, self.scheme = settings, objective, objective.scheme
        self.grid = objective.source.grid.float()
        theta, readings = known.samples(settings.sampling)
        self.theta = tensor_like(theta, self.grid)
        self._everyone = torch.arange(len(theta), device=self.grid.device)
        self.prior_mean = theta.mean(0).tolist()
        self.readings = None
        if settings.knowledge == "samples" or objective.source.noiseless:
            self.readings = torch.cat([tensor_like(part, self.grid) for part in readings])
        self.controller = Network.controller(self.scheme, settings.network)
        self.fusion = Network.fusion(self.scheme, settings.network, self.kinds, settings.prior.size)
        kind = (self.scheme.num_messages, objective.independent_bits)
        self.outcomes = {
            stage: list_outcomes(Fleet(k, self.kinds), *kind).like(self.grid)
            for stage, k in zip(STAGES, (settings.k_s, settings.k_f), strict=True)
        }
        self.weights, self.optimisers = {}, {}
        stages = {"controller": [self.controller] * self.kinds, "fusion": [self.fusion]}
        for stage, networks in stages.items():
            rng = stream(settings.seed, stage)
            start = np.concatenate([network.random_weights(rng) for network in networks])
            self.weights[stage] = tensor_like(start, self.grid).requires_grad_()
            self.optimisers[stage] = Adam(self.weights[stage])
        self.losses: dict[str, list[float]] = {stage: [] for stage in STAGES}
        self._inputs = fusion_inputs(self.scheme, self.outcomes["fusion"].counts, self.kinds)
        self._powers = powers(self._law(self._everyone, self.grid))
        # What the network that is not being trained gives: each sample's γ, or each estimate.
        self._fixed: dict[str, Tensor] = {}

    def controls(self, readings: Tensor) -> Tensor:
        """Return controls [kinds, ..., controls] for readings [kinds, ...]."""
        kinds = zip(self.weights["controller"].chunk(self.kinds), readings, strict=True)
        outputs = [
            self.controller(w, x) for w, own in kinds for x in own.reshape(-1, 1).split(PIECE)
        ]
        logits = torch.cat(outputs) if len(outputs) > 1 else outputs[0]
        return self.scheme.from_logits(logits).view(*readings.shape, -1)

    def on_grid(self) -> Tensor:
        return self.controls(self.grid.expand(self.kinds, -1))

    def rule(self, weights: Tensor) -> NetworkFusion:
        return NetworkFusion(self.scheme, self.fusion, weights, self.prior_mean)

    def _probs(self, rows: Tensor) -> Tensor:
        """Return γ by kind and sample: the mean over its readings (D1), or over the grid (D2)."""
        if self.readings is not None:
            readings = self.readings[rows].transpose(0, 1)
            return self.scheme.message_probs(self.controls(readings)).mean(2)
        world = AdditiveWorld.of(self.settings.expected[0])
        matrix = density_matrices(array(self.theta[rows]), array(self.grid), world)
        return tensor_like(matrix, self.grid) @ self.scheme.message_probs(self.on_grid())

    def _estimates(self) -> Tensor:
        return self.fusion(self.weights["fusion"], self._inputs).squeeze(1).tanh()

    def _law(self, rows: Tensor, probs: Tensor) -> MessageLaw:
        theta = self.theta[rows]
        return MessageLaw(theta, theta.new_full((len(rows),), 1 / len(rows)), probs)

    def _fusion_moments(self, rows: Tensor) -> Tensor:
        if "likelihoods" in self._fixed:
            return (self._powers[:, rows] @ self._fixed["likelihoods"].index_select(0, rows)).T
        law = self._law(rows, self._fixed["fusion"][:, rows])
        return moments(self.outcomes["fusion"], law, negligible=None)

    def _batch_loss(self, stage: str, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the loss to descend, and the stage's own loss."""
        if stage == "fusion":
            loss = fusion_risk(self._fusion_moments(rows), self._estimates())
            return loss, loss
        law = self._law(rows, self._probs(rows))
        m = moments(self.outcomes[stage], law, negligible=None)
        if self.settings.schedule == "sequential":
            loss = bayes_risk(m)
            return loss, loss
        own = bayes_risk(m.detach())
        if self.settings.k_s != self.settings.k_f:
            m = moments(self.outcomes["fusion"], law, negligible=None)
        return fusion_risk(m, self._fixed[stage]), own

    def _batches(self, order: np.ndarray) -> tuple[Tensor, ...]:
        return torch.from_numpy(order).to(self.grid.device).split(self.settings.batch_size)

    @torch.no_grad()
    def _fix_the_other(self, stage: str) -> dict[str, Tensor]:
        if stage == "controller":
            return {stage: self._estimates()}
        batches, table = self._everyone.split(self.settings.batch_size), self.outcomes[stage].table
        probs = torch.cat([self._probs(rows) for rows in batches], 1)
        if len(self.theta) * table.shape[1] > MOST_KEPT:
            return {stage: probs}
        logs = self._law(self._everyone, probs).log_probs() @ table[:-1] + table[-1]
        return {stage: probs, "likelihoods": floored_exp(logs, -50)}

    def epoch(self, stage: str, number: int) -> None:
        if stage not in self._fixed:
            self._fixed = self._fix_the_other(stage)
        size, shares = len(self.theta), []
        for rows in self._batches(stream(self.settings.seed, "epoch", number).permutation(size)):
            loss, own = self._batch_loss(stage, rows)
            self.optimisers[stage].step(loss, self.settings.learning_rate)
            shares.append(own.detach() * (len(rows) / size))
        self.losses[stage].append(finite(torch.stack(shares).sum(), stage))

    def state(self, stage: str) -> State:
        losses, adam = tensor(self.losses[stage], CPU), self.optimisers[stage]
        return {"weights": adam.weights, "losses": losses, "mean": adam.mean, "square": adam.square}

    def restore(self, stage: str, state: State) -> None:
        adam, self.losses[stage] = self.optimisers[stage], state["losses"].tolist()
        adam.weights.data.copy_(state["weights"])
        adam.mean, adam.square = state["mean"], state["square"]
        adam.steps = len(self.losses[stage]) * math.ceil(len(self.theta) / self.settings.batch_size)


def train_minibatch(settings: Settings, known: Knowledge, checkpoint: Checkpoint) -> Networks:
    trainer = _Trainer(settings, known)
    for stage in STAGES:
        if state := checkpoint.get(stage):
            trainer.restore(stage, state)
    epochs = [stage for stage, count in turns(settings, settings.epochs) for _ in range(count)]
    done = sum(len(losses) for losses in trainer.losses.values())
    for number in track(range(done, len(epochs)), "training", "epoch"):
        trainer.epoch(epochs[number], number)
        checkpoint.put(epochs[number], trainer.state(epochs[number]))
    controller, fusion = (trainer.weights[stage].detach().double() for stage in STAGES)
    controls = trainer.on_grid().detach().double()
    return Networks(controls, trainer.losses, controller, trainer.rule(fusion))

"""recipe=paper: the procedure of Section III-D. Adam on minibatches, in single precision."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from distest_cli.base.devices import CPU, array, tensor, tensor_like
from distest_cli.base.errors import InputError
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.paper.method import (
    Samples,
    bound,
    controller_loss,
    fusion_loss,
    message_law,
)
from distest_cli.designs.paper.networks import Controller, FusionNetwork
from distest_cli.designs.paper.starts import default_start
from distest_cli.models.quantizer import Scheme
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.search.objective import NEGLIGIBLE, Objective
from distest_cli.search.optimisers import Adam, Losses, finite
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.reduction import density_matrices
from distest_cli.theory.counts import Fleet, count_outcomes, list_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import likely, moments
from distest_cli.theory.risk import bayes_risk

# From the rows of a batch to the loss that is minimised, and the one that is recorded.
BatchLosses = Callable[[Tensor], tuple[Tensor, Tensor]]

MOST_ENTRIES = 100_000_000  # count vectors × batch, and readings × hidden units in a batch
FEW_COUNTS = 1000  # up to which looking for negligible ones costs more than it saves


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


class _BatchCounts:
    """Every count vector, but for those that no sample of a batch has a real chance to give.

    With several bits that is most of them. A GPU keeps them all, since it would wait to find them.
    """

    def __init__(self, objective: Objective, sensors: int) -> None:
        kinds, scheme = objective.source.kinds, objective.scheme
        listed = list_outcomes(
            Fleet(sensors, kinds), scheme.num_messages, objective.independent_bits
        )
        self._outcomes = listed.like(objective.source.grid)
        self._means = scheme.means(self._outcomes.counts, kinds)

    def means_and_moments(self, law: MessageLaw) -> tuple[Tensor, Tensor]:
        outcomes, means = self._outcomes, self._means
        if means.is_cpu and len(means) > FEW_COUNTS:
            kept = likely(outcomes, law, NEGLIGIBLE)
            outcomes, means = outcomes[kept], means[kept]
        return means, moments(outcomes, law, negligible=None)

    def of_each_fleet(self, law: MessageLaw) -> list[Tensor]:
        return [self.means_and_moments(law)[1]]


class LiteralRecipe:
    """Both networks in training. ``losses`` has each network's mean loss in each of its epochs."""

    def __init__(self, s: Settings, known: Knowledge, checkpoint: Checkpoint) -> None:
        self._s, self._checkpoint = s, checkpoint
        scheme, source = known.objective.scheme, known.objective.source.single_precision()
        theta, readings = known.samples(s)
        self._theta, self._readings = tensor_like(theta, source.grid), None
        if s.knowledge == "samples" or source.noiseless:
            self._readings = torch.cat([tensor_like(part, source.grid) for part in readings])

        self._objective = replace(known.objective, source=source)
        self._at_k_s, self._at_k_f = (_BatchCounts(self._objective, k) for k in (s.k_s, s.k_f))

        prior_mean = theta.reshape(len(theta), -1).mean(0).tolist()
        self.controller = Controller(scheme, s.network, known.kinds).to(source.grid)
        self.fusion = FusionNetwork(scheme, s.network, known.kinds, prior_mean).to(source.grid)
        self.losses: Losses = {}
        self._optimisers, self._epoch = {}, 0
        for stage, module in (("controller", self.controller), ("fusion", self.fusion)):
            default_start(module, stream(s.seed, stage))
            self._optimisers[stage], self.losses[stage] = Adam(module.parameters()), []
            if state := checkpoint.get(stage):
                self.losses[stage] = state.pop("losses").tolist()
                self._optimisers[stage].restore(state)

    def _batch(self, rows: Tensor) -> Samples | Objective:
        """Return these samples with their readings (D1), or with the noise's density (D2)."""
        theta, source = self._theta[rows], self._objective.source
        if self._readings is not None:
            return Samples(theta, self._readings[rows].transpose(0, 1))
        world = AdditiveWorld.of(self._s.expected[0])
        matrix = tensor_like(density_matrices(array(theta), array(source.grid), world), theta)
        weights = torch.full_like(theta, 1 / len(theta))
        source = replace(source, nodes=theta, weights=weights, matrix=matrix)
        return replace(self._objective, source=source)

    def _train(self, stage: str, epochs: int, losses: BatchLosses) -> None:
        """Take a step of Adam on each batch, in an order that is drawn anew in each epoch."""
        optimiser, size = self._optimisers[stage], len(self._theta)
        first, self._epoch = self._epoch, self._epoch + epochs
        done = sum(map(len, self.losses.values()))  # before an interruption, too
        for epoch in track(range(max(first, done), self._epoch), stage, "epoch"):
            order = torch.from_numpy(stream(self._s.seed, "epoch", epoch).permutation(size))
            shares = []
            for rows in order.to(self._theta.device).split(self._s.batch_size):
                loss, recorded = losses(rows)
                optimiser.step(loss, self._s.learning_rate)
                shares.append(recorded.detach() * (len(rows) / size))
            self.losses[stage].append(finite(torch.stack(shares).sum(), stage))
            history = {"losses": tensor(self.losses[stage], CPU)}
            self._checkpoint.put(stage, optimiser.state() | history)

    def train_controller(self, epochs: int) -> None:
        def losses(rows: Tensor) -> tuple[Tensor, Tensor]:
            loss = controller_loss(self.controller, self._batch(rows), self._at_k_s)
            return loss, loss

        self._train("controller", epochs, losses)

    def train_fusion(self, epochs: int) -> None:
        batches = torch.arange(len(self._theta), device=self._theta.device).split(
            self._s.batch_size
        )
        with torch.no_grad():  # γ* of equation (24), which stays the same from now on
            gamma = torch.cat(
                [message_law(self.controller, self._batch(x)).probs for x in batches], 1
            )

        def losses(rows: Tensor) -> tuple[Tensor, Tensor]:
            weights = gamma.new_full((len(rows),), 1 / len(rows))
            law = MessageLaw(self._theta[rows], weights, gamma[:, rows])
            loss = fusion_loss(self.fusion, *self._at_k_f.means_and_moments(law))
            return loss, loss

        self._train("fusion", epochs, losses)

    def adapt_controller(self, epochs: int) -> None:
        def losses(rows: Tensor) -> tuple[Tensor, Tensor]:
            law = message_law(self.controller, self._batch(rows))
            means, m = self._at_k_f.means_and_moments(law)
            with torch.no_grad():  # its own loss is recorded, so that the two schedules compare
                own = bayes_risk(m) if self._s.k_s == self._s.k_f else bound(law, self._at_k_s)
            return fusion_loss(self.fusion, means, m), own

        self.fusion.requires_grad_(False)
        self._train("controller", epochs, losses)
        self.fusion.requires_grad_(True)

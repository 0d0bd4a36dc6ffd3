"""The MSE of a design with feedback, from sampled histories of all its rounds.

Its rare, large errors begin with a first round that points to the wrong place. So that round's
counts are an importance sample aimed at just those (see theory/sampling.py), and the true value
that goes with them is more often drawn far from where they point. The later rounds are played
plainly. Each history then counts with its expected error under the true posterior, which varies
far less than the error itself.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, running_total, tensor_like
from distest_cli.evaluation.mse import PRECISION, Score, rule_terms, sample_until
from distest_cli.models.feedback import Link, LogLaw, relative
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.functions.world import AnyWorld
from distest_cli.theory.counts import Fleet, Outcomes
from distest_cli.theory.exponential import floored_exp
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import powers
from distest_cli.theory.sampling import SINGLE_PRECISION, Sampler, draw_counts

BATCH = 2048  # histories
REPLICA_DRAWS = 512
LEAST_NODES, MOST_NODES = 192, 6144  # of the truth: not powers of 2, so they miss fusion's nodes
MOST_ENTRIES = 1 << 24  # groups × nodes × messages, as far as the least nodes allow
WIDEST_STEP = 1.0  # standard errors between nodes; a Gaussian's moments are then right to 1e-6


def precision_for(sensors: int) -> torch.dtype:
    return torch.float32 if sensors <= SINGLE_PRECISION else torch.float64


@dataclass(frozen=True)
class Openings:
    """Sampled first rounds: their counts, their masses, and a true node for each."""

    counts: np.ndarray
    mass: Tensor
    nodes: np.ndarray

    @classmethod
    def of(
        cls, outcomes: Outcomes, truth: LogLaw, values: Tensor, rng: np.random.Generator
    ) -> Self:
        """``values`` are the nodes'. Half of the draws favour those far from the posterior mean."""
        counts, values = array(outcomes.counts), values.to(truth.prior)
        belief = truth.evidence(np.arange(counts.shape[1])[None], counts).add_(truth.prior)
        peaks = belief.amax(1, keepdim=True)
        posterior = floored_exp(belief.sub_(peaks), -50)
        total = posterior.sum(1, keepdim=True)
        posterior, log_total = posterior.div_(total), (total.log() + peaks)[:, 0]
        boost = (values - (posterior @ values)[:, None]).square_().add_(1e-12)
        boost = boost.div_((posterior * boost).sum(1, keepdim=True)).add_(1)
        totals = running_total(posterior.mul_(boost), 1)
        marks = tensor_like(1 - rng.random((len(counts), 1)), totals) * totals[:, -1:]
        nodes = torch.searchsorted(totals, marks)
        mass = (outcomes.log_weight.double() + log_total).exp() / boost.gather(1, nodes)[:, 0]
        return cls(counts, mass, array(nodes)[:, 0])


def true_law(link: Link, world: AnyWorld, sensors: int, device: torch.device) -> MessageLaw:
    """Return every group's law, on nodes that so many well-aimed sensors cannot tell far apart."""
    law = world.law(link.quantizer, LEAST_NODES, device)
    for _ in range(2):  # a step between nodes that are far too few understates what is needed
        roots = law.probs[link.timetable.opening :].sqrt().diff(dim=1).square().sum(2)
        kinds = roots.unflatten(0, (-1, link.timetable.kinds)).amax(0).mean(0)
        wanted = len(law.nodes) * float(4 * sensors * kinds.quantile(0.9)) ** 0.5 / WIDEST_STEP
        most = min(MOST_NODES, MOST_ENTRIES / law.groups / law.num_messages)
        if (size := LEAST_NODES * int(np.ceil(min(wanted, most) / LEAST_NODES))) <= len(law.nodes):
            break
        law = world.law(link.quantizer, size, device)
    return law


def suited(link: Link, kinds: int, quantizer: Quantizer | None = None) -> Link:
    """Return the link with each group of one of the world's ``kinds``, and maybe other edges."""
    timetable, groups = link.timetable.for_kinds(kinds)
    rule = replace(link.rule, law=link.rule.law.of_groups(groups))
    return Link(timetable, (quantizer or link.quantizer).of_groups(groups), rule)


class Histories:
    """Histories of a ``link`` that is used by so many sensors where ``law`` is the truth."""

    def __init__(
        self, link: Link, law: MessageLaw, sensors: int, failure: float, rng: np.random.Generator
    ) -> None:
        self._link = link = replace(link, dtype=precision_for(sensors))
        self._sensors, self._failure, self._rng, self._nodes = sensors, failure, rng, law.nodes
        self._truth, self._probs = LogLaw.of(law, link.dtype), array(law.probs)
        self._powers = powers(replace(law, weights=torch.ones_like(law.weights)), True).T
        first = slice(link.timetable.opening)
        fleet = Fleet(link.timetable.turns(sensors)[0][1].stop, first.stop, failure)
        self._sampler = Sampler(law.of_groups(first), fleet, rng, link.rule.law.of_groups(first))

    def _products(self, openings: Openings, laws: list[LogLaw]) -> tuple[list[Tensor], Tensor]:
        """Return the posterior's moments under each law, the truth first, and the estimates."""
        beliefs = [law.prior.repeat(len(openings.nodes), 1) for law in laws]

        def send(columns: slice, groups: np.ndarray) -> np.ndarray:
            counts = openings.counts
            if columns.start:
                fleet = Fleet(columns.stop - columns.start, groups.shape[1], self._failure)
                counts = draw_counts(self._probs[groups, openings.nodes[:, None]], fleet, self._rng)
            for belief, law in zip(beliefs, laws, strict=True):
                belief += law.evidence(groups, counts)
            return counts

        link = self._link
        estimates = link.rule.from_sums(link.sums(link.follow(self._sensors, send), 0))[0]
        sums = [(weights @ self._powers, peaks) for weights, peaks in map(relative, beliefs)]
        share = openings.mass / sums[0][0][:, 0]
        return [x * (share * (peaks - sums[0][1]).exp())[:, None] for x, peaks in sums], estimates

    def _terms(self, draws: int, replicas: Iterable[MessageLaw] = ()) -> list[Tensor]:
        """Return the terms of the deployed rule and of the best, under each law in turn."""
        laws = [self._truth, *(LogLaw.of(law, self._link.dtype) for law in replicas)]
        outcomes, parts = self._sampler.draw(draws), []
        for rows in self._link.pieces(draws):
            openings = Openings.of(outcomes[rows], self._truth, self._nodes, self._rng)
            products, estimates = self._products(openings, laws)
            parts.append([rule_terms(x, f) for x in products for f in (estimates, None)])
        return [torch.cat(column, 1) for column in zip(*parts, strict=True)]

    @torch.no_grad()
    def scores(self, precision: float = PRECISION, least_batches: int = 1) -> dict[str, Score]:
        scores = sample_until(lambda: self._terms(BATCH), precision, least_batches)
        return dict(zip(("posterior", "bound"), scores, strict=True))

    @torch.no_grad()
    def law_errors(self, replicas: Iterable[MessageLaw]) -> dict[str, float]:
        """Return, as a share of each MSE, how far it moves under laws as likely as the truth."""
        terms = self._terms(REPLICA_DRAWS, replicas)
        risks = np.array([float(x[1].sum() / x[0].sum()) for x in terms]).reshape(-1, 2)
        moves = risks[1:] / (risks[0] + 1e-300) - 1
        return dict(zip(("posterior", "bound"), np.sqrt((moves**2).mean(0)).tolist(), strict=True))

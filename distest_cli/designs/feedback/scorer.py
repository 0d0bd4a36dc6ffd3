"""The MSE of a design with feedback, from sampled histories of all its rounds.

Its rare, large errors begin with a first round that points to the wrong place. So that round's
counts are an importance sample aimed at just those (see theory/sampling.py), and the true value
that goes with them is more often drawn far from where they point. The later rounds are played
plainly. Each history then counts with its expected error under the true posterior, which varies
far less than the error itself.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, release_memory, running_total, tensor_like
from distest_cli.base.errors import InputError
from distest_cli.base.link import Link
from distest_cli.base.seeds import stream
from distest_cli.designs.feedback.broadcast import LogLaw
from distest_cli.designs.feedback.ends import FeedbackCentre, Timetabled
from distest_cli.designs.feedback.zooming import FINEST_NOISE, ZoomingCentre, laws_in
from distest_cli.evaluation.mse import (
    PRECISION,
    REPLICA_DRAWS,
    REPLICAS,
    rule_terms,
    sample_until,
    widened,
)
from distest_cli.evaluation.simulation import CHUNK
from distest_cli.models.channel import Faults
from distest_cli.models.design import Score
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.world import World
from distest_cli.theory.belief import Belief
from distest_cli.theory.counts import Fleet, Outcomes, precision_for, tally
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import powers
from distest_cli.theory.sampling import Sampler, draw_counts

BATCH = 2048  # histories
LEAST_NODES, MOST_NODES = 192, 6144  # of the truth: not powers of 2, so they miss fusion's nodes
MOST_ENTRIES = 1 << 24  # groups × nodes × messages, as far as the least nodes allow
WIDEST_STEP = 1.0  # standard errors between nodes; a Gaussian's moments are then right to 1e-6
# For a headline and otherwise. The headline is set against a floor that is only a few percent away.
PRECISIONS = {True: PRECISION / 2, False: 2 * PRECISION}
ZOOMING_BATCH = 1024  # histories
# Batches, for a headline and otherwise. One or two do under the design's own conditions; far from
# them the errors vary widely, and the standard error says so.
MOST_BATCHES = {True: 12, False: 2}


def refuse_means(methods: Collection[str]) -> None:
    if "means" in methods:
        raise InputError("method means does not apply to a design with feedback")


@dataclass(frozen=True)
class Openings:
    """Sampled first rounds: their counts, the beliefs that they leave, masses, and true nodes."""

    counts: np.ndarray
    belief: Belief
    mass: Tensor
    nodes: np.ndarray

    @classmethod
    def of(
        cls, outcomes: Outcomes, truth: LogLaw, values: Tensor, rng: np.random.Generator
    ) -> Self:
        """``values`` are the nodes'. Half of the draws favour those far from the posterior mean."""
        counts, prior = array(outcomes.counts), Belief.over(values, truth.prior)
        belief = prior.update(truth.evidence(np.arange(counts.shape[1])[None], counts))
        total, values = belief.weights.sum(1, keepdim=True), values.to(truth.prior)
        posterior, log_total = belief.weights / total, (total.log() + belief.log_peak)[:, 0]
        boost = (values - (posterior @ values)[:, None]).square_().add_(1e-12)
        boost = boost.div_((posterior * boost).sum(1, keepdim=True)).add_(1)
        totals = running_total(posterior.mul_(boost), 1)
        marks = tensor_like(1 - rng.random((len(counts), 1)), totals) * totals[:, -1:]
        nodes = torch.searchsorted(totals, marks)
        mass = (outcomes.log_weight.double() + log_total).exp() / boost.gather(1, nodes)[:, 0]
        return cls(counts, replace(belief), mass, array(nodes)[:, 0])  # without its cached weights


def _true_law(design: Timetabled, world: World, sensors: int) -> MessageLaw:
    """Return every group's law, on nodes that so many well-aimed sensors cannot tell far apart."""
    law, side = world.law(design.quantizer, LEAST_NODES, design.device), LEAST_NODES
    for _ in range(2):  # a step between nodes that are far too few understates what is needed
        later = law.probs[design.timetable.opening :]
        roots = later.new_empty(len(later), later.shape[1] - 1)
        for root, probs in zip(roots, later, strict=True):
            root[:] = probs.sqrt().diff(dim=0).square().sum(1)
        kinds = roots.unflatten(0, (-1, design.timetable.kinds)).amax(0).mean(0)
        wanted = side * float(4 * sensors * kinds.quantile(0.9)) ** 0.5 / WIDEST_STEP
        most = min(MOST_NODES, MOST_ENTRIES * side / law.probs.numel())
        if (size := LEAST_NODES * int(np.ceil(min(wanted, most) / LEAST_NODES))) <= side:
            break
        law, side = world.law(design.quantizer, size, design.device), size
    return law


class Histories:
    """Histories of a design that is used by so many sensors where ``law`` is the truth."""

    def __init__(
        self,
        design: Timetabled,
        law: MessageLaw,
        sensors: int,
        link: Link,
        rng: np.random.Generator,
    ) -> None:
        self._dtype, self._link, self._rng = precision_for(sensors), link, rng
        self._centre = FeedbackCentre(design.timetable, design.posterior, self._dtype)
        self._rounds = self._centre.rounds(sensors)
        self._truth = LogLaw.of(law, self._dtype)
        self._nodes = law.nodes
        self._probs = array(law.probs)
        self._powers = powers(replace(law, weights=torch.ones_like(law.weights)), True)
        first = slice(design.timetable.opening)
        fleet = Fleet(self._rounds[0].stop, first.stop, link)
        believed = design.posterior.law.of_groups(first)
        self._sampler = Sampler(law.of_groups(first), fleet, rng, believed)

    def _products(self, openings: Openings, laws: list[LogLaw]) -> tuple[list[Tensor], Tensor]:
        """Return the posterior's moments under each law, the truth first, and the estimates."""
        centre, beliefs = self._centre, [Belief.over(self._nodes, law.prior) for law in laws]
        heard = centre.start(len(openings.nodes), None)
        for part in self._rounds:
            counts, sensors = openings.counts, part.stop - part.start
            groups = centre.groups(heard, sensors)
            if heard.rounds:
                fleet = Fleet(sensors, groups.shape[1], self._link)
                counts = draw_counts(self._probs[groups, openings.nodes[:, None]], fleet, self._rng)
            heard = centre.count(heard, groups, counts)
            beliefs = [
                belief.update(law.evidence(groups, counts))
                for belief, law in zip(beliefs, laws, strict=True)
            ]
        sums = [belief.sums(self._powers) for belief in beliefs]
        share, peak = openings.mass[:, None] / sums[0][:, :1], beliefs[0].log_peak.double()
        products = [
            x * (share * (belief.log_peak - peak).exp())
            for x, belief in zip(sums, beliefs, strict=True)
        ]
        return products, heard.belief.mean

    def _terms(self, draws: int, replicas: Iterable[MessageLaw] = ()) -> list[Tensor]:
        """Return the terms of the deployed rule and of the best, under each law in turn."""
        laws = [self._truth, *(LogLaw.of(law, self._dtype) for law in replicas)]
        outcomes, parts = self._sampler.draw(draws), []
        for start in range(0, draws, step := self._centre.block):
            block = outcomes[start : start + step]
            openings = Openings.of(block, self._truth, self._nodes, self._rng)
            products, estimates = self._products(openings, laws)
            parts.append([rule_terms(x, f) for x in products for f in (estimates, None)])
        return [torch.cat(column, 1) for column in zip(*parts, strict=True)]

    @torch.no_grad()
    def scores(self, precision: float = PRECISION) -> dict[str, Score]:
        release_memory()  # the sampler's set-up leaves large gaps in the heap
        scores = sample_until(lambda: self._terms(BATCH), precision, 1)
        return dict(zip(("posterior", "bound"), scores, strict=True))

    @torch.no_grad()
    def law_errors(self, replicas: Iterable[MessageLaw]) -> dict[str, float]:
        """Return, as a share of each MSE, how far it moves under laws as likely as the truth."""
        terms = self._terms(REPLICA_DRAWS, replicas)
        risks = np.array([float(x[1].sum() / x[0].sum()) for x in terms]).reshape(-1, 2)
        moves = risks[1:] / (risks[0] + 1e-300) - 1
        return dict(zip(("posterior", "bound"), np.sqrt((moves**2).mean(0)).tolist(), strict=True))


class FeedbackScorer:
    def __init__(self, design: Timetabled, world: World, most_sensors: int, seed: int) -> None:
        self._design, self._world, self._seed = design, world, seed
        release_memory()
        self._law = _true_law(self._design, world, most_sensors)

    @cached_property
    def _replicas(self) -> list[MessageLaw]:
        rng = stream(self._seed, "replicas")
        laws = self._world.replicas(self._design.quantizer, self._law, REPLICAS, rng)
        return [replace(each, probs=each.probs.float()) for each in laws]

    def _histories(self, sensors: int, rng: np.random.Generator) -> Histories:
        release_memory()
        return Histories(self._design, self._law, sensors, self._world.link, rng)

    def scores(
        self, sensors: int, methods: Collection[str], headline: bool, rng: np.random.Generator
    ) -> dict[str, Score]:
        refuse_means(methods)
        histories = self._histories(sensors, rng)
        found = histories.scores(PRECISIONS[headline])
        return widened(found, histories.law_errors(self._replicas)) if self._replicas else found

    def deployed(self, sensors: int, rng: np.random.Generator) -> Score:
        return self._histories(sensors, rng).scores()["posterior"]


def _merged(groups: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return groups [rows, S] and their counts, with each of a row's groups listed just once."""
    order, rows = groups.argsort(1), np.arange(len(groups))[:, None]
    groups = groups[rows, order]
    columns = (np.diff(groups, prepend=groups[:, :1]) > 0).cumsum(1)
    distinct = groups[:, :1].repeat(columns.max() + 1, 1)
    totals = np.zeros((*distinct.shape, counts.shape[2]), int)
    distinct[rows, columns] = groups
    np.add.at(totals, (rows, columns), counts[rows, order])
    return distinct, totals


class ZoomingScorer:
    """The MSE of a zooming design, from histories with real bits.

    Each counts with its expected error under the true posterior, which varies far less than the
    error itself. Where that posterior is out of reach, the error counts, and there is no bound.
    """

    def __init__(self, design: Timetabled, world: AdditiveWorld, most_sensors: int) -> None:
        self._design, self._world, self._truth = design, world, None
        if not world.shared and min(noise.sigma for noise in world.noises) >= FINEST_NOISE:
            quantizer, timetable = self._design.quantizer, self._design.timetable
            laws = laws_in(world, quantizer, timetable, most_sensors, design.device)
            self._truth = ZoomingCentre(timetable, *laws)

    def _terms(self, theta: np.ndarray, sensors: int, rng: np.random.Generator) -> list[Tensor]:
        """Return the terms of the deployed rule and of any best one."""
        design, world, truth = self._design, self._world, self._truth
        encoder, centre = design.encoder(), design.centre()
        readings = world.readings(theta, sensors, rng)
        faults = Faults.drawn(readings.shape, design.bits, world.link, rng)
        state, heard, rounds = encoder.start(sensors), centre.start(len(theta), None), []
        for part in centre.rounds(sensors):
            groups, own = centre.groups(heard, part.stop - part.start), readings[:, part]
            state, sent = encoder.encode(state, own, own, heard.broadcast)
            counts = tally(faults[:, part](sent), groups.shape[1], design.quantizer.num_messages)
            heard = centre.count(heard, groups, counts)
            rounds.append((groups, counts))
        errors = (heard.belief.mean - torch.from_numpy(theta)).square()
        seconds = [errors]
        if truth:  # whose own broadcasts go unused, so it can hear all the later rounds at once
            known = truth.count(truth.start(len(theta), None), *rounds[0])
            if later := rounds[1:]:
                known = truth.count(known, *_merged(*map(np.hstack, zip(*later, strict=True))))
            best = known.belief
            seconds = [best.variance + (heard.belief.mean - best.mean).square(), best.variance]
        return [torch.stack([torch.ones_like(errors), each, errors**2]) for each in seconds]

    def scores(
        self, sensors: int, methods: Collection[str], headline: bool, rng: np.random.Generator
    ) -> dict[str, Score]:
        refuse_means(methods)
        centres = filter(None, (self._design.centre(), self._truth))
        block = max(1, min(CHUNK // sensors, *(centre.block for centre in centres)))

        def batch() -> list[Tensor]:
            parts = np.array_split(
                self._world.prior.sample(ZOOMING_BATCH, rng), -(-ZOOMING_BATCH // block)
            )
            terms = [self._terms(theta, sensors, rng) for theta in parts]
            return [torch.cat(column, 1) for column in zip(*terms, strict=True)]

        scores = sample_until(batch, PRECISIONS[headline], 1, MOST_BATCHES[headline])
        return dict(zip(("posterior", "bound"), scores, strict=False))

    def deployed(self, sensors: int, rng: np.random.Generator) -> Score:
        return self.scores(sensors, ["posterior"], False, rng)["posterior"]

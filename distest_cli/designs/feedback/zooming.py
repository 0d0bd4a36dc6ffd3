"""Feedback for quiet sensors with additive noise, whose codewords are too many to tabulate.

The noise is the same everywhere. So one answer serves all the codewords, with its edges moved to
each, and its law depends only on how far θ lies from the codeword.

No fixed grid of θ is fine enough for such sensors. The first round is heard on equal cells about
half as wide as the noise. Each row then keeps only its likely cells, and splits them into nodes as
fine as the whole fleet can tell apart. All that leads to a broadcast is in whole numbers.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array
from distest_cli.designs.feedback.broadcast import NAT, STEPS, WEIGHTS
from distest_cli.designs.feedback.ends import FeedbackCentre, RoundState
from distest_cli.designs.feedback.rounds import Timetable
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.additive import TAIL, AdditiveWorld
from distest_cli.sources.lattice import power_of_two
from distest_cli.theory.belief import Belief
from distest_cli.theory.edges import Edges
from distest_cli.theory.estimators import Estimator
from distest_cli.theory.law import flip_matrix

DEPTH = 30  # nats below the likeliest node, from which one is dropped for good
MOST_KEPT = 1 << 15  # nodes in a row; after a vague first round, cells are split into fewer
CELLS_A_SIGMA = 2  # log probabilities are then all but linear between the first round's cells
LEAST_CELLS, MOST_CELLS = 64, MOST_KEPT
MOST_CODEWORDS = 1 << 16  # the C's broadcast has 16 bits
FINEST_NOISE = 2 * CELLS_A_SIGMA / MOST_CELLS  # that the first round can follow: an SNR of 73 dB
MOST_NODES = 1 << 24  # sums of weighted nodes then fit in 64 bits
FINER = (1, 2, 4, 8)  # times the nodes that Gaussian noise needs
SMOOTHING = 0.01  # of a cell's law into its neighbours', so that hard-edged noise rules out no more
ENTRIES = 1 << 21  # rows × cells that are heard at once


@dataclass(frozen=True)
class ZoomedBelief:
    """Each row's own few of ``size`` equal nodes of [-1, 1], with all the rows' end to end.

    ``costs`` are minus the log weights, in units of 1 / NAT. ``spacings`` [rows] are how many
    nodes each one stands for.
    """

    size: int
    rows: np.ndarray
    nodes: np.ndarray
    costs: np.ndarray
    spacings: np.ndarray

    @classmethod
    def of(cls, coarse: Belief, size: int, spacing: int = 1) -> Self:
        """Split the likely cells, down to every ``spacing``-th node if there is room.

        Log weights are taken as linear between the cells' centres.
        """
        logs, peaks = array(coarse.log_weights), array(coarse.log_peak)
        rows, cells = np.divmod(np.flatnonzero(logs > peaks - DEPTH), logs.shape[1])
        width, room = size // logs.shape[1], MOST_KEPT // np.bincount(rows)
        spacings = width // np.minimum(1 << np.log2(room).astype(int), width // spacing)
        parts = width // spacings[rows]
        beside = (cells + np.array([[-1], [0], [1]])).clip(0, logs.shape[1] - 1)
        coarse_costs = ((peaks[rows, 0] - logs[rows, beside]) * NAT).astype(np.int64)
        below, own, above = coarse_costs.repeat(parts, 1)
        places = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
        rows, cells, steps = (x.repeat(parts) for x in (rows, cells, spacings[rows]))
        places = places * steps + (steps >> 1)
        offsets = 2 * places + 1 - width  # from the cell's centre, in half nodes
        rise = (np.where(offsets < 0, below, above) - own) * abs(offsets)
        costs = own + (rise >> width.bit_length())
        return cls(size, rows, cells * width + places, costs, spacings).update(0)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.searchsorted(self.rows, np.arange(len(self.spacings)))

    def update(self, costs: np.ndarray | int) -> Self:
        """Apply Bayes' rule to the costs of what was heard, and drop the nodes ruled out."""
        costs = self.costs + costs
        costs -= np.minimum.reduceat(costs, self._starts).take(self.rows)
        kept = costs < DEPTH * NAT
        return replace(self, rows=self.rows[kept], nodes=self.nodes[kept], costs=costs[kept])

    def codewords(self, count: int) -> np.ndarray:
        """Return the number of the one, among so many equal cells, that holds each row's mean."""
        weights = WEIGHTS.astype(np.int64).take(self.costs // (NAT // STEPS), mode="clip")
        middles = self._sums(weights * (2 * self.nodes + 1)) // self._sums(weights)
        return middles * count // (2 * self.size)

    def _sums(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._starts)

    def _average(self, terms: np.ndarray) -> np.ndarray:
        weights = np.exp(self.costs / -NAT)
        return self._sums(weights * terms) / self._sums(weights)

    @property
    def values(self) -> np.ndarray:
        return (2 * self.nodes + 1) / self.size - 1

    @cached_property
    def mean(self) -> Tensor:
        return torch.from_numpy(self._average(self.values))

    @cached_property
    def variance(self) -> Tensor:
        """Nodes that resolve the posterior hold all of it. It is never less than one node's."""
        variance = self._average((self.values - array(self.mean).take(self.rows)) ** 2)
        return torch.from_numpy(np.maximum(variance, (2 * self.spacings / self.size) ** 2 / 12))


@dataclass(frozen=True)
class Answers:
    """The law of the later rounds.

    ``probs`` [tables × kinds, offsets, messages] is the law of the answers to any codeword. Its
    offsets are those of ``size`` equal nodes of [-1, 1] from the codeword, as many on each side.
    Beyond them the law stays as it is. Every codeword lies midway between two nodes, and a belief
    needs only every ``spacing``-th of them.
    """

    probs: np.ndarray
    size: int
    spacing: int

    @property
    def costs(self) -> np.ndarray:
        return np.round(-NAT * np.log(self.probs.clip(1e-150))).astype(np.int64)


def no_quieter(world: AdditiveWorld, least: float) -> AdditiveWorld:
    """Return the world with its noise widened until the quietest kind has at least this much."""
    sigma = max(world.noise.sigma, least / float(world.scales.min()))
    return replace(world, noise=replace(world.noise, sigma=sigma))


def _answers(world: AdditiveWorld, later: list[Edges], num_messages: int, size: int) -> np.ndarray:
    """Return ``Answers.probs`` but for bit flips, from edges on the unit scale."""
    noises = world.noises
    reach = max(noise.reach(TAIL) for noise in noises)
    reach += max(abs(edges.positions).max(initial=0) for edges in later)
    side = min(math.ceil(reach * size / 2), size)
    offsets = (np.arange(-side, side) + 0.5) * 2 / size
    pairs = zip(later, itertools.cycle(noises))
    return np.stack([e.probs(offsets, num_messages, x.cdf, x.reach(TAIL)) for e, x in pairs])


def laws_in(
    world: AdditiveWorld,
    quantizer: Quantizer,
    timetable: Timetable,
    sensors: int,
    device: torch.device,
) -> tuple[PosteriorFusion, Answers]:
    """Return the first round's rule and the answers' law, as finely as so many sensors need."""
    assert quantizer.edges
    first, world = no_quieter(world, FINEST_NOISE), no_quieter(world, 1 / MOST_CODEWORDS)
    sigma = min(noise.sigma for noise in world.noises)
    cells = power_of_two(2 * CELLS_A_SIGMA / sigma, LEAST_CELLS, MOST_CELLS)
    law = first.law(quantizer.of_groups(range(timetable.opening)), cells, device)
    padded = torch.cat([law.probs[:, :1], law.probs, law.probs[:, -1:]], 1)
    law = replace(law, probs=law.probs + SMOOTHING * padded.diff(2, 1))
    rule = PosteriorFusion(law, torch.full_like(law.nodes, (2 / cells) ** 2 / 12))

    half, num_messages = world.prior.scale.half, quantizer.num_messages
    later = [edges.mapped(lambda x: x / half) for edges in quantizer.edges[timetable.opening :]]
    # Nodes a standard error apart still do for four times the sensors. In Gaussian noise that of
    # the raw readings is safe; a sharper noise tells more near the codeword.
    for finer in FINER:
        nodes = power_of_two(2 * finer * math.sqrt(sensors) / sigma, cells, MOST_NODES)
        probs = _answers(world, later, num_messages, nodes)
        middle, near = probs.shape[1] // 2, max(1, round(sigma * nodes / 4))
        roots = np.sqrt(probs[:, max(middle - near, 0) : middle + near])
        if 4 * sensors * np.square(np.diff(roots, axis=1)).sum(2).max() <= 1:
            break
    size = max(nodes, 2 * len(timetable.codewords))
    probs = _answers(world, later, num_messages, size) @ flip_matrix(
        num_messages, world.link.flip_prob
    )
    return rule, Answers(probs, size, size // nodes)


class ZoomingCentre(FeedbackCentre):
    """A fusion centre that refines its nodes.

    ``rule`` hears the first round.
    """

    def __init__(self, timetable: Timetable, rule: PosteriorFusion, answers: Answers) -> None:
        super().__init__(timetable, rule)
        self.costs, self.size, self.spacing = answers.costs, answers.size, answers.spacing
        self.block = ENTRIES // len(rule.spread)
        # Many of the first sensors share a quantizer, and hearing them together is much quicker.
        laws = array(rule.law.probs).reshape(rule.groups, -1)
        firsts = [next(n for n, x in enumerate(laws) if np.array_equal(x, law)) for law in laws]
        self.distinct, self.alike = np.unique(firsts, return_inverse=True)
        self._pooling = np.eye(len(self.distinct))[:, self.alike]

    def _answers(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's answer, and the node at which that answer's law begins."""
        answers, codewords = self.timetable.answers(groups)
        half = self.size // len(self.timetable.codewords) // 2
        return answers, (2 * codewords + 1) * half - self.costs.shape[1] // 2

    def _likeliest(self, belief: ZoomedBelief) -> np.ndarray:
        best = np.flatnonzero(belief.costs == 0)
        return belief.nodes[best[np.unique(belief.rows[best], return_index=True)[1]]]

    def _logs_at(self, groups: np.ndarray, nodes: np.ndarray, first: bool) -> np.ndarray:
        if first:
            return super()._logs_at(groups, nodes * len(self.rule.spread) // self.size, first)
        answers, firsts = self._answers(groups)
        return self.costs[answers, (nodes - firsts).clip(0, self.costs.shape[1] - 1)] / -NAT

    def _updated(self, state: RoundState, groups: np.ndarray, counts: np.ndarray) -> ZoomedBelief:
        if not state.rounds:
            coarse = super()._updated(state, self.distinct[None], self._pooling @ counts)
            return ZoomedBelief.of(coarse, self.size, self.spacing)
        belief, (answers, firsts) = state.belief, self._answers(groups)
        _, offsets, num_messages = self.costs.shape
        table, total = self.costs.reshape(-1), np.zeros_like(belief.costs)
        for answer, first, heard in zip(answers.T, firsts.T, counts.swapaxes(0, 1), strict=True):
            places = (belief.nodes - first.take(belief.rows)).clip(0, offsets - 1)
            places = (places + offsets * answer.take(belief.rows)) * num_messages
            for message in np.flatnonzero(heard.any(0)):
                total += table[message:].take(places) * heard[:, message].take(belief.rows)
        return belief.update(total)

    def _codewords(self, belief: ZoomedBelief) -> np.ndarray:
        return belief.codewords(len(self.timetable.codewords))

    def _estimates(self, belief: ZoomedBelief, estimator: Estimator) -> np.ndarray:
        factors = np.interp(belief.values, array(self.rule.law.nodes), array(estimator.log_factors))
        both = torch.from_numpy(np.stack([belief.values, factors - belief.costs / NAT]))
        rows = both.split(np.bincount(belief.rows).tolist(), 1)
        return np.array([estimator(nodes, logs.softmax(0)[None]).item() for nodes, logs in rows])

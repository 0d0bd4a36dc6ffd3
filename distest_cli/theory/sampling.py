"""Importance samples of count vectors, for when there are too many to list.

A design that folds fails rarely and grossly, when the counts land between two distant values
of θ. Plain sampling would miss that. So half of the draws come from laws tilted from one node
towards another, just far enough that fusion confuses the two. Pairs are chosen by their squared
distance times Chernoff's bound on how often that happens. The other half come from the prior,
which keeps every weight bounded. A vector has too many pairs for that, and gets plain draws.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.special import gammaln, xlog1py, xlogy
from torch import Tensor

from distest_cli.base.devices import array, floored_exp, tensor_like
from distest_cli.theory.counts import Fleet, Outcomes, distinct_rows, precision_for
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import DENSE_NODES, TILE, powers, weighted_sums

ANCHORS_AN_ERROR = 1.0  # nodes drawn from in a standard error; their laws then overlap well
LEAST_ANCHORS, MOST_ANCHORS = 64, 2048
MOST_PAIRS = 1 << 18  # looked at; beyond that, only some anchors may be the first of a pair
DRAWS_A_PAIR = 32  # each law in the mixture costs as much as a node
LEAST_PAIRS, MOST_DRAWN_PAIRS = 128, 256
# Under the law that fusion believes, the best tilt is a half. More noise needs less, and less more.
TILTS = (0.06, 0.15, 0.3, 0.5, 0.8, 1.3)
MOST_REPEATS = 8  # draws for each distinct count vector, beyond which drawing costs the most


def _anchors(law: MessageLaw, sensors: int, rng: np.random.Generator) -> MessageLaw:
    size = len(law.nodes)
    wanted = np.clip(ANCHORS_AN_ERROR * float(law.length(sensors)), LEAST_ANCHORS, MOST_ANCHORS)
    stride = max(1, int(size / wanted))
    picked = slice(int(rng.integers(stride)), None, stride)
    weights = law.weights[picked] + 0.01 / size
    return MessageLaw(law.points[picked], weights / weights.sum(), law.probs[:, picked])


def _logs(law: MessageLaw) -> Tensor:
    """Return log γ as [groups, N, messages]."""
    return law.log_probs().unflatten(1, (law.groups, -1)).transpose(0, 1)


def _evenly(shares: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Return indices that each get their share of the draws to within one."""
    total = np.cumsum(shares, dtype=np.float64)
    marks = (np.arange(draws) + rng.random()) / draws * total[-1]
    return np.searchsorted(total, marks).clip(max=len(total) - 1)


class Sampler:
    """An importance sampler of counts.

    It draws for a fleet under ``law``, aimed at the errors of taking it for ``believed``.
    """

    @torch.no_grad()
    def __init__(
        self,
        law: MessageLaw,
        fleet: Fleet,
        rng: np.random.Generator,
        believed: MessageLaw | None = None,
    ) -> None:
        self._fleet, self._rng = fleet, rng
        self._anchors = anchors = _anchors(law, fleet.sensors, rng)
        others = _anchors(believed, fleet.sensors, rng) if believed else anchors
        skip = -(-len(anchors.nodes) * len(others.nodes) // MOST_PAIRS)
        rows = slice(int(rng.integers(skip)), None, skip)
        probs, self._others = anchors.probs[:, rows], _logs(others)
        self._firsts = self._usual = _logs(anchors)[:, rows]
        if believed:  # another node has to beat the node that fusion usually picks
            sent = probs * tensor_like(fleet.sizes, probs)[:, None, None]
            usual = (sent.transpose(0, 1).flatten(1) @ believed.log_probs().T).argmax(1)
            self._usual = _logs(believed)[:, usual]

        self._tilts = tensor_like(TILTS if believed else [0.5], probs)
        bounds = probs.new_zeros(len(self._tilts), probs.shape[1], len(others.nodes))
        tilts, failure = self._tilts[:, None, None], fleet.failure_prob
        for group, sensors in enumerate(fleet.sizes):
            first = (self._firsts[group] - tilts * self._usual[group]).exp()
            overlap = first @ (tilts * self._others[group]).exp().mT
            if failure:
                overlap = failure + (1 - failure) * overlap
            bounds.add_(overlap.clamp_min_(1e-12).log_(), alpha=sensors)
        bound, self._best = bounds.min(0)
        gaps = (anchors.nodes[rows, None] - others.nodes).square().sum(2) + 1e-12
        danger = bound.clamp(-40, 0).exp() * gaps * anchors.weights[rows, None] * others.weights
        self._danger = array(danger).ravel()

    def _mixture(self, pairs: int) -> MessageLaw:
        """Return the laws to draw from, with their shares as weights. Their nodes are unused."""
        anchors, chosen = self._anchors, _evenly(self._danger, pairs, self._rng)
        first, other = (
            torch.from_numpy(i).to(anchors.nodes.device)
            for i in np.divmod(chosen, self._best.shape[1])
        )
        push = self._others[:, other] - self._usual[:, first]
        tilted = self._firsts[:, first] + self._tilts[self._best[first, other], None] * push
        weights = torch.cat([anchors.weights, anchors.weights.new_full((pairs,), 1 / pairs)]) / 2
        return MessageLaw(weights, weights, torch.cat([anchors.probs, tilted.softmax(2)], 1))

    @torch.no_grad()
    def draw(self, draws: int) -> Outcomes:
        """Return weighted count vectors, in random order. They serve any law near this one."""
        mixture = self._mixture(int(np.clip(draws // DRAWS_A_PAIR, LEAST_PAIRS, MOST_DRAWN_PAIRS)))
        return _draw(mixture, self._fleet, draws, self._rng)


def draw_nodes(law: MessageLaw, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Return nodes drawn from the prior."""
    shares = array(law.weights).cumsum(dtype=float)
    return np.searchsorted(shares, rng.random(draws) * shares[-1])


def counts_at(
    law: MessageLaw, nodes: np.ndarray, fleet: Fleet, rng: np.random.Generator
) -> np.ndarray:
    """Return counts [nodes, groups, messages], drawn at each of these nodes."""
    return draw_counts(array(law.probs.transpose(0, 1)).take(nodes, 0), fleet, rng)


def draw_counts(probs: np.ndarray, fleet: Fleet, rng: np.random.Generator) -> np.ndarray:
    """Return counts for message probabilities [rows, groups, messages], in that shape."""
    alive = np.broadcast_to(fleet.sizes, probs.shape[:2])
    if fleet.failure_prob:
        alive = rng.binomial(alive, 1 - fleet.failure_prob)
    if fleet.sensors > fleet.groups:
        probs = probs.astype(np.float64)
        if probs.shape[2] == 2:  # the same draws as below, sooner
            zeros = rng.binomial(alive, probs[..., 0] / (probs[..., 0] + probs[..., 1]))
            return np.stack([zeros, alive - zeros], 2)
        return rng.multinomial(alive, probs / np.einsum("ijk->ij", probs)[..., None])
    chances, waiting = rng.random(alive.shape, np.float32), alive > 0
    counts = np.empty(probs.shape, np.int8)
    for message in range(probs.shape[2] - 1):  # many times faster for lone sensors
        chances -= probs[..., message]
        counts[..., message] = sent = waiting & (chances < 0)
        waiting ^= sent
    counts[..., -1] = waiting
    return counts


def scaled_at(law: MessageLaw, nodes: np.ndarray, counts: Tensor) -> Outcomes:
    """Return counts that are weighted to a likelihood of 1 at their nodes, and so stay in range."""
    return Outcomes(counts, -(law.log_probs().detach()[nodes] * counts.flatten(1)).sum(1))


def _draw(mixture: MessageLaw, fleet: Fleet, draws: int, rng: np.random.Generator) -> Outcomes:
    """Failures are independent of θ, so they cancel from the weights."""
    picked = rng.permutation(_evenly(array(mixture.weights), draws, rng))
    counts = tensor_like(counts_at(mixture, picked, fleet, rng), mixture.probs)
    kind = precision_for(fleet.sensors)
    if len(mixture.weights) > DENSE_NODES:
        scaled = scaled_at(mixture, picked, counts)
        density = weighted_sums(scaled.in_precision(fleet.sensors), mixture, mixture.weights[None])
        return Outcomes(counts, scaled.log_weight - (draws * density[:, 0]).log())
    log_probs, log_shares = mixture.log_probs().T.to(kind), mixture.weights.log().to(kind)
    log_density = []
    for rows in counts.flatten(1).to(kind).split(2 * TILE // len(log_shares)):
        terms = torch.addmm(log_shares, rows, log_probs)
        peak = terms.amax(1, keepdim=True)
        log_density.append(floored_exp(terms.sub_(peak), -50).sum(1).log() + peak[:, 0])
    return Outcomes(counts, -torch.cat(log_density).to(counts.dtype) - math.log(draws))


def sampler(
    law: MessageLaw, fleet: Fleet, rng: np.random.Generator, believed: MessageLaw | None = None
) -> Callable[[int], Outcomes]:
    """Return a function from a number of draws to weighted count vectors."""
    if law.nodes.ndim == 1:
        return Sampler(law, fleet, rng, believed).draw
    fixed = MessageLaw(law.nodes, law.weights, law.probs.detach())
    return lambda draws: _draw(fixed, fleet, draws, rng)


class DistinctMoments:
    """Moments on about ``wanted`` count vectors, drawn anew from each law that it is given.

    None comes twice, and each is weighted by the inverse of its chance of being in the sample
    (Horvitz and Thompson). The likely ones then count as in a full list; only rare ones add noise.
    """

    def __init__(self, fleet: Fleet, wanted: int, rng: np.random.Generator) -> None:
        self._fleet, self._wanted, self._rng, self._draws = fleet, wanted, rng, wanted

    def _log_coefficients(self, counts: np.ndarray) -> np.ndarray:
        sizes, failure = np.array(self._fleet.sizes), self._fleet.failure_prob
        if sizes.max() == 1 and not failure:  # a lone sensor sends its message in just one way
            return np.zeros(len(counts))
        factorials, alive = gammaln(np.arange(sizes.max() + 1) + 1), counts.sum(2)
        logs = factorials[sizes] - factorials[sizes - alive] - factorials[counts].sum(2)
        if failure:
            logs += xlog1py(alive, -failure) + xlogy(sizes - alive, failure)
        return logs.sum(1)

    def __call__(self, law: MessageLaw) -> Tensor:
        draws = self._draws
        nodes = draw_nodes(law, draws, self._rng)
        counts = counts_at(law, nodes, self._fleet, self._rng)
        first = distinct_rows(counts)[0]
        self._draws = min(math.ceil(draws * self._wanted / len(first)), MOST_REPEATS * self._wanted)

        # A row's true weight follows from m_0, which saves a second pass.
        scaled = scaled_at(law, nodes[first], tensor_like(counts[first], law.probs))
        fleet, own = self._fleet, -scaled.log_weight
        sizes = None if fleet.failure_prob else fleet.sizes
        m = weighted_sums(scaled.in_precision(fleet.sensors), law, powers(law), None, sizes)
        mass = m[:, 0].detach()
        logs = tensor_like(self._log_coefficients(counts[first]), mass) + own + mass.log()
        chance = logs.clamp(-50, -1e-6).exp()
        included = -torch.expm1(draws * torch.log1p(-chance))
        return m * (chance / included / mass)[:, None]

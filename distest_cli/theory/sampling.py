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
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.theory.counts import Fleet, Outcomes, precision_for
from distest_cli.theory.exponential import floored_exp
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import DENSE_NODES, TILE, weighted_sums

ANCHORS_AN_ERROR = 1.0  # nodes drawn from in a standard error; their laws then overlap well
LEAST_ANCHORS, MOST_ANCHORS = 64, 2048
MOST_PAIRS = 1 << 18  # looked at; beyond that, only some anchors may be the first of a pair
DRAWS_A_PAIR = 32  # each law in the mixture costs as much as a node
LEAST_PAIRS, MOST_DRAWN_PAIRS = 128, 256
# Under the law that fusion believes, the best tilt is a half. More noise needs less, and less more.
TILTS = (0.06, 0.15, 0.3, 0.5, 0.8, 1.3)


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

    >>> import numpy as np
    >>> from distest_cli.theory.counts import Fleet
    >>> from distest_cli.theory.examples import coin
    >>> from distest_cli.theory.sampling import Sampler
    >>> Sampler(coin(), Fleet(9), np.random.default_rng(0)).draw(100).counts.shape
    torch.Size([100, 1, 2])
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
    """Return nodes drawn from the prior.

    >>> import numpy as np
    >>> from distest_cli.theory.examples import coin
    >>> from distest_cli.theory.sampling import draw_nodes
    >>> sorted(set(draw_nodes(coin(), 100, np.random.default_rng(0)).tolist()))
    [0, 1]
    """
    shares = array(law.weights).cumsum(dtype=float)
    return np.searchsorted(shares, rng.random(draws) * shares[-1])


def counts_at(
    law: MessageLaw, nodes: np.ndarray, fleet: Fleet, rng: np.random.Generator
) -> np.ndarray:
    """Return counts [nodes, groups, messages], drawn at each of these nodes.

    >>> import numpy as np
    >>> from distest_cli.theory.counts import Fleet
    >>> from distest_cli.theory.examples import coin
    >>> from distest_cli.theory.sampling import counts_at
    >>> counts_at(coin(), np.array([1]), Fleet(4000), np.random.default_rng(0)).round(-3).tolist()
    [[[1000, 3000]]]
    """
    return draw_counts(array(law.probs.transpose(0, 1)).take(nodes, 0), fleet, rng)


def draw_counts(probs: np.ndarray, fleet: Fleet, rng: np.random.Generator) -> np.ndarray:
    """Return counts for message probabilities [rows, groups, messages], in that shape.

    >>> import numpy as np
    >>> from distest_cli.theory.counts import Fleet
    >>> from distest_cli.theory.sampling import draw_counts
    >>> draw_counts(np.array([[[0.0, 1.0]]]), Fleet(5), np.random.default_rng(0)).tolist()
    [[[0, 5]]]
    """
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
    """Return counts that are weighted to a likelihood of 1 at their nodes, and so stay in range.

    >>> import numpy as np
    >>> import torch
    >>> from distest_cli.theory.examples import coin
    >>> from distest_cli.theory.sampling import scaled_at
    >>> scaled_at(coin(), np.array([1]), torch.tensor([[[1.0, 0.0]]])).log_weight.exp().round()
    tensor([4.], dtype=torch.float64)
    """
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
    """Return a function from a number of draws to weighted count vectors.

    >>> import numpy as np
    >>> from distest_cli.theory.counts import Fleet
    >>> from distest_cli.theory.examples import coin
    >>> from distest_cli.theory.moments import moments
    >>> from distest_cli.theory.risk import bayes_risk
    >>> from distest_cli.theory.sampling import sampler
    >>> outcomes = sampler(coin(), Fleet(2), np.random.default_rng(0))(20_000)
    >>> round(bayes_risk(moments(outcomes, coin())).item(), 2)
    0.15
    """
    if law.nodes.ndim == 1:
        return Sampler(law, fleet, rng, believed).draw
    fixed = MessageLaw(law.nodes, law.weights, law.probs.detach())
    return lambda draws: _draw(fixed, fleet, draws, rng)

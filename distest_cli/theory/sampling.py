"""Importance samples of count vectors, for when there are too many to list.

A design that folds fails rarely and grossly, when the counts land between two distant values
of θ. Plain sampling would miss that. So half of the draws come from laws tilted from one node
towards another, just far enough that fusion confuses the two. Pairs are chosen by their squared
distance times Chernoff's bound on how often that happens. The other half come from the prior,
which keeps every weight bounded.
"""

import math

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.theory.counts import Fleet, Outcomes
from distest_cli.theory.law import MessageLaw

ANCHORS_AN_ERROR = 1.0  # nodes drawn from in a standard error; their laws then overlap well
LEAST_ANCHORS, MOST_ANCHORS = 64, 2048
MOST_PAIRS = 1 << 18  # looked at; beyond that, only some anchors may be the first of a pair
DRAWS_A_PAIR = 32  # each law in the mixture costs as much as a node
LEAST_PAIRS, MOST_DRAWN_PAIRS = 128, 256
# Under the law that fusion believes, the best tilt is a half. More noise needs less, and less more.
TILTS = (0.06, 0.15, 0.3, 0.5, 0.8, 1.3)
SINGLE_PRECISION = 2000  # sensors up to which it will do: a log-likelihood is out by 1e-7 for each
CHUNK = 1 << 17


def _anchors(law: MessageLaw, sensors: int, rng: np.random.Generator) -> MessageLaw:
    size = len(law.nodes)
    wanted = np.clip(ANCHORS_AN_ERROR * float(law.length(sensors)), LEAST_ANCHORS, MOST_ANCHORS)
    stride = max(1, int(size / wanted))
    picked = slice(int(rng.integers(stride)), None, stride)
    weights = law.weights[picked] + 0.01 / size
    return MessageLaw(law.nodes[picked], weights / weights.sum(), law.probs[:, picked])


def _logs(law: MessageLaw) -> Tensor:
    """Return log γ as [groups, N, messages]."""
    return law.log_probs().unflatten(1, (law.groups, -1)).transpose(0, 1)


class Sampler:
    """Draws for a fleet under ``law``, aimed at the errors of taking it for ``believed``."""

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
        rivals = _anchors(believed, fleet.sensors, rng) if believed else anchors
        skip = -(-len(anchors.nodes) * len(rivals.nodes) // MOST_PAIRS)
        rows = slice(int(rng.integers(skip)), None, skip)
        probs, self._rivals = anchors.probs[:, rows], _logs(rivals)
        self._firsts = self._usual = _logs(anchors)[:, rows]
        if believed:  # a rival has to beat the node that fusion usually picks
            sent = probs * tensor_like(fleet.sizes, probs)[:, None, None]
            usual = (sent.transpose(0, 1).flatten(1) @ believed.log_probs().T).argmax(1)
            self._usual = _logs(believed)[:, usual]

        self._tilts = tensor_like(TILTS if believed else [0.5], probs)
        bounds = probs.new_zeros(len(self._tilts), probs.shape[1], len(rivals.nodes))
        tilts, failure = self._tilts[:, None, None], fleet.failure_prob
        for group, sensors in enumerate(fleet.sizes):
            first = (self._firsts[group] - tilts * self._usual[group]).exp()
            overlap = first @ (tilts * self._rivals[group]).exp().mT
            if failure:
                overlap = failure + (1 - failure) * overlap
            bounds.add_(overlap.clamp_min_(1e-12).log_(), alpha=sensors)
        bound, self._best = bounds.min(0)
        gaps = (anchors.nodes[rows, None] - rivals.nodes).square() + 1e-12
        danger = bound.clamp(-40, 0).exp() * gaps * anchors.weights[rows, None] * rivals.weights
        self._danger = array(danger).ravel()

    def _evenly(self, shares: np.ndarray, draws: int) -> np.ndarray:
        """Return indices that each get their share of the draws to within one."""
        total = np.cumsum(shares, dtype=np.float64)
        marks = (np.arange(draws) + self._rng.random()) / draws * total[-1]
        return np.searchsorted(total, marks).clip(max=len(total) - 1)

    def _mixture(self, pairs: int) -> MessageLaw:
        """Return the laws to draw from, with their shares as weights. Their nodes are unused."""
        anchors, chosen = self._anchors, self._evenly(self._danger, pairs)
        first, rival = (
            torch.from_numpy(i).to(anchors.nodes.device)
            for i in np.divmod(chosen, self._best.shape[1])
        )
        push = self._rivals[:, rival] - self._usual[:, first]
        tilted = self._firsts[:, first] + self._tilts[self._best[first, rival], None] * push
        weights = torch.cat([anchors.weights, anchors.weights.new_full((pairs,), 1 / pairs)]) / 2
        return MessageLaw(weights, weights, torch.cat([anchors.probs, tilted.softmax(2)], 1))

    @torch.no_grad()
    def draw(self, draws: int) -> Outcomes:
        """Return weighted count vectors, in random order. They serve any law near this one."""
        fleet, rng = self._fleet, self._rng
        mixture = self._mixture(int(np.clip(draws // DRAWS_A_PAIR, LEAST_PAIRS, MOST_DRAWN_PAIRS)))
        probs = array(mixture.probs.transpose(0, 1)).astype(np.float64)
        probs /= probs.sum(2, keepdims=True)
        alive = np.broadcast_to(fleet.sizes, (draws, fleet.groups))
        if fleet.failure_prob:  # independent of θ, so it cancels from the weights
            alive = rng.binomial(alive, 1 - fleet.failure_prob)
        picked = rng.permutation(self._evenly(array(mixture.weights), draws))
        counts = tensor_like(rng.multinomial(alive, probs[picked]), mixture.probs)

        kind = torch.float32 if fleet.sensors <= SINGLE_PRECISION else counts.dtype
        log_probs, log_shares = mixture.log_probs().T.to(kind), mixture.weights.log().to(kind)
        log_density = []
        for rows in counts.flatten(1).to(kind).split(max(1, 2 * CHUNK // len(log_shares))):
            terms = torch.addmm(log_shares, rows, log_probs)
            peak = terms.amax(1, keepdim=True)
            log_density.append(terms.sub_(peak).clamp_min_(-50).exp_().sum(1).log() + peak[:, 0])
        return Outcomes(counts, -torch.cat(log_density).to(counts.dtype) - math.log(draws))

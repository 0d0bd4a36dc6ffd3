"""Fusion rules: from counts [rows, groups, messages] to estimates in [-1, 1]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import Values, array, is_remote, tensor_like
from distest_cli.base.link import PERFECT, Channel, Link
from distest_cli.theory.belief import (
    PRIOR_DEPTH,
    Belief,
    mean_and_variance,
    shortfalls,
    summed,
    surprise,
)
from distest_cli.theory.counts import Fleet, distinct_rows
from distest_cli.theory.estimators import Estimator
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import REMOTE_TILE, TILE
from distest_cli.theory.reception import SharedSlot, message_counts

BLOCK = 32  # nodes that are kept or skipped together
LEAST_ROWS = 64  # in a product, which with fewer is slow
NEGLIGIBLE = -30.0  # log weight, against the likeliest node's


class _Posterior:
    """Posteriors in one precision, each on just the nodes that matter to its row."""

    def __init__(self, prior: Belief, log_probs: Tensor) -> None:
        self._prior, self._log_probs, size = prior, log_probs, len(log_probs)
        nodes = torch.arange(-(-size // BLOCK) * BLOCK, device=log_probs.device)
        self._blocks = nodes.view(-1, BLOCK)
        padded, log_prior = self._blocks.clamp_max(size - 1), prior.log_weights[0]
        self._middles = log_prior[padded[:, BLOCK // 2]], log_probs[padded[:, BLOCK // 2]].T
        self._tops = log_prior[padded].amax(1), log_probs[padded].amax(1).T

    def _pieces(self, evidence: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield rows of evidence, with the nodes at which their posteriors are not negligible.

        A block's largest log probabilities bound its nodes' weights from above, and its middle node
        bounds the peak from below. Rows are taken in the order of their peaks, so they share nodes.
        """
        size = len(self._log_probs)
        if is_remote(evidence):
            rows, nodes = (torch.arange(n, device=evidence.device) for n in (len(evidence), size))
            yield rows, nodes
            return
        for start in range(0, len(evidence), batch := 16 * TILE // len(self._blocks)):
            part = evidence[start : start + batch]
            middles, tops = (torch.addmm(a, part, b) for a, b in (self._middles, self._tops))
            peaks, places = middles.max(1)
            matter = tops > peaks[:, None] + NEGLIGIBLE
            for rows in places.argsort(stable=True).split(max(LEAST_ROWS, 4 * TILE // size)):
                nodes = self._blocks[matter[rows].any(0)].flatten()
                yield start + rows, nodes[nodes < size]

    def beliefs(self, evidence: Tensor) -> Iterator[tuple[Tensor, Tensor, Belief]]:
        """Yield some rows at a time, with the nodes that matter and the posteriors on those."""
        entries = REMOTE_TILE if is_remote(evidence) else TILE
        for rows, nodes in self._pieces(evidence):
            prior, logs = self._prior.on(nodes), self._log_probs[nodes].T
            for piece in rows.split(max(LEAST_ROWS, entries // max(len(nodes), 1))):
                yield piece, nodes, prior.update(evidence[piece] @ logs)

    def __call__(self, evidence: Tensor, likeliest: Tensor | None) -> tuple[Tensor, Tensor]:
        sums = evidence.new_empty(len(evidence), len(self._prior.powers))
        for rows, nodes, belief in self.beliefs(evidence):
            sums[rows] = belief.sums(belief.powers)
            if likeliest is not None:
                likeliest[rows] = nodes[belief.log_weights.argmax(1)]
        return mean_and_variance(sums)


class _SumPosterior(_Posterior):
    """Posteriors given a shared slot's sum, which ``counts_of_sums`` has written as counts."""

    def __init__(self, prior: Belief, law: MessageLaw, link: Link) -> None:
        self._prior, self._law, self._link = prior, law, link

    def beliefs(self, evidence: Tensor) -> Iterator[tuple[Tensor, Tensor, Belief]]:
        sizes = Fleet(round(float(evidence[0].sum())), self._law.groups).sizes
        slot = SharedSlot(tuple(sizes), self._link)
        logs, places = slot.log_likelihood(self._law.probs).T.to(evidence), slot.places(evidence)
        rows, nodes = (torch.arange(n, device=logs.device) for n in (len(places), logs.shape[1]))
        for piece in rows.split(max(LEAST_ROWS, TILE // len(nodes))):
            yield piece, nodes, self._prior.update(logs[places[piece]])


@dataclass(frozen=True)
class PosteriorFusion:
    """The posterior mean under what training knew, for any number of messages.

    ``spread`` is the variance of θ within a node, and has the nodes' shape: [nodes], or [nodes,
    coordinates]. ``tempering`` divides the log likelihood of k messages by 1 + tempering × k, for
    a law that is itself known only roughly.

    >>> PosteriorFusion(coin(), torch.zeros(2))(torch.tensor([[[0.0, 2.0]]]))  # two ones
    tensor([0.4000])
    """

    law: MessageLaw
    spread: Tensor
    tempering: float = 0.0
    link: Link = PERFECT

    def over(self, link: Link) -> Self:
        """Return the rule for a receiver that knows its channel. The law has any flips already."""
        return replace(self, law=self.law.received(link.after_flips), link=link)

    def posteriors(self, prior: Belief) -> _Posterior:
        if self.link.channel.delivers == "sum":
            return _SumPosterior(prior, self.law, self.link)
        return _Posterior(prior, self.law.log_probs().to(prior.powers))

    @property
    def groups(self) -> int:
        return self.law.groups

    @property
    def device(self) -> torch.device:
        return self.spread.device

    @cached_property
    def prior(self) -> Belief:
        return Belief.over(self.law.nodes, self.law.weights.log(), self.spread)

    @cached_property
    def _posteriors(self) -> dict[torch.dtype, _Posterior]:
        return {}

    def __call__(self, counts: Tensor) -> Tensor:
        return self.with_variance(counts)[0]

    def with_variance(
        self, counts: Tensor, likeliest: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the mean and the variance, in the precision of ``counts``.

        Each row's most likely node is written to ``likeliest``, if that is given.
        """
        if counts.dtype not in self._posteriors:
            prior = Belief(self.prior.log_weights.to(counts), self.prior.powers.to(counts))
            self._posteriors[counts.dtype] = self.posteriors(prior)
        return self._posteriors[counts.dtype](self.tempered(counts.flatten(1)), likeliest)

    @cached_property
    def prior_shortfalls(self) -> tuple[np.ndarray, np.ndarray]:
        return shortfalls(np.log(array(self.law.weights).clip(1e-300)), PRIOR_DEPTH)

    @cached_property
    def _shortfalls(self) -> tuple[np.ndarray, np.ndarray]:
        return shortfalls(array(self.law.log_probs()).reshape(len(self.spread), self.groups, -1))

    def surprise(self, counts: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return each row's surprise at its most likely node, which counts as one more outcome.

        So a table of patterns, whose nodes have no doubt of their messages, notices a rare one.
        """
        sums = summed(counts, *(part[nodes] for part in self._shortfalls))
        gaps, variance = self.prior_shortfalls
        return surprise(np.array([sums[0] + gaps[nodes], sums[1] + variance]))

    def tempered(self, counts: Values) -> Values:
        """Return counts [rows, groups × messages] at the weight that they are given."""
        return counts / (1 + self.tempering * counts.sum(1)[:, None]) if self.tempering else counts

    def widened(self, lacking: Tensor) -> Self:
        """Return the rule with ``lacking`` [coordinates] added to every variance."""
        return replace(self, spread=self.spread + lacking)

    def estimator(self, name: str) -> Estimator:
        return Estimator(name, self.law.nodes, self.law.weights, self.spread)


class EstimatorFusion:
    """The rule ``ml``, ``map`` or ``median``, on the posterior whose mean is ``rule``."""

    def __init__(self, rule: PosteriorFusion, name: str) -> None:
        self.law, self._rule, self._estimator = rule.law, rule, rule.estimator(name)
        self._posterior = rule.posteriors(rule.prior.update(self._estimator.log_factors))

    def __call__(self, counts: Tensor) -> Tensor:
        nodes = self.law.nodes
        estimates = nodes.new_empty(len(counts), *nodes.shape[1:])
        evidence = self._rule.tempered(counts.flatten(1).to(nodes))
        for rows, kept, belief in self._posterior.beliefs(evidence):
            estimates[rows] = self._estimator(nodes[kept], belief.weights)
        return estimates


@dataclass(frozen=True)
class LinearFusion:
    """The best linear estimate from the messages that arrived, then a calibration curve.

    For many correlated sensors, whose patterns are too many to tabulate. ``mean`` and
    ``covariance`` are those of θ followed by each sensor's indicators of messages 1 and up.
    ``curve`` [3, points] holds the linear estimate, E[θ] and Var θ at that estimate. If θ has
    several coordinates, there is a curve for each on a leading axis.
    """

    groups: int
    mean: Tensor
    covariance: Tensor
    curve: Tensor

    def __call__(self, counts: Tensor) -> Tensor:
        return self.with_variance(counts)[0]

    @property
    def device(self) -> torch.device:
        return self.mean.device

    def widened(self, lacking: Tensor) -> Self:
        """Return the rule with ``lacking`` [coordinates] added to every variance."""
        curve = self.curve.clone()
        curve[..., 2, :] += lacking.view(*curve.shape[:-2], 1)
        return replace(self, curve=curve)

    @property
    def coordinates(self) -> int:
        return self.curve.shape[:-2].numel()

    @cached_property
    def _whole(self) -> tuple[Tensor, Tensor]:
        """The indicators' precision matrix, and their coefficients when all are present."""
        size = self.coordinates
        precision = torch.linalg.inv(self.covariance[size:, size:])
        return precision, precision @ self.covariance[size:, :size]

    @property
    def explained(self) -> Tensor:
        """The variance [coordinates] that all the sensors together explain."""
        return (self._whole[1] * self.covariance[self.coordinates :, : self.coordinates]).sum(0)

    def _solve(self, absent: Tensor) -> tuple[Tensor, Tensor]:
        """Return coefficients and the variances no longer explained, for masks [masks, indicators].

        They follow from the whole regression by a system as small as the absent are few.
        """
        precision, whole = self._whole
        which = absent.argsort(dim=1, descending=True)[:, : int(absent.sum(1).max())]
        real = absent.gather(1, which)[..., None]
        block = precision[which[..., None], which[:, None]] * real * real.mT
        dropped = whole[which] * real
        shift = torch.linalg.solve(block + torch.diag_embed(1 - real[..., 0]), dropped)
        coefficients = (whole - precision[which].mT @ shift) * (1 - absent[..., None])
        return coefficients, (dropped * shift).sum(1)

    def _linear(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        """Return the linear estimate [rows, coordinates], and what missing sensors add to Var θ."""
        first, kinds = distinct_rows(silent := array(counts.sum(2) == 0).astype(np.int8))
        absent = tensor_like(silent[first], counts).repeat_interleave(counts.shape[2] - 1, 1)
        parts = absent.split(max(1, 8 * TILE // absent.shape[1] ** 2))
        solved = zip(*map(self._solve, parts), strict=True)
        coefficients, added = (torch.cat(part)[kinds.ravel()] for part in solved)
        centred = counts[..., 1:].flatten(1) - self.mean[self.coordinates :]
        estimate = self.mean[: self.coordinates] + (centred[..., None] * coefficients).sum(1)
        return estimate, added

    def with_variance(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        (estimate, added), size = self._linear(counts), self.coordinates
        pairs = zip(array(estimate).T, array(self.curve).reshape(size, 3, -1), strict=True)
        values = np.array([[np.interp(x, curve[0], y) for y in curve[1:]] for x, curve in pairs])
        mean, variance = tensor_like(values, counts).permute(1, 2, 0)
        silent, shape = counts.sum((1, 2))[:, None] == 0, (len(counts), *self.curve.shape[:-2])
        mean = torch.where(silent, self.mean[:size], mean)
        prior = self.covariance.diagonal()[:size]
        variance = torch.where(silent, prior, variance + added.clamp_min(0))
        return mean.reshape(shape), variance.reshape(shape)


Fusion = PosteriorFusion | LinearFusion


def arcsine_fusion(counts: Tensor, channel: Channel = PERFECT.channel) -> Tensor:
    """Return SQMLF's estimate (2 / π) arcsin(2 ū - 1), or 0 when nothing arrives."""
    zeros, ones = message_counts(counts, channel, 1).sum(1).unbind(1)
    return 2 / math.pi * torch.asin(((ones - zeros) / (ones + zeros).clamp_min(1)).clamp(-1, 1))

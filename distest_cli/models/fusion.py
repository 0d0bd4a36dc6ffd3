"""Fusion rules: from counts [rows, groups, messages] to estimates in [-1, 1]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, is_remote, tensor_like
from distest_cli.models.network import Network
from distest_cli.models.scheme import Scheme
from distest_cli.theory.exponential import floored_exp
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import REMOTE_TILE

CHUNK = 1 << 17  # matrix entries made at once: about what a core's cache holds
BLOCK = 32  # nodes that are kept or skipped together
LEAST_ROWS = 64  # in a product, which with fewer is slow
NEGLIGIBLE = -30.0  # log weight, against the likeliest node's


def fusion_inputs(scheme: Scheme, counts: Tensor, kinds: int = 1) -> Tensor:
    """Return the means of the messages that arrived from each kind, [rows, kinds × controls]."""
    pooled = counts.unflatten(1, (-1, kinds)).sum(1)
    heard = pooled.sum(2, keepdim=True)
    silence = (
        kinds > 1
    ) / scheme.num_messages  # of one kind among several, which favours no message
    return scheme.from_messages(torch.where(heard > 0, pooled / heard, silence)).flatten(1)


@dataclass(frozen=True)
class NetworkFusion:
    """The paper's rule. It gives the prior mean when nothing arrives."""

    scheme: Scheme
    network: Network
    weights: Tensor
    prior_mean: float | list[float]

    def __call__(self, counts: Tensor) -> Tensor:
        inputs = fusion_inputs(self.scheme, counts, self.network.sizes[0] // self.scheme.controls)
        estimates = self.network(self.weights, inputs).tanh()
        heard = counts.sum((1, 2))[:, None] > 0
        return torch.where(heard, estimates, tensor_like(self.prior_mean, estimates)).squeeze(1)


def _pieces(
    evidence: Tensor, log_probs: Tensor, log_prior: Tensor
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield rows of evidence, with the nodes at which their posteriors are not negligible.

    A block's largest log probabilities bound its nodes' weights from above, and its middle node
    bounds the peak from below. Rows are taken in the order of their peaks, so they share nodes.
    """
    size = len(log_prior)
    if is_remote(evidence):
        rows, nodes = (torch.arange(n, device=evidence.device) for n in (len(evidence), size))
        yield rows, nodes
        return
    blocks = torch.arange(-(-size // BLOCK) * BLOCK, device=evidence.device).view(-1, BLOCK)
    padded = blocks.clamp_max(size - 1)
    middles = padded[:, BLOCK // 2]
    top_prior, top_probs = log_prior[padded].amax(1), log_probs[padded].amax(1).T
    for start in range(0, len(evidence), batch := 16 * CHUNK // len(blocks)):
        part = evidence[start : start + batch]
        peaks, places = torch.addmm(log_prior[middles], part, log_probs[middles].T).max(1)
        matter = torch.addmm(top_prior, part, top_probs) > peaks[:, None] + NEGLIGIBLE
        for rows in places.argsort(stable=True).split(max(LEAST_ROWS, 4 * CHUNK // size)):
            nodes = blocks[matter[rows].any(0)].flatten()
            yield start + rows, nodes[nodes < size]


@dataclass(frozen=True)
class PosteriorFusion:
    """The posterior mean under what training knew, for any number of messages.

    ``spread`` is the variance of θ within a node, and has the nodes' shape: [nodes], or [nodes,
    coordinates]. ``tempering`` tempers the evidence of k messages by 1 / (1 + tempering × k), for a law
    that is itself known only roughly.
    """

    law: MessageLaw
    spread: Tensor
    tempering: float = 0.0

    @property
    def groups(self) -> int:
        return self.law.groups

    def __call__(self, counts: Tensor) -> Tensor:
        return self.with_variance(counts)[0]

    def with_variance(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        law, evidence = self.law, counts.flatten(1)
        evidence = evidence / (1 + self.tempering * evidence.sum(1, keepdim=True))
        log_probs, log_prior = law.log_probs().to(counts), law.weights.log().to(counts)
        powers = self.powers.to(counts)
        sums = powers.new_empty(len(counts), len(powers))
        chunk = REMOTE_TILE if is_remote(counts) else CHUNK
        for rows, nodes in _pieces(evidence, log_probs, log_prior):
            prior, logs, values = log_prior[nodes], log_probs[nodes].T, powers[:, nodes]
            for piece in rows.split(max(LEAST_ROWS, chunk // max(len(nodes), 1))):
                terms = torch.addmm(prior, evidence[piece], logs)
                terms -= terms.amax(1, keepdim=True)
                sums[piece] = floored_exp(terms, -60) @ values.T
        return self.from_sums(sums)

    @property
    def powers(self) -> Tensor:
        """[terms, nodes]: 1, θ and E[θ²]. Sums over the nodes are quickest in this layout."""
        law = self.law
        terms = [torch.ones_like(law.weights), law.nodes, law.nodes**2 + self.spread]
        return torch.column_stack(terms).T.contiguous()

    def from_sums(self, sums: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean and variance from the powers' sums over a posterior."""
        shape = (len(sums), 2, *self.law.nodes.shape[1:])
        mean, square = (sums[:, 1:] / sums[:, :1]).view(shape).unbind(1)
        return mean, (square - mean**2).clamp_min(0)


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
    def coordinates(self) -> int:
        return self.curve.shape[:-2].numel()

    def _solve(self, present: Tensor) -> tuple[Tensor, Tensor]:
        """Return coefficients and the variances explained, for masks [masks, indicators]."""
        size = self.coordinates
        cross = self.covariance[size:, :size] * present[..., None]
        gram = self.covariance[size:, size:] * present[:, None] * present[:, :, None]
        coefficients = torch.linalg.solve(gram + torch.diag_embed(1 - present), cross)
        return coefficients, (coefficients * cross).sum(1)

    @property
    def explained(self) -> Tensor:
        """The variance [coordinates] that all the sensors together explain."""
        return self._solve(torch.ones_like(self.mean[None, self.coordinates :]))[1][0]

    def _linear(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        """Return the linear estimate [rows, coordinates], and what missing sensors add to Var θ."""
        masks, kinds = np.unique(array(counts.sum(2) > 0), axis=0, return_inverse=True)
        present = tensor_like(masks, counts).repeat_interleave(counts.shape[2] - 1, 1)
        parts = present.split(max(1, CHUNK // present.shape[1] ** 2))
        solved = zip(*map(self._solve, parts), strict=True)
        coefficients, explained = (torch.cat(part)[kinds.ravel()] for part in solved)
        centred = counts[..., 1:].flatten(1) - self.mean[self.coordinates :]
        estimate = self.mean[: self.coordinates] + (centred[..., None] * coefficients).sum(1)
        return estimate, self.explained - explained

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


def arcsine_fusion(counts: Tensor) -> Tensor:
    """Return SQMLF's estimate (2 / π) arcsin(2 ū - 1), or 0 when nothing arrives."""
    zeros, ones = counts.sum(1).unbind(1)
    return 2 / math.pi * torch.asin((ones - zeros) / (ones + zeros).clamp_min(1))

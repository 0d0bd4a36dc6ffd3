"""Fusion rules: from counts [rows, groups, messages] to estimates in [-1, 1]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.models.network import Network
from distest_cli.models.scheme import Scheme
from distest_cli.theory.law import MessageLaw

CHUNK = 1 << 17  # matrix entries made at once: about what a core's cache holds
BLOCK = 32  # nodes that are kept or skipped together
NEGLIGIBLE = -30.0  # log weight, against the likeliest node's


def fusion_inputs(scheme: Scheme, counts: Tensor) -> Tensor:
    """Return the means of the messages that arrived, [rows, controls]."""
    pooled = counts.sum(1)
    return scheme.from_messages(pooled / pooled.sum(1, keepdim=True).clamp_min(0.5))


@dataclass(frozen=True)
class NetworkFusion:
    """The paper's rule. It gives the prior mean when nothing arrives."""

    scheme: Scheme
    network: Network
    weights: Tensor
    prior_mean: float

    def __call__(self, counts: Tensor) -> Tensor:
        estimates = self.network(self.weights, fusion_inputs(self.scheme, counts))[:, 0].tanh()
        return torch.where(counts.sum((1, 2)) > 0, estimates, self.prior_mean)


def _pieces(
    evidence: Tensor, log_probs: Tensor, log_prior: Tensor
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield rows of evidence, with the nodes at which their posteriors are not negligible.

    A block's largest log probabilities bound its nodes' weights from above, and its middle node
    bounds the peak from below. Rows are taken in the order of their peaks, so they share nodes.
    """
    size = len(log_prior)
    blocks = torch.arange(-(-size // BLOCK) * BLOCK, device=evidence.device).view(-1, BLOCK)
    padded = blocks.clamp_max(size - 1)
    middles = padded[:, BLOCK // 2]
    top_prior, top_probs = log_prior[padded].amax(1), log_probs[:, padded].amax(2)
    for start in range(0, len(evidence), batch := 16 * CHUNK // len(blocks)):
        part = evidence[start : start + batch]
        peaks, places = torch.addmm(log_prior[middles], part, log_probs[:, middles]).max(1)
        matter = torch.addmm(top_prior, part, top_probs) > peaks[:, None] + NEGLIGIBLE
        for rows in places.argsort(stable=True).split(max(64, 4 * CHUNK // size)):
            nodes = blocks[matter[rows].any(0)].flatten()
            nodes = nodes[nodes < size]
            for piece in rows.split(max(1, CHUNK // max(len(nodes), 1))):
                yield start + piece, nodes


@dataclass(frozen=True)
class PosteriorFusion:
    """The posterior mean under what training knew, for any number of messages.

    ``spread`` [nodes] is the variance of θ within a node. ``doubt`` tempers the evidence of k
    messages by 1 / (1 + doubt × k), for a law that is itself known only roughly.
    """

    law: MessageLaw
    spread: Tensor
    doubt: float = 0.0

    @property
    def groups(self) -> int:
        return self.law.groups

    def __call__(self, counts: Tensor) -> Tensor:
        return self.with_variance(counts)[0]

    def with_variance(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        law, evidence = self.law, counts.flatten(1)
        evidence = evidence / (1 + self.doubt * evidence.sum(1, keepdim=True))
        log_probs, log_prior = law.log_probs().T.to(counts), law.weights.log().to(counts)
        powers = torch.stack([torch.ones_like(law.nodes), law.nodes, law.nodes**2 + self.spread], 1)
        powers = powers.to(counts)
        sums = powers.new_empty(len(counts), 3)
        for rows, nodes in _pieces(evidence, log_probs, log_prior):
            terms = torch.addmm(log_prior[nodes], evidence[rows], log_probs[:, nodes])
            terms -= terms.amax(1, keepdim=True)
            sums[rows] = terms.clamp_min_(-60).exp_() @ powers[nodes]
        mean = sums[:, 1] / sums[:, 0]
        return mean, (sums[:, 2] / sums[:, 0] - mean**2).clamp_min(0)


@dataclass(frozen=True)
class LinearFusion:
    """The best linear estimate from the messages that arrived, then a calibration curve.

    For many correlated sensors, whose patterns are too many to tabulate. ``mean`` and
    ``covariance`` are those of θ followed by each sensor's indicators of messages 1 and up.
    ``curve`` [3, points] holds the linear estimate, E[θ] and Var θ at that estimate.
    """

    groups: int
    mean: Tensor
    covariance: Tensor
    curve: Tensor

    def __call__(self, counts: Tensor) -> Tensor:
        return self.with_variance(counts)[0]

    def _solve(self, present: Tensor) -> tuple[Tensor, Tensor]:
        """Return coefficients and the variance explained, for masks [masks, indicators]."""
        cross = self.covariance[0, 1:] * present
        gram = self.covariance[1:, 1:] * present[:, None] * present[:, :, None]
        coefficients = torch.linalg.solve(gram + torch.diag_embed(1 - present), cross)
        return coefficients, (coefficients * cross).sum(1)

    def linear(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        """Return the linear estimate, and the variance that missing sensors add to it."""
        masks, rows = counts.sum(2).unique(dim=0, return_inverse=True)
        masks = masks.repeat_interleave(counts.shape[2] - 1, 1)
        solved = [self._solve(part) for part in masks.split(max(1, CHUNK // masks.shape[1] ** 2))]
        coefficients, explained = (torch.cat(part)[rows] for part in zip(*solved, strict=True))
        estimate = self.mean[0] + ((counts[..., 1:].flatten(1) - self.mean[1:]) * coefficients).sum(
            1
        )
        return estimate, self._solve(torch.ones_like(masks[:1]))[1] - explained

    def with_variance(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        estimate, added = self.linear(counts)
        points, *curves = array(self.curve)
        mean, variance = (
            tensor_like(np.interp(array(estimate), points, c), counts) for c in curves
        )
        silent = counts.sum((1, 2)) == 0
        return (
            torch.where(silent, self.mean[0], mean),
            torch.where(silent, self.covariance[0, 0], variance + added.clamp_min(0)),
        )


def arcsine_fusion(counts: Tensor) -> Tensor:
    """Return SQMLF's estimate (2 / π) arcsin(2 ū - 1), or 0 when nothing arrives."""
    zeros, ones = counts.sum(1).unbind(1)
    return 2 / math.pi * torch.asin((ones - zeros) / (ones + zeros).clamp_min(1))

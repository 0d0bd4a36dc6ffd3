"""From the levels that a fusion centre has followed, to its estimate and its variance."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.distance import cdist

from distest_cli.base.devices import CPU
from distest_cli.models.coder import STATE, Coder
from distest_cli.models.memory import Estimates

RATES = np.array([1, 0.5, 0.2, 0.05])  # of the averages; three did 2% worse under losses
COVARIATE_RATES = np.array([1, 0.1])  # of the averages of the covariates


@dataclass(frozen=True)
class Follower:
    """It turns messages into channels: each group's mean reading, on a standard scale.

    An angle has two, its cosine and its sine. ``units`` [G] are the standard deviations, or
    radians, in a count, and ``shares`` are as in ``track_groups``. A channel may drift once a
    message is missed, and is then drawn towards what the others predict for it. ``links`` is their
    precision matrix. With no shares, a channel is just the mean level, as in the baseline.

    >>> follower, afresh = delta().follower, np.array([True, False])
    >>> past, _ = follower.run(delta().coder, follower.start(1), afresh, np.ones((2, 1), np.int8))
    >>> past[-1].ravel().tolist()  # the level, and three slower averages of 2 and 4
    [4.0, 3.0, 3.0, 3.0]
    """

    units: np.ndarray
    shares: np.ndarray
    links: np.ndarray

    def start(self, sensors: int) -> list[np.ndarray]:
        """Return the state of the levels, of the groups and their drifts, and of what follows."""
        channels, groups = len(self.links), len(self.units)
        averaged = [(len(RATES), channels + 1), (len(COVARIATE_RATES), groups + 3)]
        shapes: list[tuple[int, ...]] = [(groups, 2), (sensors,), (channels,), *averaged]
        return [np.zeros(sensors, STATE), *map(np.zeros, shapes)]

    def run(
        self, coder: Coder, state: list[np.ndarray], afresh: np.ndarray, messages: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels' averages [steps, rates, channels], and the variance's covariates.

        Those are averages of each group's drift, the share of silent sensors, and the filters'
        variance.
        """
        from distest_cli.theory.loops import following

        coded, tracks, drifts, filled, past, recent = state
        levels, strides = coder.follow(coded, afresh, messages)
        heard, last = (messages, levels, strides), coder.scheme.num_messages - 1
        if self.shares.any():
            means, left, variances = following.track_groups(
                (tracks, drifts), afresh, heard, coder.rules, self.units, self.shares, last
            )
        else:
            members = [levels[:, group :: coder.groups] for group in range(coder.groups)]
            means = self.units * np.column_stack([each.mean(1) for each in members])
            left = variances = np.zeros_like(means)
        both = (messages < 0, variances / (1 + variances))
        overall = [np.einsum("ij->i", each, dtype=float) / each.shape[1] for each in both]
        covariates = np.column_stack([left / (1 + left), *overall])
        if (angles := coder.rules["period"] > 0).any():
            means, left = on_circles(means, angles), np.c_[left, left[:, angles]]
        following.fill_in(filled, afresh, means, left, self.links)
        covariates = following.averages(recent, afresh, covariates, COVARIATE_RATES)
        return following.averages(past, afresh, means, RATES), covariates.reshape(len(means), -1)


def on_circles(values: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return the columns with each angle's cosine in its place, and its sine after them all.

    >>> on_circles(np.zeros((1, 2)), np.array([True, False])).tolist()
    [[1.0, 0.0, 0.0]]
    """
    channels = np.c_[values, np.sin(values[:, angles])]
    channels[:, np.flatnonzero(angles)] = np.cos(values[:, angles])
    return channels


def nearness(channels: np.ndarray, landmarks: np.ndarray, width: float) -> np.ndarray:
    """Return [steps, landmarks]: Gaussian weights by distance, which sum to 1.

    >>> nearness(np.zeros((1, 1)), np.array([[-1.0], [1.0]]), 1.0).tolist()
    [[0.5, 0.5]]
    """
    logs = cdist(channels, landmarks, "sqeuclidean")
    logs -= logs.min(1, keepdims=True, initial=math.inf)
    weights = np.exp(np.maximum(logs / -width, -40))
    return weights / weights.sum(1, keepdims=True)


@dataclass(frozen=True)
class Readout:
    """An estimate that is linear in the channels' averages, plus a correction near each landmark.

    ``landmarks`` [L, channels] are places of the average at ``rate``. ``weights`` [terms,
    coordinates] multiply the averages, the nearness to each landmark, and 1. ``loadings`` multiply
    the covariates and 1, and give a variance that is at most ``ceiling``.

    >>> delta().posterior(np.array([[[4.0], [3], [3], [3]]]), np.zeros((1, 6)))
    (array([[4.]]), array([[1.]]))
    """

    weights: np.ndarray
    landmarks: np.ndarray
    rate: np.ndarray
    width: np.ndarray
    loadings: np.ndarray
    ceiling: np.ndarray

    @property
    def groups(self) -> int:
        return (len(self.loadings) - 1) // len(COVARIATE_RATES) - 2

    @property
    def device(self) -> torch.device:
        return CPU

    def mean(self, past: np.ndarray) -> np.ndarray:
        # Unlike a matrix product, einsum sums a row in the same order however many rows there are.
        mean = self.weights[-1] + _product(past.reshape(len(past), -1), self.weights)
        if len(self.landmarks):
            near = nearness(past[:, self.rate.item()], self.landmarks, self.width.item())
            mean += _product(near, self.weights[past[0].size :])
        return mean

    def __call__(self, past: np.ndarray, covariates: np.ndarray) -> Estimates:
        variance = self.loadings[-1] + _product(covariates, self.loadings)
        return self.mean(past), variance.clip(0, self.ceiling)


def _product(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("ij,kj", terms, np.ascontiguousarray(weights[: terms.shape[1]].T))

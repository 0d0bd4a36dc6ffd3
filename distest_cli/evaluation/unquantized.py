"""The Bayes MSE from all the raw readings: a floor for every quantizer."""

import math

import numpy as np
from scipy import special

from distest_cli.models.design import Score
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.noise import Noise
from distest_cli.sources.prior import Prior
from distest_cli.theory.counts import Fleet, survivors

CELLS = 256
OFFSETS = 256
TRIALS = 2000
MOST_BATCHES = 16


def _gaussian(prior: Prior, sigma: float) -> float:
    """Return the risk from one Gaussian reading: the mean of K readings is such a one."""
    # The posterior is narrow, so each reading needs only the cells of θ around it.
    end = 1 + 7 * sigma
    edge = np.linspace(max(1 - 7 * sigma, 0), end, 129)
    readings = np.unique(np.r_[-edge, np.linspace(-end, end, 513), edge])
    low, high = (np.clip(readings + side * 8 * sigma, -1, 1) for side in (-1, 1))
    edges = np.linspace(low, high, OFFSETS, axis=1)
    errors = (edges[:, 1:] + edges[:, :-1]) / 2 - readings[:, None]
    joint = np.diff(prior.cdf(edges)).clip(0) * np.exp(-0.5 * (errors / sigma) ** 2) + 1e-300
    mean = (joint * errors).sum(1, keepdims=True) / joint.sum(1, keepdims=True)
    risk = (joint * (errors - mean) ** 2).sum(1)
    return float(np.trapezoid(risk, readings) / np.trapezoid(joint.sum(1), readings))


def _pooled_sigma(world: AdditiveWorld, sensors: int) -> float:
    """Return the standard deviation of the best weighted mean of the readings."""
    sizes = np.array(Fleet(sensors, world.kinds).sizes)
    return world.pooled(sizes / (world.noise.sigma * world.scales) ** 2) ** -0.5


def _histogram(noise: Noise, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the chance of each cell of errors, and its log [cells, offsets] at each offset."""
    fine = np.linspace(-1, 1, 40_001) * noise.reach(1e-9)
    quantiles = (1 - np.cos(np.linspace(0, math.pi, CELLS + 1)[1:-1])) / 2
    cuts = np.interp(quantiles, noise.cdf(fine), fine)
    cells = np.diff(noise.cdf(cuts - offsets[:, None]), prepend=0, append=1)
    return np.diff(noise.cdf(cuts), prepend=0, append=1), np.log(cells.clip(1e-300)).T


def _sampled(world: AdditiveWorld, sensors: int, rng: np.random.Generator) -> Score:
    """Average the posterior variance over trials, for noise with no short sufficient statistic.

    A trial's errors are kept as a histogram, finest in the tails, and its likelihood is taken
    on offsets from the true value that crowd towards zero.
    """
    sizes = Fleet(sensors, world.kinds).sizes
    width = _pooled_sigma(world, sensors) / math.sqrt(max(1 - world.link.failure_prob, 1 / sensors))
    edges = np.sinh(np.linspace(-1, 1, OFFSETS) * math.asinh(160 / width)) * width / 80
    offsets = (edges[1:] + edges[:-1]) / 2
    kinds = [_histogram(noise, offsets) for noise in world.noises]
    variances = np.empty(0)
    for _ in range(MOST_BATCHES):
        theta = world.prior.sample(TRIALS, rng)
        evidence = sum(
            rng.multinomial(rng.binomial(size, 1 - world.link.failure_prob, TRIALS), cells)
            @ log_cells
            for size, (cells, log_cells) in zip(sizes, kinds, strict=True)
        )
        log_prior = np.log(np.diff(world.prior.cdf(theta[:, None] + edges)).clip(1e-300))
        posterior = special.softmax(evidence + log_prior, axis=1)
        variances = np.r_[variances, posterior @ offsets**2 - (posterior @ offsets) ** 2]
        stderr = variances.std() / math.sqrt(len(variances))
        if stderr < 0.008 * variances.mean():
            break
    return Score(float(variances.mean()), float(stderr))


def unquantized(world: AdditiveWorld, sensors: int, rng: np.random.Generator) -> Score | None:
    """Return the floor on the unit scale, in a noisy world. Of the link, only losses count.

    With a shared error, it is known only where a weighted mean holds all that the readings tell.
    """
    noise = world.noise
    uneven = noise.spike_prob or (world.kinds > 1 and world.link.failure_prob)
    if noise.settings.kind != "gaussian" or uneven:
        return None if world.shared else _sampled(world, sensors, rng)
    return Score(
        sum(
            math.exp(log_p)
            * (
                _gaussian(world.prior, _pooled_sigma(world, alive))
                if alive
                else world.prior.variance
            )
            for alive, log_p in survivors(sensors, world.link.failure_prob)
        )
    )

"""A floor under every design with these sensors and bits, even one with feedback."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import entr, gammaln, xlog1py, xlogy

from distest_cli.models.design import Score
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.lattice import centres
from distest_cli.sources.noise import Noise
from distest_cli.sources.prior import Prior
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet
from distest_cli.theory.lloyd import best_partition

CELLS = 512  # of a law that is partitioned; the information is then right to 1e-4
MESH = 4096  # cells on which the bias is linear
MOST_PARTITIONED = 32  # values up to which the best quantizer of the prior is found outright
MOST_BITS = 540  # 4 to the minus this is zero in float64


@cache
def message_information(noise: Noise, num_messages: int) -> float:
    """Return the most Fisher information that one message can hold: Var E[score | message]."""
    cuts = noise.sigma * np.sinh(np.linspace(-4.5, 4.5, CELLS - 1))  # out to 45 sigma
    shift = 1e-6 * noise.sigma
    below, cells, above = (
        np.diff(noise.cdf(cuts - side * shift), prepend=0, append=1) for side in (-1, 0, 1)
    )
    seen = cells > 1e-9  # beyond, the differences are rounding
    scores = (above - below)[seen] / (2 * shift * cells[seen])
    return best_partition(scores, cells[seen], num_messages)[0]


def bias_bound(prior: Prior, information: float | np.ndarray) -> float:
    """Return the least E[b² + (1 + b′)² / J] over biases b (Ben-Haim and Eldar, arXiv:0804.4391).

    J is one number, or has a value in each of some equal cells of the range. The mesh crowds
    towards the ends, where the best bias changes within a standard error.
    """
    if np.max(information) < 1e-6:
        return prior.variance * (1 - 1e-6)
    mesh, values = -np.cos(np.linspace(0, math.pi, MESH + 1)), np.atleast_1d(information)
    information = np.interp(mesh[1:], centres(len(values)), values.clip(1e-6 * values.max()))
    widths = np.diff(mesh)
    weights = np.diff(prior.cdf(mesh)).clip(1e-30)
    pull, stiffness = weights / widths / information, weights / widths**2 / information
    diagonal = np.r_[0, weights / 3 + stiffness] + np.r_[weights / 3 + stiffness, 0]
    bands = np.stack([np.r_[0, weights / 6 - stiffness], diagonal])
    bias = solveh_banded(bands, np.diff(pull, prepend=0, append=0))
    squares = (bias[:-1] ** 2 + bias[:-1] * bias[1:] + bias[1:] ** 2) / 3
    return float(weights @ (squares + (1 + np.diff(bias) / widths) ** 2 / information))


@cache
def counting_bound(prior: Prior, bits: int) -> float:
    """Return a floor for an estimate with at most 2^bits values: 1 / (3 · 4^bits) if uniform.

    Cut the range into m pieces. The estimate's n cells meet them in at most n + m − 1 intervals,
    and an interval of width w adds at least w³ / 12 times its piece's least density.
    """
    values, weights = 2.0**bits, prior.nodes(MESH)[1]
    bounds = []
    for pieces in 2 ** np.arange(11):
        least = weights.reshape(pieces, -1).min(1) * MESH / 2
        bounds.append((np.cbrt(least).mean() * 2) ** 3 / 12 * (1 / (values + pieces - 1)) ** 2)
    if values <= MOST_PARTITIONED:  # where the pieces would be wasteful
        nodes, weights = prior.nodes(CELLS)
        least = weights @ nodes**2 - best_partition(nodes, weights, int(values))[0]
        bounds.append(least - (2 / CELLS) ** 2 / 4)  # what finer cells could have gained
    return float(max(bounds))


def _counted(prior: Prior, sensors: int, bits: int, failure: float) -> float:
    """Return the counting bound, averaged over the number of sensors that report."""
    alive = np.arange(min(sensors, MOST_BITS // bits) + 1)
    log_p = gammaln(sensors + 1) - gammaln(alive + 1) - gammaln(sensors - alive + 1)
    chances = np.exp(log_p + xlog1py(alive, -failure) + xlogy(sensors - alive, failure))
    return float(sum(p * counting_bound(prior, k * bits) for k, p in enumerate(chances) if p))


def capacity_bound(prior: Prior, sensors: int, bits: int, failure: float, flip: float) -> float:
    """Return Shannon's lower bound e^(2 (h − I)) / (2πe), for a prior of entropy h.

    A bit that flips with the chance p adds at most log 2 − H(p) to the information I, even with
    feedback. The prior is taken at its least density in each piece, which can only lower the bound.
    """
    least = prior.nodes(MESH)[1].reshape(CELLS, -1).min(1) * MESH / CELLS
    entropy = entr(least / least.sum()).sum() + math.log(2 / CELLS)
    capacity = math.log(2) - entr(flip) - entr(1 - flip)
    left = (failure + (1 - failure) * math.exp(-2 * bits * capacity)) ** sensors
    return float(least.sum() * math.exp(2 * entropy) / (2 * math.pi * math.e) * left)


def additive_information(world: AdditiveWorld, bits: int) -> np.ndarray | None:
    """Return the most information [kinds] in one message, or None without a smooth density."""
    noise = world.noise
    if not noise.sigma or noise.settings.kind == "uniform":
        return None
    sigmas = np.array([each.sigma for each in world.noises])
    return message_information(replace(noise, sigma=1.0), 2**bits) * sigmas**-2.0


def floor(
    world: World,
    sensors: int,
    bits: int,
    information: np.ndarray | None,
    raw: Score | None = None,
) -> Score:
    """Return the largest of four floors on the unit scale. ``raw`` is that of the raw readings.

    ``information`` [kinds, ...] is the most in one message: one number, or one for each cell of θ.
    Soft decisions and a shared slot get the floor of a perfect channel, which they cannot pass.
    """
    assert isinstance(world.prior, Prior)
    failure, flip = world.link.failure_prob, world.link.bit_error_rate
    floors = [Score(_counted(world.prior, sensors, bits, failure)), *([raw] if raw else [])]
    if flip:
        floors.append(Score(capacity_bound(world.prior, sensors, bits, failure, flip)))
    if information is not None:
        surviving = (1 - failure) * (1 - (1 - (1 - 2 * flip) ** 2) ** bits)
        each = (surviving * np.array(Fleet(sensors, len(information)).sizes) * information.T).T
        floors.append(Score(bias_bound(world.prior, world.pooled(each))))
    return max(floors, key=lambda score: score.mse)

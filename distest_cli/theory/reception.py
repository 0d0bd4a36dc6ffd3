"""The law of what a channel delivers in place of messages: soft decisions, or one sum.

Both are rounded, so that what arrives is still counted. With soft decisions, each bit's
log-likelihood ratio is cut into levels. A sensor's levels make one symbol, and the channel is a
matrix P(symbol | message). In a shared slot, the sum is rounded to a grid.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.special import ndtr
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.base.link import Channel, Link
from distest_cli.theory.lloyd import best_partition

LEVELS = {1: 16, 2: 12, 3: 8, 4: 6}  # of a ratio, by the bits; work grows as levels ** bits
EM_STEPS, CACHED = 20, 1 << 17  # EM works on this many counts at a time, to stay in the cache
STEPS_A_SIGMA, MOST_STEPS = 5, 256  # of the sum's grid: in its noise, and from 0 to K
RESOLVED = 1e-11  # the least probability that a Fourier transform gives to several digits


def _ratio_cdf(channel: Channel, ratios: np.ndarray) -> np.ndarray:
    """Return P(4 γ h y ≤ ratio) for a sent 1: a Gaussian or, in fading, a skewed Laplace law."""
    snr = channel.snr
    if channel.kind == "awgn":
        return ndtr((ratios - 4 * snr) / math.sqrt(8 * snr))
    root, size = math.sqrt(1 + 1 / snr), np.abs(ratios)
    wrong = (1 - 1 / root) / 2
    below, above = (np.exp(-size * (root + side) / 2) for side in (1, -1))
    return np.where(ratios < 0, wrong * below, 1 - (1 - wrong) * above)


@cache
def ratio_cuts(channel: Channel, bits: int) -> np.ndarray:
    """Return the ascending cuts between a ratio's levels, a Lloyd–Max quantizer of tanh(ratio / 4).

    Quantizing tanh(ratio / 2) suits equally likely bits, but is too coarse when one value is rare.
    """
    sizes = np.geomspace(min(channel.snr, 1) ** 0.5 / 20, 30, 200)
    within = _ratio_cdf(channel, sizes) - _ratio_cdf(channel, -sizes)
    weights = np.diff(within, prepend=0, append=1).clip(1e-9)
    parts = best_partition(np.tanh(np.r_[sizes, np.inf] / 4), weights, LEVELS[bits] // 2)[1]
    cuts = sizes[np.flatnonzero(np.diff(parts))]
    return np.r_[-cuts[::-1], 0, cuts]


@cache
def symbol_matrix(channel: Channel, bits: int) -> np.ndarray:
    """Return P(symbol | message). A symbol's digits are its bits' levels, high bit first."""
    ones = np.diff(_ratio_cdf(channel, ratio_cuts(channel, bits)), prepend=0, append=1)
    return reduce(np.kron, [np.stack([ones[::-1], ones]).clip(1e-30)] * bits)


def symbols_of(ratios: np.ndarray, channel: Channel) -> np.ndarray:
    """Return the symbols [rows, sensors] of ratios [rows, sensors, bits]; -1 where they are 0."""
    bits = ratios.shape[2]
    cuts = ratio_cuts(channel, bits)
    symbols = cuts.searchsorted(ratios) @ (len(cuts) + 1) ** np.arange(bits)[::-1]
    return np.where(ratios.any(2), symbols, -1)


def message_counts(counts: Tensor, channel: Channel, bits: int) -> Tensor:
    """Return the counts of messages, whole or not, that best explain the counts of what arrived.

    The paper's fusion rules take the mean message. For soft symbols, EM finds the likeliest one.
    """
    if channel.delivers != "ratios":
        return counts
    matrix, found = tensor_like(symbol_matrix(channel, bits), counts).float().clamp_min(1e-15), []
    for part in counts.float().split(max(1, CACHED // counts.shape[1:].numel())):
        sent = part.new_ones(*part.shape[:2], len(matrix))
        for _ in range(EM_STEPS):
            sent.clamp_min_(1e-9)
            sent *= (part / (sent @ matrix)) @ matrix.T
        found.append(sent)
    return torch.cat(found).to(counts)


def counts_of_sums(sums: np.ndarray, sensors: int) -> np.ndarray:
    """Return the counts [rows, 1, 2], whole or not, that would give these sums without noise."""
    return np.stack([sensors - sums, sensors + sums], 1)[:, None] / 2


@dataclass(frozen=True)
class SharedSlot:
    """The sum y = Σ s_k + n, from groups of so many sensors that send one bit each."""

    sizes: tuple[int, ...]
    link: Link

    @property
    def _sigma(self) -> float:
        return (2 * self.link.channel.snr) ** -0.5

    @property
    def _step(self) -> float:
        """The grid has every whole number, unless the noise hides them."""
        step = self._sigma / STEPS_A_SIGMA
        if step >= 1:
            return step
        return 1 / min(math.ceil(1 / step), max(1, MOST_STEPS // sum(self.sizes)))

    @cached_property
    def sums(self) -> np.ndarray:
        size = next_fast_len(
            2 * math.ceil((sum(self.sizes) + 7 * self._sigma) / self._step) + 1, True
        )
        return (np.arange(size) - size // 2) * self._step

    def places(self, counts: Tensor) -> Tensor:
        """Return the places on the grid of the sums that these counts stand for."""
        places = counts.diff().flatten() / self._step + len(self.sums) // 2
        return places.round().long().clamp(0, len(self.sums) - 1)

    def blurred(self, sums: Tensor, moments: Tensor) -> Tensor:
        """Return m(y) = Σ_c m(c) f(y | c) on the grid, from the ``sums`` that each c would give."""
        reach = math.ceil(7 * self._sigma / self._step)
        places = (sums / self._step).round()[:, None] + tensor_like(range(-reach, reach + 1), sums)
        cuts = torch.cat([places - 0.5, places[:, -1:] + 0.5], 1) * self._step - sums[:, None]
        parts = torch.special.ndtr(cuts / self._sigma).diff()[..., None] * moments[:, None]
        rows = (places.long() + len(self.sums) // 2).clamp(0, len(self.sums) - 1).flatten()
        total = moments.new_zeros(len(self.sums), moments.shape[1])
        return total.index_add(0, rows, parts.flatten(0, 1))

    def likelihood(self, probs: Tensor) -> Tensor:
        """Return P(y | θ) as [N, sums], from γ [groups, N, 2].

        It is Σ_c p(c | θ) f(y | c), found as the product of the terms' characteristic functions.
        """
        size, failure = len(self.sums), self.link.failure_prob
        means = probs.double().diff()
        noise = np.diff(ndtr((self.sums[1:] - self._step / 2) / self._sigma), prepend=0, append=1)
        spectrum = torch.fft.rfft(tensor_like(noise, means))
        spectrum = spectrum[: int((spectrum.abs() > 1e-15).nonzero().max()) + 1]
        angles = tensor_like(np.arange(len(spectrum)) * 2 * math.pi / size / self._step, means)
        real = failure + (1 - failure) * angles.cos()
        imaginary = (failure - 1) * angles.sin() * means
        sizes = tensor_like(self.sizes, means)[:, None, None]
        modulus = ((real**2 + imaginary**2 + 1e-30).log() * sizes / 2).sum(0).clamp_min(-80).exp()
        phase = (torch.atan2(imaginary, real) * sizes).sum(0)
        signal = torch.complex(modulus * phase.cos(), modulus * phase.sin())
        return torch.fft.irfft(signal * spectrum, size).clamp_min(0).to(probs)

    def log_likelihood(self, probs: Tensor) -> Tensor:
        """Return log P(y | θ). Below RESOLVED, a Gaussian tail keeps the nodes in order."""
        likelihood, heard = self.likelihood(probs.double()), 1 - self.link.failure_prob
        each, sizes = heard * probs.double().diff(), tensor_like(self.sizes, likelihood)
        mean, variance = (torch.tensordot(sizes, x, 1) for x in (each, heard - each**2))
        squares = (tensor_like(self.sums, mean) - mean) ** 2 / (variance + self._sigma**2 + 1e-9)
        tails = math.log(RESOLVED) - squares / 2
        return torch.where(likelihood > RESOLVED, likelihood.clamp_min(RESOLVED).log(), tails)

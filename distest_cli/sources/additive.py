"""A world of additive noise: the true laws under which a design is trained or evaluated."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from scipy import fft

from distest_cli.base.devices import tensor
from distest_cli.base.link import PERFECT, Link
from distest_cli.base.settings import Conditions
from distest_cli.sources.lattice import normal_levels, power_of_two
from distest_cli.sources.noise import Noise
from distest_cli.sources.prior import Prior
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw

# Readings [points], in the user's units, to message probabilities [groups, points, messages].
# One that has ``edges`` is integrated exactly.
Response = Callable[[np.ndarray], np.ndarray]

LawParts = tuple[np.ndarray, np.ndarray, np.ndarray]

TAIL = 1e-10  # the chance of noise beyond what a law takes in
FINE_NODES = 2048  # twice what training sees
MOST_NODES = 1 << 14  # enough for an MSE of 1e-8; fusion's cost grows with them
MOST_CELLS = 1 << 21  # of readings beyond each end of the range, for the sake of memory
NODES_A_STATE = (512, 4096)  # the least and most: fusion's cost grows with all the states' nodes
# Values of a shared error. They lie under half of the prior's standard deviation apart, and then
# cost under 2% at the ends of its range. Over a range of SNRs, each SNR has its own few.
LEAST_LEVELS, MOST_LEVELS, LEVELS_A_SPREAD, LEVELS_IN_A_RANGE = 11, 25, 16, 5


@dataclass(frozen=True)
class AdditiveWorld:
    """A world in which a reading is the true value plus an error, whose law is known.

    The error is the sensor's own ``noise``, plus a part that is the same for all sensors: a known
    ``offset``, and a Gaussian one with the standard deviation ``shared``. Sensor i is of kind
    i mod ``kinds``, whose scale multiplies all of its error.
    """

    prior: Prior
    noise: Noise
    link: Link = PERFECT
    shared: float = 0.0
    offset: float = 0.0

    sampled, can_read, side = False, True, FINE_NODES

    @classmethod
    def of(cls, c: Conditions) -> Self:
        prior = Prior(*c.prior.marginals)
        sigma = 0.0 if c.snr_db is None else math.sqrt(prior.variance / 10 ** (c.snr_db / 10))
        own, shared = (sigma * math.sqrt(x) for x in (1 - c.noise.correlation, c.noise.correlation))
        return cls(prior, Noise(c.noise, own, c.spike_prob), c.link, shared)

    @classmethod
    def mixture(cls, levels: list[Conditions]) -> list[tuple[float, Self]]:
        """Return a world for each level of noise and of the shared error, with its probability.

        The shares go as 1 / sigma. With equal shares the large errors of the noisy end would
        drown the quiet end.
        """
        shares = [10 ** ((level.snr_db or 0) / 20) for level in levels]
        return [
            (share / sum(shares) * part, state)
            for share, world in zip(shares, map(cls.of, levels), strict=True)
            for part, state in world.states(LEVELS_IN_A_RANGE if levels[1:] else world.levels)
        ]

    @property
    def levels(self) -> int:
        """The values that fusion needs of the shared error. Unlike kinds can tell them apart."""
        if len(set(self.noise.settings.scales)) > 1:
            return MOST_LEVELS
        wanted = LEVELS_A_SPREAD * self.shared / math.sqrt(self.prior.variance)
        return int(np.clip(wanted, LEAST_LEVELS, MOST_LEVELS))

    def states(self, levels: int) -> list[tuple[float, Self]]:
        """Return the worlds in which any shared error has a known value, with their chances."""
        if not self.shared:
            return [(1.0, self)]
        return [
            (float(share), replace(self, shared=0.0, offset=float(self.shared * value)))
            for value, share in zip(*normal_levels(levels), strict=True)
        ]

    @property
    def scales(self) -> np.ndarray:
        return np.array(self.noise.settings.scales)

    def pooled(self, information: np.ndarray) -> float:
        """Return the Fisher information on θ, from each kind's were the shared error known."""
        shifts = self.shared * self.scales
        lost = (information @ shifts) ** 2 / (1 + information @ shifts**2)
        return float(information.sum() - lost)

    def nodes_a_state(self, sensors: int) -> int:
        """Return nodes at most a standard error apart. Coarser ones would give a state away."""
        wanted = 2 * math.sqrt(sensors * np.mean(self.scales**-2.0)) / self.noise.sigma
        return power_of_two(wanted, *NODES_A_STATE)

    @property
    def noises(self) -> list[Noise]:
        return [replace(self.noise, sigma=self.noise.sigma * x) for x in self.noise.settings.scales]

    @property
    def kinds(self) -> int:
        return len(self.noise.settings.scales)

    def readings(self, theta: np.ndarray, sensors: int, rng: np.random.Generator) -> np.ndarray:
        """Return fresh readings [trials, sensors] in the user's units, for θ on the unit scale."""
        readings = self.noise.sample((len(theta), sensors), rng)
        if self.shared:
            readings += self.shared * rng.standard_normal((len(theta), 1))
        if self.offset:
            readings += self.offset
        for kind, scale in enumerate(self.noise.settings.scales):
            readings[:, kind :: self.kinds] *= scale
        readings += theta[:, None]
        return self.prior.scale.to_user(readings)

    def law(self, response: Any, size: int, device: torch.device) -> MessageLaw:
        """Return the true message law on about ``size`` nodes a state. A group is of one kind."""
        if self.shared:  # on finer levels than fusion's, which it must not be able to count on
            states = self.states(2 * self.levels)
            return MessageLaw.mixed((p, world.law(response, size, device)) for p, world in states)
        if edges := getattr(response, "edges", None):
            groups = [each.mapped(self.prior.scale.to_unit) for each in edges]
            parts = self._of_edges(groups, response.num_messages, size)
        else:
            parts = self._convolved(response, size)
        nodes, weights, probs = (tensor(part, device) for part in parts)
        return MessageLaw(nodes, weights, probs).received(self.link)

    def _convolved(self, response: Response, size: int) -> LawParts:
        """Readings are cut into cells as wide as the nodes', so E[G(X) | θ] is a convolution of
        G with the noise's cell probabilities. The outer cells take the tails.
        """
        nodes, weights = self.prior.nodes(size)
        width, laws = 2 / size, []
        for kind, noise in enumerate(self.noises):
            margin = min(math.ceil(noise.reach(TAIL) / width), MOST_CELLS)
            readings = nodes[0] + width * np.arange(-margin, size + margin)
            probs = response(self.prior.scale.to_user(readings + self.offset * self.scales[kind]))
            probs = probs[
                np.arange(kind, math.lcm(len(probs), self.kinds), self.kinds) % len(probs)
            ]
            if margin:
                edges = width * (np.arange(-margin, margin) + 0.5)
                kernel = np.diff(noise.cdf(edges), prepend=0, append=1)
                length = fft.next_fast_len(len(readings), real=True)
                spectrum = fft.rfft(probs, length, axis=1) * fft.rfft(kernel, length)[:, None]
                probs = fft.irfft(spectrum, length, axis=1)[:, 2 * margin : 2 * margin + size]
            laws.append(probs.clip(0))
        return nodes, weights, np.stack(laws, 1).reshape(-1, *laws[0].shape[1:])

    def _of_edges(self, groups: list[Edges], num_messages: int, size: int) -> LawParts:
        """γ is a sum of the noise's distribution functions, wherever the edges lie.

        If the noise is too fine for the nodes to see, γ jumps, so their cells end at the edges.
        """
        shifted = self.noise.settings.correlation and self.noise.sigma
        if shifted or min(noise.sigma for noise in self.noises) >= 2 / size:
            nodes, weights = self.prior.nodes(size)
        else:
            jumps = np.concatenate([edges.positions for edges in groups])
            nodes, weights = self.prior.nodes_between(jumps, size // 2)
        kinds = [
            (nodes + self.offset * scale, num_messages, noise.cdf, noise.reach(TAIL))
            for noise, scale in zip(self.noises, self.scales, strict=True)
        ]
        probs = [
            groups[group % len(groups)].probs(*kinds[group % self.kinds])
            for group in range(math.lcm(len(groups), self.kinds))
        ]
        return nodes, weights, np.stack(probs)

    def fine_law(self, response: Response, sensors: int, device: torch.device) -> MessageLaw:
        """Return the law on nodes fine enough for ``sensors``: two or more a standard error."""
        if self.shared:
            return self.law(response, self.nodes_a_state(sensors), device)
        law = self.law(response, FINE_NODES, device)
        wanted = min(2 * float(law.length(sensors)), MOST_NODES)
        if wanted <= FINE_NODES or (getattr(response, "edges", None) and not self.noise.sigma):
            return law
        return self.law(response, 2 ** math.ceil(math.log2(wanted)), device)

    def replicas(self, *_: Any) -> Iterator[MessageLaw]:
        return iter(())

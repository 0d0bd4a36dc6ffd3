"""The scale on which codewords are evenly spaced, and the noise about equally wide everywhere."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distest_cli.base.devices import array
from distest_cli.designs.feedback.schedule import RoundSchedule
from distest_cli.sources.source import Source


@dataclass(frozen=True)
class Compander:
    """A rising map.

    Ascending ``values`` of θ and their ``places``, from -1 to 1. ``noise`` is one reading's.
    """

    values: np.ndarray
    places: np.ndarray
    noise: float

    @classmethod
    def of(cls, source: Source) -> Self:
        coarse = source.coarsened(RoundSchedule.pace_nodes)
        nodes = array(coarse.nodes).astype(float).reshape(source.states, -1)[0]
        mass = array(coarse.weights).reshape(source.states, -1).sum(0).cumsum()
        low, high = np.searchsorted(mass / mass[-1], [RoundSchedule.rare, 1 - RoundSchedule.rare])
        low, high = max(min(low, high - 1), 0), min(max(high, low + 1), len(nodes) - 1)
        ends = np.r_[-1, (nodes[1:] + nodes[:-1]) / 2, 1][[low, high + 1]]
        if source.additive:
            sigmas = np.array([source.of_kind(kind).spread() for kind in range(source.kinds)])
            return cls(ends, np.array([-1.0, 1.0]), np.mean(sigmas**-2) ** -0.5 * 2 / np.ptp(ends))
        nodes, roots = nodes[low : high + 1], coarse.matrix[:, low : high + 1].sqrt()
        paces = 2 * np.sqrt(array(roots.diff(dim=1).square().sum(2).mean(0)).astype(float)) + 1e-9
        least = RoundSchedule.least_pace * paces.sum() * np.diff(nodes) / np.ptp(ends)
        lengths = np.r_[0, (paces + least).cumsum()]
        places = (2 * lengths / lengths[-1] - 1) * (1 - 1 / len(nodes))
        return cls(np.r_[ends[0], nodes, ends[1]], np.r_[-1, places, 1], 2 / float(paces.sum()))

    @property
    def stretch(self) -> float:
        """By how much the scale magnifies θ, on average."""
        return 2 / float(np.ptp(self.values))

    def place(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.values, self.places)

    def value(self, places: np.ndarray) -> np.ndarray:
        return np.interp(places, self.places, self.values)

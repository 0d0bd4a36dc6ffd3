"""Starts for a vector's edges: thresholds, Gray codes, and patterns of waves over the sensors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distest_cli.base.devices import array
from distest_cli.designs.edges.fleet_starts import Starts, interleaved
from distest_cli.designs.edges.schedules import VectorSchedule
from distest_cli.designs.edges.starts import gray
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges


@dataclass(frozen=True)
class VectorStarts:
    """The starts for a vector.

    ``knots`` [kinds, J] are the user's readings on the source's grid.
    """

    source: Source
    knots: np.ndarray
    starts: Starts
    groups: int

    @cached_property
    def distances(self) -> np.ndarray:
        """[kinds, kinds]: how unlike two kinds' mean readings are, as functions of θ."""
        means = array(self.source.means).astype(float)
        means -= means.mean(1, keepdims=True)
        means /= np.linalg.norm(means, axis=1, keepdims=True) + 1e-30
        return np.sqrt((2 - 2 * means @ means.T).clip(0))

    @cached_property
    def colours(self) -> np.ndarray:
        """0 or 1 for each group, so that neighbours differ: on a grid, a chequerboard."""
        kinds = len(self.knots)
        apart = self.distances + np.diag(np.full(kinds, np.inf))
        near = apart.argsort(1).argsort(1) < 2 * self.source.nodes.shape[1]
        near &= apart <= VectorSchedule.neighbours * apart.min(1, keepdims=True)
        sides = np.linalg.eigh((near & near.T).astype(float))[1][:, 0] > 0
        return (np.resize(sides, self.groups) + np.arange(self.groups) // kinds) % 2

    def _like(self, positions: np.ndarray, model: int, kind: int) -> np.ndarray:
        """Return the positions of the same readings, if two kinds seem to share their units."""
        grid, (own, other) = array(self.source.grid).astype(float), self.knots[[model, kind]]
        if not (own[0] < np.median(other) < own[-1] and other[0] < np.median(own) < other[-1]):
            return positions
        return np.interp(np.interp(positions, grid, own), other, grid)

    def _pattern(self, waves: list[np.ndarray], model: int) -> list[Edges]:
        design = []
        for group, colour in enumerate(self.colours):
            positions = self._like(waves[colour % len(waves)], model, group % len(self.knots))
            messages = gray(np.arange(len(positions) + 1) % self.starts.num_messages)
            design.append(Edges(positions, messages).without_empty_cells())
        return design

    def plain(self, rng: np.random.Generator) -> list[list[Edges]]:
        kinds = self.starts.kinds
        sharpest = self.starts.sharpest
        num_messages = self.starts.num_messages
        each, model, (low, high) = self.groups // len(kinds), kinds.index(sharpest), sharpest.span
        steps = (np.arange(num_messages - 1) - num_messages / 2 + 1) * (high - low) / num_messages
        middles = np.linspace(low, high, VectorSchedule.thresholds + 2)[1:-1]
        designs = [self._pattern([middle + steps], model) for middle in middles]
        depths = sharpest.depths(each, sharpest.narrowest)
        designs += [self.starts.own_gray_codes(self.groups, depth) for depth in depths]
        return designs + [
            interleaved(
                k.square_waves(each, (w * k.narrowest, 1.2 * w * k.narrowest), rng) for k in kinds
            )
            for w in VectorSchedule.wave_widths
        ]

    def patterned(self, rng: np.random.Generator) -> list[Edges]:
        """Return a design in which neighbours take turns between two random waves."""
        model, waves = int(rng.integers(len(self.knots))), []
        kind, num_messages = self.starts.kinds[model], self.starts.num_messages
        low, high = kind.span
        for _ in range(2):
            width = kind.narrowest * math.exp(rng.uniform(*np.log(VectorSchedule.pattern_widths)))
            most = min(
                VectorSchedule.most_edges * (num_messages - 1), math.ceil((high - low) / width)
            )
            count = rng.integers(min(num_messages - 1, most), most + 1)
            first = rng.uniform(low, max(low, high - width * (count - 1)))
            waves.append(first + width * np.arange(count))
        return self._pattern(waves, model)

"""Starts for the search over edges: Gray codes, and square waves that beat against each other.

Both are known ideas: see Cai and Wei, arXiv:2001.08877.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distest_cli.base.devices import array
from distest_cli.designs.edges.schedules import EdgeSchedule
from distest_cli.sources.lattice import centres
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges


def gray(digits: np.ndarray) -> np.ndarray:
    """Number messages so that neighbours differ in one bit: a flip then does the least harm."""
    return digits ^ (digits >> 1)


def _folded(cuts: np.ndarray, folds: int) -> Edges:
    """Return a staircase that goes up and down by turns, with ``cuts`` in each of ``folds`` cells.

    It goes on for a cell beyond each end, where noise can take a reading.
    """
    cells = np.arange(-(folds > 1), folds + (folds > 1))[:, None]
    rising, steps = cells % 2 == 0, np.arange(len(cuts))
    positions = (cells + cuts) / folds
    digits = np.where(rising, steps + 1, len(cuts) - 1 - steps)
    return Edges(positions.ravel(), gray(np.r_[0 if rising[0, 0] else len(cuts), digits.ravel()]))


def gray_cells(groups: int, num_messages: int, depth: int) -> int:
    return num_messages**depth * ((groups - depth) * (num_messages - 1) + 1)


def gray_code(groups: int, num_messages: int, depth: int) -> list[Edges]:
    """Return a Gray code on [0, 1]: ``depth`` groups send a digit each; the rest share the last.

    Those repeat one wave at evenly shifted phases. At depth 0 they are evenly spread thresholds;
    at the greatest depth this is the best design there is for noiseless sensors.
    """
    steps, spare = np.arange(num_messages - 1), groups - depth
    coarse = [_folded((steps + 1) / num_messages, num_messages**digit) for digit in range(depth)]
    shifted = (
        (phase + 1 + spare * steps) / (spare * (num_messages - 1) + 1) for phase in range(spare)
    )
    return coarse + [_folded(cuts, num_messages**depth) for cuts in shifted]


def square_waves(
    groups: int,
    num_messages: int,
    finest: float,
    span: tuple[float, float],
    rng: np.random.Generator,
) -> list[Edges]:
    """Return waves over ``span`` whose cells are from ``finest`` wide upwards.

    They come in pairs, half a cell apart, so that one of each pair has an edge near every value.
    """
    size = 2 if groups > 3 and rng.random() < 0.75 else 1  # groups that share a width
    count = math.ceil(groups / size)
    powers = rng.uniform(0.1, 1) * np.linspace(0, 1, count) ** 1.5
    widths = finest * EdgeSchedule.widest_beat**powers * rng.uniform(0.97, 1.03, count)
    phases = rng.random(count)
    waves = []
    for group in range(groups):
        width, phase = widths[group // size], phases[group // size] + group % size / size
        positions = span[0] + width * np.arange(phase % 1, (span[1] - span[0]) / width)
        waves.append(Edges(positions, gray(np.arange(len(positions) + 1) % num_messages)))
    return waves


@dataclass(frozen=True, eq=False)
class KindStarts:
    """The shapes above, fitted to what is known of one kind and put on its axis of readings."""

    source: Source
    num_messages: int
    _ends: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def sigma(self) -> float:
        return self.source.spread()

    @cached_property
    def span(self) -> tuple[float, float]:
        return self.source.span()

    @cached_property
    def _margin(self) -> float:
        return EdgeSchedule.reach * self.source.spread(noisiest=True)

    @cached_property
    def narrowest(self) -> float:
        """The narrowest cell that is worth trying, and that the source's grid can show."""
        step = float(self.source.grid[1] - self.source.grid[0])
        return max(
            EdgeSchedule.shortest_period / self.num_messages * self.sigma,
            EdgeSchedule.steps_a_cell * step,
        )

    def width(self, depth: int) -> float:
        """Return about how wide the cells of a Gray code's finest wave are."""
        return (self.span[1] - self.span[0]) / self.num_messages**depth / (self.num_messages - 1)

    def depths(self, groups: int, narrowest: float) -> list[int]:
        """Return the depths of the Gray codes whose cells are neither too narrow nor too many."""
        return [
            depth
            for depth in range(min(groups, EdgeSchedule.most_cells.bit_length()))
            if not depth
            or (
                self.width(depth) * EdgeSchedule.stretches[-1] > narrowest
                and gray_cells(groups, self.num_messages, depth) <= EdgeSchedule.most_cells
            )
        ]

    def _cuts(self, cells: int) -> np.ndarray:
        """Return the ends of the prior's Lloyd–Max cells, begun from its density's cube root."""
        weights = array(self.source.weights.view(self.source.states, -1).sum(0)).astype(float)
        if not self.source.additive:  # the nodes are taken in the order of their mean readings
            readings, order = (array(part) for part in self.source.means[0].sort())
            weights = array(self.source.weights).astype(float)[order]
        weights += 1e-9 / len(weights)
        ends, dense = np.linspace(-1, 1, len(weights) + 1), np.r_[0, np.cbrt(weights).cumsum()]
        cuts = np.interp(np.linspace(0, dense[-1], cells + 1), dense, ends)
        if cells * EdgeSchedule.nodes_a_lloyd_cell <= len(weights):
            terms = (weights, weights * (ends[1:] + ends[:-1]) / 2)
            totals = [np.r_[0, term.cumsum()] for term in terms]
            for _ in range(EdgeSchedule.lloyd_steps):
                mass, moment = (np.diff(np.interp(cuts, ends, total)) for total in totals)
                means = (moment / mass).clip(cuts[:-1], cuts[1:])
                cuts[1:-1] = (means[1:] + means[:-1]) / 2
        if self.source.additive:
            return cuts
        return np.interp(cuts, centres(len(readings)), readings) + 1e-9 * cuts

    def placed(self, digit: Edges, cells: int, stretch: float) -> Edges:
        """Return one digit of a Gray code with so many cells, moved from [0, 1] to the readings.

        A ``stretch`` above 1 gives the numbers of cells that lie between two depths.
        """
        if cells not in self._ends:
            self._ends[cells] = self._cuts(cells)
        cuts, margin = self._ends[cells], self._margin * (not self.source.noiseless)
        shares = np.r_[-2, np.arange(cells + 1) / cells, 3]
        beyond = np.r_[3 * cuts[0] - 2 * cuts[-1], cuts, 3 * cuts[-1] - 2 * cuts[0]]
        moved = digit.mapped(lambda u: np.interp(0.5 + (u - 0.5) * stretch, shares, beyond))
        return moved.pruned(cuts[0] - margin, cuts[-1] + margin, 0)

    def gray_code(self, groups: int, depth: int, stretch: float = 1.0) -> list[Edges]:
        cells = gray_cells(groups, self.num_messages, depth)
        return [
            self.placed(digit, cells, stretch)
            for digit in gray_code(groups, self.num_messages, depth)
        ]

    @property
    def reach(self) -> tuple[float, float]:
        """The readings among which an edge tells something."""
        return self.span[0] - self._margin, self.span[1] + self._margin

    def square_waves(
        self, groups: int, widths: tuple[float, float], rng: np.random.Generator
    ) -> list[Edges]:
        """The narrowest cell is drawn from the range ``widths``."""
        finest = widths[0] * (widths[1] / widths[0]) ** rng.random()
        return square_waves(groups, self.num_messages, finest, self.reach, rng)

    def tidied(self, edges: Edges, blur: float) -> Edges:
        """Return the edges without those that no reading reaches, and without slivers."""
        shares = (self.source.weights @ self.source.matrix[0]).double().cpu()
        grid = self.source.grid.cpu()
        seen = grid[
            (shares.cumsum(0) > EdgeSchedule.rare)
            & (shares.flip(0).cumsum(0).flip(0) > EdgeSchedule.rare)
        ]
        return edges.pruned(
            float(seen[0]), float(seen[-1]), EdgeSchedule.thinnest * min(self.sigma, blur)
        )


def interleaved(kinds: Iterable[list[Edges]]) -> list[Edges]:
    return list(itertools.chain(*zip(*kinds, strict=True)))


def _sharpness(kind: KindStarts) -> float:
    return (kind.span[1] - kind.span[0]) / kind.narrowest


class Starts:
    """The starts for a fleet.

    Depths and widths are those of the ``sharpest`` kind. Noisier ones get what they can bear.
    """

    def __init__(self, source: Source, num_messages: int) -> None:
        self.kinds = [KindStarts(source.of_kind(k), num_messages) for k in range(source.kinds)]
        self.sharpest = max(self.kinds, key=_sharpness)
        self.num_messages = num_messages

    def _bearable(self, kind: KindStarts, groups: int, depth: int) -> int:
        if kind is self.sharpest and depth < groups:
            return depth
        return min(depth, kind.depths(groups, kind.narrowest)[-1])

    def gray_code(self, groups: int, depth: int, stretch: float = 1.0) -> list[Edges]:
        """Return one Gray code across the kinds, in which the noisiest send the first digits."""
        kinds = [self.kinds[group % len(self.kinds)] for group in range(groups)]
        order = sorted(range(groups), key=lambda group: _sharpness(kinds[group]))
        by_depth: dict[int, list[int]] = {depth: order[:depth]}
        for group in order[depth:]:
            by_depth.setdefault(self._bearable(kinds[group], groups, depth), []).append(group)
        waves = {}
        for own, members in by_depth.items():
            size = len(members) + own * (own < depth)  # a shallower code borrows the first digits
            cells = gray_cells(size, self.num_messages, own)
            digits = gray_code(size, self.num_messages, own)
            for group, digit in zip(members, digits[-len(members) :], strict=True):
                waves[group] = kinds[group].placed(digit, cells, stretch)
        return [waves[group] for group in range(groups)]

    def own_gray_codes(self, groups: int, depth: int, stretch: float = 1.0) -> list[Edges]:
        """Return a whole Gray code for each kind, as suits kinds that sense different things."""
        each = groups // len(self.kinds)
        return interleaved(
            kind.gray_code(each, self._bearable(kind, each, depth), stretch) for kind in self.kinds
        )

    def square_waves(
        self, groups: int, widths: tuple[float, float], rng: np.random.Generator
    ) -> list[Edges]:
        def scaled(kind: KindStarts) -> tuple[float, float]:
            if kind is self.sharpest:
                return widths
            ratio, widest = kind.narrowest / self.sharpest.narrowest, kind.reach[1] - kind.reach[0]
            return min(widths[0] * ratio, widest / 2), min(widths[1] * ratio, widest)

        each = groups // len(self.kinds)
        return interleaved(kind.square_waves(each, scaled(kind), rng) for kind in self.kinds)

    def blurs(self, groups: int, least: float) -> list[float]:
        """Return how far each group's edges can move before it matters."""
        return [max(kind.sigma, least) for kind in self.kinds] * (groups // len(self.kinds))

    def tidied(self, design: list[Edges], blur: float) -> list[Edges]:
        return [kind.tidied(e, blur) for kind, e in zip(itertools.cycle(self.kinds), design)]

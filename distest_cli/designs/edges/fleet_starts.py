"""Starts for all the groups of a fleet, where group g is of kind g mod kinds."""

import itertools
from collections.abc import Iterable

import numpy as np

from distest_cli.designs.edges.starts import KindStarts, gray_cells, gray_code
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges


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

"""Starts for all the groups of a fleet, where group g is of kind g mod kinds."""

import itertools
from collections.abc import Iterable

import numpy as np

from distest_cli.designs.edges.starts import KindStarts, ladder, ladder_cells
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges


def interleaved(kinds: Iterable[list[Edges]]) -> list[Edges]:
    return list(itertools.chain(*zip(*kinds, strict=True)))


def _sharpness(kind: KindStarts) -> float:
    return (kind.span[1] - kind.span[0]) / kind.narrowest


class Starts:
    """Depths and widths are those of the ``sharpest`` kind. Noisier ones get what they can bear."""

    def __init__(self, source: Source, num_messages: int) -> None:
        self.kinds = [KindStarts(source.of_kind(k), num_messages) for k in range(source.kinds)]
        self.sharpest = max(self.kinds, key=_sharpness)
        self.num_messages = num_messages

    def _bearable(self, kind: KindStarts, groups: int, depth: int) -> int:
        if kind is self.sharpest and depth < groups:
            return depth
        return min(depth, kind.depths(groups, kind.narrowest)[-1])

    def ladder(self, groups: int, depth: int, stretch: float = 1.0) -> list[Edges]:
        """Return one Gray code across the kinds, in which the noisiest send the first digits."""
        kinds = [self.kinds[group % len(self.kinds)] for group in range(groups)]
        order = sorted(range(groups), key=lambda group: _sharpness(kinds[group]))
        teams: dict[int, list[int]] = {depth: order[:depth]}
        for group in order[depth:]:
            teams.setdefault(self._bearable(kinds[group], groups, depth), []).append(group)
        waves = {}
        for own, team in teams.items():
            size = len(team) + own * (own < depth)  # a shallower team borrows the first digits
            cells = ladder_cells(size, self.num_messages, own)
            rungs = ladder(size, self.num_messages, own)
            for group, rung in zip(team, rungs[-len(team) :], strict=True):
                waves[group] = kinds[group].placed(rung, cells, stretch)
        return [waves[group] for group in range(groups)]

    def own_ladders(self, groups: int, depth: int, stretch: float = 1.0) -> list[Edges]:
        """Return a whole Gray code for each kind, as suits kinds that sense different things."""
        each = groups // len(self.kinds)
        return interleaved(
            kind.ladder(each, self._bearable(kind, each, depth), stretch) for kind in self.kinds
        )

    def vernier(
        self, groups: int, widths: tuple[float, float], rng: np.random.Generator
    ) -> list[Edges]:
        def scaled(kind: KindStarts) -> tuple[float, float]:
            if kind is self.sharpest:
                return widths
            ratio, widest = kind.narrowest / self.sharpest.narrowest, kind.reach[1] - kind.reach[0]
            return min(widths[0] * ratio, widest / 2), min(widths[1] * ratio, widest)

        each = groups // len(self.kinds)
        return interleaved(kind.vernier(each, scaled(kind), rng) for kind in self.kinds)

    def blurs(self, groups: int, least: float) -> list[float]:
        """Return how far each group's edges can move before it matters."""
        return [max(kind.sigma, least) for kind in self.kinds] * (groups // len(self.kinds))

    def tidied(self, design: list[Edges], blur: float) -> list[Edges]:
        return [kind.tidied(e, blur) for kind, e in zip(itertools.cycle(self.kinds), design)]

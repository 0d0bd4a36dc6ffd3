"""The information behind a sensor function's floor, where its samples show a smooth enough law.

Samples show only as much Fisher information as their cells resolve. A law with a hard end, or
with no noise, has more than that, and a design could go below the floor that they give. So the
information must stay the same on cells several times as wide.
"""

import math

import numpy as np

from distest_cli.sources.functions.tabulation import KindLaw
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.sources.prior import Prior
from distest_cli.theory.partition import best_partition

PLACES = 64  # values of θ at which the information is found
FINE, COARSE = 1 / 8, 1 / 2  # cells of readings, in sigmas; the coarse ones lose 2% of a Gaussian's
NEAR, FAR = 1, 4  # nodes on each side of a place, between which a slope is taken
AGREEMENT = 1.08  # the most by which the fine information may exceed the coarse
LEAST_DRAWS = 30  # in a cell whose score is to be more than noise; rarer ones join a neighbour


def _scores(kind: KindLaw, width: float, reach: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, at each place, the cells' scores and their chances."""
    cuts, side = kind.places[1:-1], len(kind.counts)
    below = kind.cells(cuts[np.unique(cuts // width, return_index=True)[1]]).cumsum(1)
    draws, places = kind.repeats * kind.smoother.pooled, []
    for node in ((np.arange(PLACES) + 0.5) * side / PLACES).astype(int).clip(FAR, side - FAR - 1):
        low, high = below[node - reach], below[node + reach]
        marks = ((low + high) / 2 * draws[node] / LEAST_DRAWS).round()
        ends = np.r_[np.unique(marks, return_index=True)[1][int(marks.min() == 0) : -1], -1]
        low, high = (np.diff(each[ends], prepend=0) for each in (low, high))
        chances = (low + high) / 2
        places.append(((high - low) * side / (4 * reach) / chances.clip(1e-12), chances))
    return places


def _total(places: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    return np.array([chances @ scores**2 for scores, chances in places])


def sampled_information(world: SampledWorld, bits: int) -> np.ndarray | None:
    """Return the most that one message can hold [kinds, PLACES], or None if that is unsure."""
    if not isinstance(world.prior, Prior):
        return None
    information = []
    for kind in world.table.kinds:
        fine = _scores(kind, FINE, NEAR)
        total, coarse = _total(fine), _total(_scores(kind, COARSE, FAR))
        # A step in θ can fall between all the places, but the nodes' own frequencies show it.
        jump = np.abs(np.diff(kind.counts / kind.repeats, axis=0)).max(initial=0)
        if total.mean() > AGREEMENT * coarse.mean() or jump > 0.1 + 4 / math.sqrt(kind.repeats):
            return None
        information.append([best_partition(*place, 2**bits) for place in fine])
    return np.array(information)

"""A sensor function's floor, where its samples show a smooth enough law.

Samples show only as much Fisher information as their cells resolve. A law with a hard end, or
with no noise, has more than that, and a design could go below the floor that they give. So the
information must stay the same on cells several times as wide.
"""

import math

import numpy as np

from distest_cli.evaluation.floor import floor
from distest_cli.evaluation.mse import REPLICAS
from distest_cli.models.scoring import Score
from distest_cli.sources.functions.tabulation import KindLaw
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.theory.partition import best_partition

PLACES = 64  # values of θ at which the information is found
FINE, COARSE = 1 / 8, 1 / 2  # cells of readings, in sigmas; the coarse ones lose 2% of a Gaussian's
NEAR, FAR = 1, 4  # nodes on each side of a place, between which a slope is taken
AGREEMENT = 1.08  # the most by which the fine information may exceed the coarse
LEAST_DRAWS = 30  # in a cell whose score is to be more than noise; rarer ones join a neighbour


Slopes = tuple[np.ndarray, np.ndarray]


def _slopes(kind: KindLaw, width: float, reach: int, signs: np.ndarray) -> list[Slopes]:
    """Return, at each place, the cells' chances and their slopes in θ: [laws, cells].

    The first law is the table's. Each row of ``signs`` makes another as likely: a wild bootstrap.
    """
    cuts, side = kind.places[1:-1], len(kind.counts)
    cuts = cuts[np.unique(cuts // width, return_index=True)[1]]
    below = kind.cells(cuts).cumsum(1)
    errors = []
    if len(signs):
        noise = kind.smoother.noise(kind.raw_below(cuts))
        errors = [np.pad(kind.smoother(noise * row[:, None]), ((0, 0), (0, 1))) for row in signs]
    laws = np.stack([below, *(below + error for error in errors)], 1)
    draws, places = kind.repeats * kind.smoother.pooled, []
    for node in ((np.arange(PLACES) + 0.5) * side / PLACES).astype(int).clip(FAR, side - FAR - 1):
        low, high = laws[node - reach], laws[node + reach]
        marks = ((low[0] + high[0]) / 2 * draws[node] / LEAST_DRAWS).round()
        ends = np.r_[np.unique(marks, return_index=True)[1][int(marks.min() == 0) : -1], -1]
        low, high = (np.diff(each[:, ends], prepend=0) for each in (low, high))
        places.append(((low + high) / 2, (high - low) * side / (4 * reach)))
    return places


def _information(chances: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return (slopes**2 / chances.clip(1e-12)).sum(1)


def _in_a_message(chances: np.ndarray, slopes: np.ndarray, num_messages: int) -> np.ndarray:
    """Return each law's information in the message that is best under the first."""
    messages = best_partition(slopes[0] / chances[0].clip(1e-12), chances[0], num_messages)[1]
    sent = np.eye(num_messages)[messages]
    return _information(chances[:1] @ sent, slopes @ sent)


def _sampled_information(kind: KindLaw, bits: int, rng: np.random.Generator) -> np.ndarray | None:
    """Return the most that one message can hold [laws, PLACES], or None if that is unsure."""
    signs = rng.choice((-1, 1), (REPLICAS, len(kind.counts)))
    fine, coarse = _slopes(kind, FINE, NEAR, signs), _slopes(kind, COARSE, FAR, signs[:0])
    seen, rough = (np.mean([_information(*x)[0] for x in places]) for places in (fine, coarse))
    # A step in θ can fall between all the places, but the nodes' own frequencies show it.
    jump = np.abs(np.diff(kind.counts / kind.repeats, axis=0)).max(initial=0)
    if seen > AGREEMENT * rough or jump > 0.1 + 4 / math.sqrt(kind.repeats):
        return None
    return np.stack([_in_a_message(*place, 2**bits) for place in fine], 1)


def sampled_floors(
    world: SampledWorld, sensors: list[int], bits: int, rng: np.random.Generator
) -> dict[int, Score]:
    """Return the floor by K. Its bound is for one number on a line, and independent sensors."""
    table, kinds = world.table, []
    if world.components > 1 or world.prior.period or table.states > 1 or not table.independent:
        return {}
    for kind in table.kinds:
        if (information := _sampled_information(kind, bits, rng)) is None:
            return {}
        kinds.append(information)
    floors = {k: [floor(world, k, bits, law).mse for law in np.stack(kinds, 1)] for k in sensors}
    return {
        k: Score(own, math.dist(others, [own] * REPLICAS) / math.sqrt(REPLICAS))
        for k, (own, *others) in floors.items()
    }

"""A sensor function's baselines: the best common threshold, textbook quantizers, and the floor.

Samples show only as much Fisher information as their cells resolve. A law with a hard end, or
with no noise, has more than that, and a design could go below the floor that they give. So there is
a floor only if the information stays the same on cells several times as wide.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import torch

from distest_cli.base.seeds import stream
from distest_cli.base.settings import SAME_RATE, Settings
from distest_cli.evaluation.floor import floor
from distest_cli.evaluation.mse import REPLICAS, ScoreRows, scores_in
from distest_cli.models.baselines import BINARY, ReadingLaw, same_rate
from distest_cli.models.design import Score
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.functions.tabulation import KindLaw
from distest_cli.sources.functions.world import SampledWorld, pieces
from distest_cli.theory.counts import Fleet, listed_outcomes
from distest_cli.theory.edges import Edges
from distest_cli.theory.lloyd import best_partition
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk
from distest_cli.theory.sampling import DistinctMoments

TRIED = 18  # thresholds, evenly spread over the readings
CLOSER = np.linspace(-1, 1, 5)  # steps of those, round the best
RARE = 0.004  # share of the readings beyond the outermost
LEAST_SPAN = 0.1  # share of the readings' range over which their mean must move
ROUGH, CLOSE = 1, 5  # batches of count vectors in the two rounds
# Distinct count vectors in a batch, and nodes along a component: for few sensors, and for many,
# whose errors are smaller and vary less.
MANY = 64
DRAWS = (1024, 256)
SIDES = {1: (512, 512), 2: (32, 56), 3: (12, 18)}
PLACES = 64  # values of θ at which the information is found
FINE, COARSE = 1 / 8, 1 / 2  # cells of readings, in sigmas; the coarse ones lose 2% of a Gaussian's
NEAR, FAR = 1, 4  # nodes on each side of a place, between which a slope is taken
AGREEMENT = 1.08  # the most by which the fine information may exceed the coarse
LEAST_DRAWS = 30  # in a cell whose score is to be more than noise; rarer ones join a neighbour


Slopes = tuple[np.ndarray, np.ndarray]


def _spans(world: SampledWorld) -> np.ndarray:
    """Return [kinds, 3]: the places of each kind's low, middle and high readings."""
    weights, shares = world.nodes(world.table.side)[1], [RARE, 0.5, 1 - RARE]
    kinds = world.table.kinds
    return np.array([np.interp(shares, kind.shares_below(weights), kind.places) for kind in kinds])


def _reading_laws(world: SampledWorld) -> list[ReadingLaw]:
    """An ADC spans the mean readings over θ, or all the readings if their mean hardly moves."""
    weights, laws = world.nodes(world.table.side)[1], []
    for kind, span in zip(world.table.kinds, _spans(world), strict=True):
        places, readings = pieces(kind, np.empty(0))
        cells, (low, _, high) = kind.cells(places, np.float32), kind.axis.reading(span)
        means = cells @ (readings - low).astype(np.float32)
        if np.ptp(means) > LEAST_SPAN * (high - low):
            low, high = low + means.min(), low + means.max()
        chances = weights @ cells
        laws.append(
            ReadingLaw(readings, chances / chances.sum(), (low, high if high > low else low + 1))
        )
    return laws


def _thresholds(world: SampledWorld, spans: np.ndarray, share: float) -> Quantizer:
    """Return one threshold for all, at that share of the way through the readings.

    Kinds whose readings do not overlap have other units, and each gets its own such threshold.
    """
    kinds, places = world.table.kinds, np.c_[spans, spans[:, 0] + share * np.ptp(spans, axis=1)]
    rows = [kind.axis.edge(row) for kind, row in zip(kinds, places, strict=True)]
    lows, middles, highs, own = np.transpose(rows)
    if lows.max() <= np.median(middles) <= highs.min():
        own = np.quantile(own, [0.5], method="lower")
    ends = np.array([kind.axis.bounds[[0, -1]] for kind in kinds[: len(own)]]).T
    return Quantizer.of_edges(BINARY, [Edges(x[None], np.arange(2)) for x in own], *ends)


@torch.no_grad()
def best_threshold(world: SampledWorld, sensors: int, seed: int, device: torch.device) -> Quantizer:
    spans, side = _spans(world), SIDES[world.components][sensors > MANY]
    side = round(side / world.table.states ** (0.5 / world.components))  # states interleave

    def log_risk(share: float, batches: int) -> float:
        law = world.law(_thresholds(world, spans, share), side, device)
        fleet = Fleet(sensors, law.groups, world.link)
        if outcomes := listed_outcomes(fleet, law.probs, DRAWS[0]):
            m = moments(outcomes, law)
        else:
            draws = DRAWS[sensors > MANY and world.components > 1]
            draw = DistinctMoments(fleet, draws, stream(seed, "threshold"))
            m = torch.cat([draw(law) for _ in range(batches)])
        return math.log(max(float(bayes_risk(m)), 1e-300))

    step = 1 / (TRIED - 1)
    best = min(np.linspace(0, 1, TRIED), key=lambda share: log_risk(share, ROUGH))
    shares = np.unique((best + step * CLOSER).clip(0, 1))
    risks = [log_risk(share, CLOSE) for share in shares]
    bend, slope, _ = np.polyfit(shares - best, risks, 2)
    vertex, least = best - slope / (2 * bend) if bend > 0 else np.inf, shares[np.argmin(risks)]
    # Whole numbers make the risk a staircase, on which a parabola's vertex may lose.
    smooth = len(set(risks)) == len(risks) and abs(vertex - least) < step / 2
    return _thresholds(world, spans, vertex if smooth else least)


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


def sampled_baselines(
    s: Settings, world: SampledWorld, methods: Collection[str], device: torch.device
) -> ScoreRows:
    """The sine and its Cramér–Rao value need a reading on the scale of θ, so they are left out."""
    if "threshold" in methods:
        own = replace(world, link=s.one_bit_link)
        step = best_threshold(own, s.k_f, s.seed, device)
        law = own.fine_law(step, max(s.eval_sensors), device)
        for k in s.eval_sensors:
            rng = stream(s.seed, "baselines", k)
            yield "threshold", k, scores_in(own, step, law, k, {"": None}, rng)[""]
    if wanted := [name for name in SAME_RATE if name in methods]:
        kinds = _reading_laws(world)
        for name in wanted:
            quantizer = same_rate(name, s.bits, kinds)
            law = world.fine_law(quantizer, max(s.eval_sensors), device)
            for k in s.eval_sensors:
                rng = stream(s.seed, "baselines", k)
                yield name, k, scores_in(world, quantizer, law, k, {"": None}, rng)[""]
    if "floor" in methods:
        floors = sampled_floors(world, s.eval_sensors, s.bits, stream(s.seed, "floor"))
        yield from (("floor", k, score) for k, score in floors.items())

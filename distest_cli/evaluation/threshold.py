"""The baseline for a sensor function: the best threshold that all sensors share."""

import math

import numpy as np
import torch

from distest_cli.base.seeds import stream
from distest_cli.models.baselines import BINARY
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.theory.counts import Fleet, listed_outcomes
from distest_cli.theory.distinct import DistinctMoments
from distest_cli.theory.edges import Edges
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk

TRIED = 18  # thresholds, evenly spread over the readings
CLOSER = np.linspace(-1, 1, 5)  # steps of those, round the best
RARE = 0.004  # share of the readings beyond the outermost
ROUGH, CLOSE = 1, 5  # batches of count vectors in the two rounds
# Distinct count vectors in a batch, and nodes along a component: for few sensors, and for many,
# whose errors are smaller and vary less.
MANY = 64
DRAWS = (1024, 256)
SIDES = {1: (512, 512), 2: (32, 56), 3: (12, 18)}


def _spans(world: SampledWorld) -> np.ndarray:
    """Return [kinds, 3]: the places of each kind's low, middle and high readings."""
    weights, shares = world.nodes(world.table.side)[1], [RARE, 0.5, 1 - RARE]
    kinds = world.table.kinds
    return np.array([np.interp(shares, kind.shares_below(weights), kind.places) for kind in kinds])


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
        fleet = Fleet(sensors, law.groups, world.failure_prob)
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

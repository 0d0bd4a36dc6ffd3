"""Estimate the quantizer of a user's class, by running its encoder on a grid of readings."""

import math

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.base.settings import MAX_GROUPS, Settings
from distest_cli.models.design import Design, Probed
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.world import World

DRAWN = 100_000  # readings, among which the grid is chosen
SHARP_POINTS, SMOOTH_POINTS, GROUPING_POINTS = 4096, 128, 16
SAMPLES, MOST_MESSAGES = 8192, 16_000_000  # at each point of a group with dither, and in all
MOST_Z = 5.0  # standard errors by which the sensors of one group may differ


def _drawn(world: World, s: Settings) -> np.ndarray:
    """Return ascending readings [points, kinds]. A class may take no others, as with counts."""
    rng = stream(s.seed, "probe")
    theta = world.prior.sample(DRAWN // math.isqrt(world.kinds), rng)
    return np.sort(world.readings(theta, world.kinds, rng), 0)


def _grid(drawn: np.ndarray, points: int, sensors: int) -> np.ndarray:
    """Return readings [points, sensors]: half are evenly spread by value, and half by rank."""
    by_rank, columns = np.linspace(0, len(drawn) - 1, points // 2).astype(int), []
    for kind in drawn.T:
        by_value = kind[:-1].searchsorted(np.linspace(kind[0], kind[-1], points // 2))
        columns.append(kind[np.sort(np.r_[by_rank, by_value])])
    return np.transpose(columns)[:, np.arange(sensors) % len(columns)]


def _counts(design: Design, grid: np.ndarray, repeats: int, seeds: np.ndarray) -> np.ndarray:
    """Return how often each sensor sends each message: [points, sensors, messages]."""
    chain, counts = design.chain(), []
    for readings, seed in zip(grid, seeds, strict=True):
        dither = stream(seed, "probe").random((repeats, len(readings)))
        messages = chain.encode(np.tile(readings, (repeats, 1)), dither)
        counts.append([(messages == u).sum(0) for u in range(2**design.bits)])
    return np.transpose(counts, (0, 2, 1))


def _pooled(counts: np.ndarray, groups: int) -> np.ndarray:
    """Return each group's probabilities [points, groups, messages]."""
    totals = np.stack([counts[:, group::groups].sum(1) for group in range(groups)], 1)
    return totals / totals.sum(2, keepdims=True)


def _are_alike(counts: np.ndarray, groups: int) -> bool:
    """Pearson's test that sensor i sends as do all those of group i mod ``groups``."""
    sensors, probs = counts.shape[1], _pooled(counts, groups)
    expected = probs[:, np.arange(sensors) % groups] * counts[0, 0].sum()
    statistic = ((counts - expected) ** 2 / expected.clip(1e-9)).sum()
    freedom = ((probs > 0).sum(2) - 1).mean(1).sum() * (sensors - groups)
    return statistic <= freedom + MOST_Z * math.sqrt(2 * freedom) + 1e-6


def probe(design: Design, world: World, s: Settings) -> Probed | None:
    """Return None if the sensors differ too much to be estimated in reasonable time."""
    drawn, sensors = _drawn(world, s), s.k_f
    if sensors * SHARP_POINTS > MOST_MESSAGES:
        return None
    grid, rng = _grid(drawn, SHARP_POINTS, sensors), stream(s.seed, "probe", 1)
    first, second = (design.encode(grid, rng.random(grid.shape)) for _ in range(2))
    if sharp := np.array_equal(first, second):
        counts = np.eye(2**design.bits, dtype=np.int8)[first]
    else:
        coarse = _grid(drawn, GROUPING_POINTS, sensors)
        counts = _counts(design, coarse, max(SAMPLES // sensors, 64), np.arange(len(coarse)))
    tried = [*range(world.kinds, sensors, world.kinds), sensors][:MAX_GROUPS]
    if sharp:
        alike = (g for g in tried if np.array_equal(first[:, g:], first[:, : sensors - g]))
    else:
        alike = (g for g in tried if _are_alike(counts, g))
    if not (groups := next(alike, 0)) or (
        not sharp and groups * SAMPLES * SMOOTH_POINTS > MOST_MESSAGES
    ):
        return None
    if not sharp:
        # One dither for all the points makes the estimate's error smooth, so it adds no wiggles.
        grid, repeats = _grid(drawn, SMOOTH_POINTS, sensors), -(-SAMPLES * groups // sensors)
        counts = _counts(design, grid, repeats, np.full(len(grid), s.seed))
    rows = []
    for readings, probs in zip(grid.T, _pooled(counts, groups).swapaxes(0, 1), strict=False):
        readings, kept = np.unique(readings, return_index=True)
        rows.append(_with_edges(readings, probs[kept]) if sharp else (readings, probs[kept]))
    spans = [np.ptp(readings) or 1 for readings in grid.T[:groups]]
    quantizer = Quantizer.of_rows(Scheme("onehot", design.bits), rows, spans)
    return Probed(quantizer, 0.0 if sharp else SAMPLES**-0.5)


def _with_edges(readings: np.ndarray, probs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a table whose messages change midway between the readings that were tried."""
    changes = np.flatnonzero(np.diff(probs, axis=0).any(1))
    edges = (readings[changes] + readings[changes + 1]) / 2
    cells = np.r_[0, changes + 1].repeat(2)
    return np.r_[readings[0], edges.repeat(2), readings[-1]], probs[cells]

"""A measured design on rows that it has not seen, beside three plain alternatives."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.metrics import COLUMNS
from distest_cli.evaluation.simulation import transmit
from distest_cli.models.design import Design
from distest_cli.sources.calibration.rows import Rows

TRIALS = 100_000
MOST_READINGS = 4_000_000
PLOTTED = 5000


def trials_of(rows: Rows, sensors: int, count: int, rng: np.random.Generator) -> Rows:
    """Return about ``count`` rows of ``sensors`` readings each.

    With as many sensors as columns these are the rows themselves, repeated for fresh dither.
    Otherwise the readings are drawn independently from those at each row's true value.
    """
    count = max(min(count, MOST_READINGS // sensors), 100)
    picked = np.tile(np.arange(len(rows)), max(1, count // len(rows)))
    if sensors == rows.readings.shape[1]:
        return rows[picked]
    picked = rng.permutation(picked)[:count]
    level, pools = rows.pools()
    sizes = np.array([len(pool) for pool in pools])
    start, size = (part[level[picked], None] for part in (sizes.cumsum() - sizes, sizes))
    readings = np.concatenate(pools)[start + rng.integers(size, size=(len(picked), sensors))]
    return Rows(rows.truth[picked], readings, rows.blocks[picked])


def run_chain(
    design: Design, trials: Rows, rng: np.random.Generator, failure: float = 0, flip: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return estimates and their std after real dithered messages."""
    parts = np.array_split(trials.readings, -(-trials.readings.size // (1 << 20)))
    ends = [design.estimate(transmit(design.quantizer, part, rng, failure, flip)) for part in parts]
    estimates, std = np.concatenate(ends, 1)
    return estimates, std


def _lloyd_max(readings: np.ndarray, levels: int) -> np.ndarray:
    """Return the reconstruction points of the quantizer with the least error in the reading."""
    values = np.sort(readings[np.isfinite(readings)])
    centre, shares = values.mean(), (np.arange(levels) + 0.5) / levels
    sums = np.r_[0, (values - centre).cumsum()]
    fixed_points = []
    for points in (np.quantile(values, shares), centre + values.std() * 3 * (shares - 0.5)):
        for _ in range(500):
            cuts = np.searchsorted(values, (points[1:] + points[:-1]) / 2, "right")
            ends = np.r_[0, cuts, len(values)]
            sizes = np.diff(ends)
            points = np.sort(np.where(sizes, centre + np.diff(sums[ends]) / sizes.clip(1), points))
        fixed_points.append((sizes @ (points - centre) ** 2, points))
    return max(fixed_points, key=lambda pair: pair[0])[1]  # the most variance explained


def binned_means(score: np.ndarray, *values: np.ndarray, bins: int = 48) -> np.ndarray:
    """Return [1 + len(values), bins] means of the score and each value, by quantile of score."""
    distinct = np.unique(score := score.round(12))
    cuts = (
        distinct if len(distinct) <= bins else np.unique(np.quantile(score, np.arange(bins) / bins))
    )
    _, where = np.unique(np.searchsorted(cuts, score, "right"), return_inverse=True)
    return np.stack([np.bincount(where, value) / np.bincount(where) for value in (score, *values)])


def _alternatives(known: Rows, test: Rows, levels: int, pooled: bool) -> dict[str, np.ndarray]:
    """Return the estimates of the mean alone, of Lloyd–Max with a table, and of a linear fit."""
    points = _lloyd_max(known.readings, levels)
    centre, spread = np.nanmean(known.readings, 0), np.nanstd(known.readings, 0) + 1e-300

    def quantized(rows: Rows) -> np.ndarray:
        values = points[np.searchsorted((points[1:] + points[:-1]) / 2, rows.readings)]
        mean = np.nanmean(np.where(np.isnan(rows.readings), np.nan, values), 1)
        return (mean - centre.mean()) / spread.mean()

    def features(rows: Rows) -> np.ndarray:
        scores = (rows.readings - centre) / spread
        typical = np.nanmean(scores * sign, 1, keepdims=True)
        filled = typical if pooled else np.where(np.isnan(scores), typical * sign, scores)
        return np.c_[filled, np.ones(len(rows))]

    sign = np.sign(np.nan_to_num(known.readings - centre).T @ (known.truth - known.truth.mean()))
    line = np.linalg.lstsq(features(known), known.truth)[0]
    return {
        "mean": np.full(len(test), known.truth.mean()),
        "lloyd_max": np.interp(quantized(test), *binned_means(quantized(known), known.truth)),
        "raw_linear": features(test) @ line,
    }


def _mse_row(estimates: np.ndarray, trials: Rows) -> tuple[float, float]:
    """Return the MSE and its standard error between blocks, which is what limits it."""
    errors = (estimates - trials.truth) ** 2
    _, block = np.unique(trials.blocks, return_inverse=True)
    excess = np.bincount(block, errors - errors.mean()) if block.max() else errors - errors.mean()
    return errors.mean(), np.sqrt(excess.var() * len(excess) ** 2 / max(len(excess) - 1, 1)) / len(
        errors
    )


@dataclass(frozen=True)
class Holdout:
    """The metrics, a sample of (truth, estimate, std) at K_F, and the share within 2 std."""

    metrics: pd.DataFrame
    points: pd.DataFrame
    coverage: float

    @classmethod
    def of(cls, design: Design, known: Rows | None, test: Rows, s: Settings) -> Self:
        """Evaluate on ``test``; the alternatives are fitted to ``known``, if it is given."""
        pooled = s.k_f != test.readings.shape[1]
        rows = []
        for k in sorted({*s.eval_sensors, s.k_f}) if pooled else [s.k_f]:
            rng = stream(s.seed, "holdout", k)
            count = max(s.eval.trials, 1000) if pooled else TRIALS
            trials = trials_of(test, k, count, rng)
            estimates, std = run_chain(design, trials, rng, s.failure_prob, s.flip_prob)
            methods = {"posterior": estimates}
            if known is not None:
                fitting = trials_of(known, k, count if pooled else 1, rng)
                methods |= _alternatives(fitting, trials, design.quantizer.scheme.levels, pooled)
            rows += [(name, k, *_mse_row(values, trials)) for name, values in methods.items()]
            if k == s.k_f:
                once = min(len(test), len(trials))
                shown = np.unique(np.linspace(0, once - 1, PLOTTED).astype(int))
                points = pd.DataFrame({"truth": trials.truth, "estimate": estimates, "std": std})
                coverage = float(np.mean(np.abs(estimates - trials.truth) <= 2 * std))
        rows.sort(key=lambda row: list(methods).index(row[0]))
        return cls(pd.DataFrame(rows, columns=COLUMNS), points.iloc[shown], coverage)

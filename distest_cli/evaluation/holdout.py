"""A measured design on rows that it has not seen, beside plain alternatives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.alternatives import alternatives
from distest_cli.evaluation.simulation import LOSS_TRIALS, USUAL_LOSS, check_scores, run_chain
from distest_cli.models.design import Design
from distest_cli.sources.rows import Rows
from distest_cli.sources.space import Space

TRIALS = 100_000
MOST_READINGS = 4_000_000
PLOTTED = 5000
CONFIDENCE = 0.95
ROUNDING = 1e-9  # of the true values' range: an error so small is none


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


def _standard_error(errors: np.ndarray, blocks: np.ndarray) -> float:
    """Return the standard error of the errors' mean between blocks, which is what limits it."""
    _, block = np.unique(blocks, return_inverse=True)
    excess = np.bincount(block, errors - errors.mean()) if block.max() else errors - errors.mean()
    return np.sqrt(excess.var() * len(excess) ** 2 / max(len(excess) - 1, 1)) / len(errors)


def _told_apart(ours: np.ndarray, theirs: np.ndarray, blocks: np.ndarray) -> bool:
    """Say whether two designs' squared errors differ, by Student's test between the blocks.

    It may show in the errors themselves or, where a few blocks dwarf the rest, in their ratios.
    """
    _, block = np.unique(blocks, return_inverse=True)
    if not (freedom := block.max()):
        return False
    a, b = np.bincount(block, ours), np.bincount(block, theirs)
    bar = stdtrit(freedom, (1 + CONFIDENCE) / 2) / np.sqrt(freedom + 1)
    return any(abs(x.mean()) > bar * x.std(ddof=1) for x in (a - b, (a - b) / (a + b + 1e-300)))


def _squares(estimates: np.ndarray, trials: Rows, scale: Space) -> np.ndarray:
    return scale.errors(estimates, trials.truth) ** 2 @ scale.weights


def _mse_with_loss(design: Design, test: Rows, s: Settings, loss: float) -> float:
    rng = stream(s.seed, "loss")
    trials = trials_of(test.thinned(5 * LOSS_TRIALS), s.k_f, LOSS_TRIALS, rng)
    estimates = run_chain(design, trials, rng, s.link.losing(loss))[0]
    return float(_squares(estimates, trials.rows, design.scale).mean())


def rival_among(methods: Collection[str]) -> str:
    """Return the baseline that a design must beat to be worth having."""
    return next((name for name in ("memoryless", "send_on_delta") if name in methods), "own_cut")


def named(kind: str, values: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return one column called ``kind`` or, for a vector, ``kind_NAME`` for each component."""
    if values.ndim == 1:
        return {kind: values}
    return {f"{kind}_{name}": column for name, column in zip(names, values.T, strict=True)}


def _metrics(
    estimates: np.ndarray, trials: Rows, scale: Space, names: Sequence[str]
) -> dict[str, float]:
    squares = scale.errors(estimates, trials.truth) ** 2
    total = squares @ scale.weights
    parts = named("mse", squares, names) if len(names) > 1 else {}
    whole = {"mse": total.mean(), "stderr": _standard_error(total, trials.blocks)}
    return whole | {name: part.mean() for name, part in parts.items()}


@dataclass(frozen=True)
class Holdout:
    """The metrics, a sample of (truth, estimate, std) at K_F, and the share within 2 std.

    For a vector, that share is the lowest of the components'. ``by_loss`` is the design's MSE with
    no message lost and with USUAL_LOSS. ``distinct`` says that it differs from its baseline by
    more than chance, given so many ``blocks``.
    """

    metrics: pd.DataFrame
    points: pd.DataFrame
    coverage: float
    by_loss: tuple[float, float]
    blocks: int
    distinct: bool

    @classmethod
    def of(
        cls,
        designs: Mapping[str, Design],
        test: Rows,
        s: Settings,
        known: Rows | None = None,
        mean: ArrayLike | None = None,
    ) -> Self:
        """Score designs, the user's first, and the alternatives fitted to ``known`` or its mean.

        For a number of sensors other than the table's own, a result is a projection.
        """
        design, columns, names = designs[s.method], test.readings.shape[1], s.components
        scale, rows = design.scale, []
        dithered = any(each.dithers for each in designs.values())
        for k in [s.k_f] if s.k_f == columns else sorted({*s.eval_sensors, s.k_f, columns}):
            rng, pooled = stream(s.seed, "holdout", k), k != columns
            count = max(s.eval.trials, 1000) if pooled else 1
            once = trials = trials_of(test, k, count, rng)
            if not pooled and (dithered or not s.link.is_faultless):
                trials = trials_of(test, k, TRIALS, rng)
            ends = {
                name: run_chain(one, trials, stream(s.seed, "chain", k), s.link)
                for name, one in designs.items()
            }
            trials, steps, once = trials.rows, once, once.rows
            scores = {name: _metrics(end[0], trials, scale, names) for name, end in ends.items()}
            plain = {} if mean is None else {"mean": np.broadcast_to(mean, once.truth.shape)}
            if known is not None:
                fitting = trials_of(known, k, count, rng)
                # A Lloyd-Max quantizer sends at every step, and its bits are not private.
                num_messages = None if s.send_rate or s.privacy else 2**design.bits
                plain = alternatives(fitting, steps, scale, num_messages, pooled)
            scores |= {name: _metrics(values, once, scale, names) for name, values in plain.items()}
            rows += [{"method": name, "sensors": k} | score for name, score in scores.items()]
            if k == s.k_f:
                truth, (estimates, std) = trials.truth, ends[s.method]
                ours, theirs = (
                    _squares(ends.get(name, ends[s.method])[0], trials, scale)
                    for name in (s.method, rival_among(designs))
                )
                distinct = _told_apart(ours, theirs, trials.blocks)
        none, lost = (
            float(ours.mean()) if loss == s.failure_prob else _mse_with_loss(design, test, s, loss)
            for loss in (0, USUAL_LOSS)
        )
        test = test.rows
        shown = np.unique(np.linspace(0, min(len(test), len(truth)) - 1, PLOTTED).astype(int))
        points = {
            name: column[shown]
            for kind, values in (("truth", truth), ("estimate", estimates), ("std", std))
            for name, column in named(kind, values, names).items()
        }
        reach = 2 * std.reshape(len(std), -1) + ROUNDING * scale.half
        coverage = float((np.abs(scale.errors(estimates, truth)) <= reach).mean(0).min())
        rows.sort(key=lambda row: list(scores).index(str(row["method"])))
        tables, blocks = (pd.DataFrame(rows), pd.DataFrame(points)), len(np.unique(test.blocks))
        check_scores(tables[0], s)
        return cls(*tables, coverage, (none, lost), blocks, distinct)

    @property
    def facts(self) -> dict[str, float]:
        """What a manifest keeps of it."""
        losses = dict(zip(("mse_none_lost", "mse_tenth_lost"), self.by_loss, strict=True))
        return {"within_2_std": self.coverage} | losses

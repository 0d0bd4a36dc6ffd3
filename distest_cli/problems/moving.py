"""Simulated sensors with memory: the true value moves, so errors are those of long paths."""

from dataclasses import replace

import numpy as np

from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.holdout import USUAL_LOSS
from distest_cli.evaluation.recovery import HORIZON
from distest_cli.evaluation.simulation import run_series
from distest_cli.models.design import Design
from distest_cli.problems.held_out import FRAGILE
from distest_cli.problems.problem import Assessment
from distest_cli.problems.remembering import with_memory
from distest_cli.problems.scores import MEANINGS
from distest_cli.sources.moving import Moving
from distest_cli.sources.world import World

WORDS = MEANINGS | {"unquantized": "limit: all the raw readings so far"}
REAL_BITS = {"posterior": "learned: real bits, in the steady state"}
PATHS, RUN_IN, MOST_READINGS = 8, 300, 2_000_000  # that show the std and the recovery


def assess_moving(scored: Assessment, design: Design, world: World, s: Settings) -> Assessment:
    """Add how well the std holds, what losses cost, and how soon the two ends recover."""
    moving, rng = Moving(world, s.prior.correlation, s.k_f), stream(s.seed, "shown")
    paths = int(np.clip(MOST_READINGS // HORIZON // s.k_f, 1, PATHS))
    series = moving.series(paths, RUN_IN + HORIZON, RUN_IN, rng)
    errors, within = {}, {}
    for loss in {s.failure_prob, 0, USUAL_LOSS}:
        estimates, std = run_series(design, series, stream(s.seed, "loss"), loss, s.tested_flips)
        errors[loss] = np.square(estimates - series.rows.truth)
        within[loss] = float(np.mean(errors[loss] <= 4 * std**2))
    ratio = errors[USUAL_LOSS].mean() / errors[0].mean()
    fragile = ratio > FRAGILE**2 and not (s.robust.failure_prob or s.design.is_users)
    report = [
        f"With {USUAL_LOSS:.0%} of messages lost the MSE is {ratio:.2f} times that with none"
        + f"; robust.failure_prob={USUAL_LOSS} trains for such losses" * bool(fragile),
        f"{within[s.failure_prob]:.1%} of true values lie within ±2 std",
    ]
    scored = replace(
        scored,
        report=scored.report + report,
        fields=scored.fields | {"within_2_std": within[s.failure_prob]},
    )
    return with_memory(scored, design, series, s)

"""What is said of a design that was trained with memory, whatever the problem."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distest_cli.base.seeds import stream
from distest_cli.base.settings import TRAINED, Settings
from distest_cli.evaluation.holdout import named
from distest_cli.evaluation.simulation import USUAL_LOSS, run_series
from distest_cli.evaluation.tracking import EVENTS, HORIZON, recovery
from distest_cli.models.design import Design
from distest_cli.problems.held_out import FRAGILE
from distest_cli.problems.problem import Assessment
from distest_cli.problems.scores import MEANINGS
from distest_cli.sources.rows import Rows, TimeSeries
from distest_cli.sources.world import Moving, World

SHOWN = 300  # steps in the picture
WAYS = {
    "none": "neither end remembers",
    "fusion": "the fusion centre remembers, and the sensors need not",
    "sensors": "both ends remember",
}
WORDS = MEANINGS | {"unquantized": "limit: all the raw readings so far"}
REAL_BITS = {"posterior": "learned: real bits, in the steady state"}
PATHS, RUN_IN, MOST_READINGS = 8, 300, 2_000_000  # that show the std and the recovery


def _track(design: Design, series: TimeSeries, s: Settings) -> pd.DataFrame:
    """Return the first steps of the block in which the true value moves most."""
    steps, rows = np.flatnonzero(series.known), series.rows
    rng = stream(s.seed, "track")
    estimates, std = run_series(design, series, rng, s.link)
    firsts = [np.flatnonzero(rows.blocks == block)[:SHOWN] for block in np.unique(rows.blocks)]
    shown = max(firsts, key=lambda part: design.scale.to_unit(rows.truth[part]).var(0).sum())
    columns = {"step": steps[shown] - steps[shown[0]]}
    for kind, values in (("truth", rows.truth), ("estimate", estimates), ("std", std)):
        columns |= named(kind, values[shown], s.components)
    return pd.DataFrame(columns)


def _recovery_lines(table: pd.DataFrame) -> list[str]:
    def steps(count: int) -> str:
        return f"{count:,}+" if count == HORIZON else f"{count:,}"

    return [
        f"Steps until the two ends meet again: the median and the most of {table.trials[0]} trials",
        *(
            f"  {steps(row.median):>6} {steps(row.most):>6}  after {EVENTS[row.event]}"
            for row in table.itertuples()
        ),
    ]


def _beaten(mse: pd.Series, s: Settings) -> list[str]:
    """Warn of each baseline that does as well as the design."""
    power, error = (0.5, "RMSE") if s.data.path else (1, "MSE")
    return [
        f"the design is no better than {name} here ({error} {mse[s.method] ** power:.4g} against "
        f"{mse[name] ** power:.4g})"
        for name in (*TRAINED, "lloyd_max")
        if name in mse and name != "own_cut" and mse[s.method] >= mse[name]  # that has its own
    ]


def _rate_used(design: Design, series: TimeSeries) -> float:
    """Return the share of the scored steps at which a sensor sends, in the mean over sensors."""
    taken, steady = series.taken(design.scale.periods), design.steady()
    sent = [steady.encode(taken[x], taken[x]) >= 0 for x in series.pieces]
    return float(np.concatenate(sent)[series.known].mean())


def gap_lines(series: Rows) -> list[str]:
    share = round(float(np.isnan(series.readings).mean()), 2)
    line = f"{share:.0%} of the sensors' steps are gaps, which count as messages that were lost"
    return [line] if isinstance(series, TimeSeries) and share else []


def with_memory(scored: Assessment, design: Design, series: TimeSeries, s: Settings) -> Assessment:
    """Add which way was taken, a stretch of the estimates, and how soon the ends recover."""
    way, mse = design.memory, scored.tables["metrics"].set_index("method").mse
    chosen = "memory=auto chose" if s.memory == "auto" and design.built_in else "Memory:"
    report, warnings = [f"{chosen} {way}: {WAYS[way]}"], []
    tables = {"track": _track(design, series, s)}
    if design.remembers:
        rng = stream(s.seed, "recovery")
        tables["recovery"] = recovery(design, series.readings, mse[s.method], rng)
        report += _recovery_lines(tables["recovery"])
        warnings += _beaten(mse, s)
    if s.send_rate:
        rate = _rate_used(design, series)
        rows = "Held-out rows" if s.data.path else "The sensors"
        report[0] = f"{rows} used a send rate of {rate:.3g}, with a budget of {s.send_rate:g}"
        if rate > s.send_rate:
            report[0] += "; the budget allows short bursts above that"
        scored = replace(scored, fields=scored.fields | {"send_rate_used": rate})
    return replace(
        scored,
        tables=scored.tables | tables,
        report=scored.report + report,
        warnings=scored.warnings + warnings,
    )


def assess_moving(scored: Assessment, design: Design, world: World, s: Settings) -> Assessment:
    """Add how well the std holds, what losses cost, and how soon the two ends recover."""
    moving, rng = Moving(world, s.prior.correlation, s.k_f), stream(s.seed, "shown")
    paths = int(np.clip(MOST_READINGS // HORIZON // s.k_f, 1, PATHS))
    series = moving.series(paths, RUN_IN + HORIZON, RUN_IN, rng)
    errors, within = {}, {}
    for loss in {s.failure_prob, 0, USUAL_LOSS}:
        estimates, std = run_series(design, series, stream(s.seed, "loss"), s.link.losing(loss))
        errors[loss] = np.square(estimates - series.rows.truth)
        within[loss] = float(np.mean(errors[loss] <= 4 * std**2))
    ratio = errors[USUAL_LOSS].mean() / errors[0].mean()
    fragile = ratio > FRAGILE**2 and design.built_in and not s.robust.failure_prob
    report = [
        f"With {USUAL_LOSS:.0%} of messages lost the MSE is {ratio:.2f} times that with none"
        + (f"; robust.failure_prob={USUAL_LOSS} trains for such losses" if fragile else ""),
        f"{within[s.failure_prob]:.1%} of true values lie within ±2 std",
    ]
    scored = replace(
        scored,
        report=scored.report + report,
        fields=scored.fields | {"within_2_std": within[s.failure_prob]},
    )
    return with_memory(scored, design, series, s)

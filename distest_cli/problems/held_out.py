"""A design's errors on measured rows, in words: the table, its basis, and any cause for doubt."""

import numpy as np
import pandas as pd

from distest_cli.base.errors import counted
from distest_cli.base.settings import Settings
from distest_cli.evaluation.holdout import Holdout, rival_among
from distest_cli.evaluation.simulation import USUAL_LOSS
from distest_cli.problems.scores import MEANINGS, name_width

LEAST_COVERAGE = 0.9
LEAST_BLOCKS = 3  # for an error bar
FRAGILE = 1.2  # times the RMSE with no loss, from which designing for losses is worth a try
# Shares of a baseline's RMSE that count as no better. Pure noise can beat the mean by a hair.
SAME = {"mean": 0.98, "own_cut": 0.999}
CLEARLY = 0.8  # correlation from one row to the next; the public logs all have over 0.9


def series_hint(correlation: float) -> list[str]:
    hint = (
        f"The rows look like a time series (a true value's correlation with the next is "
        f"{correlation:.3f}); memory=auto uses the past"
    )
    return [hint] if correlation > CLEARLY else []


def projection_note(columns: int) -> str:
    return (
        f"Figures for K other than {columns} are a projection, for sensors assumed alike and"
        " independent given the true value. Real sensors that share an error will do worse."
    )


def _at(metrics: pd.DataFrame, sensors: int) -> pd.DataFrame:
    return metrics[metrics.sensors == sensors].set_index("method")


def _uncertainty(scored: Holdout, at_k: pd.DataFrame, s: Settings) -> str:
    if scored.blocks < LEAST_BLOCKS:
        blocks = counted(scored.blocks, "block")
        return f"The rows make only {blocks}, too few for an error bar; the RMSE may be far off"
    rmse, other, baseline = at_k.mse[s.method] ** 0.5, rival_among(at_k.index), ""
    error = at_k.stderr[s.method] / (2 * rmse) if rmse else 0
    if other in at_k.index and at_k.mse[other] != at_k.mse[s.method]:
        baseline = "" if scored.distinct else f"; these rows cannot tell it from {other}"
    return (
        f"The design's RMSE is {rmse:.4g} ± {error:.2g}, "
        f"a standard error between {scored.blocks} blocks{baseline}"
    )


def _losses(scored: Holdout, s: Settings) -> str:
    none, lost = np.sqrt(scored.by_loss)
    line = f"With {USUAL_LOSS:.0%} of messages lost it is {lost:.4g}, and with none {none:.4g}"
    shared = s.k_f > 1 or s.remembers  # or else nothing can stand in for a lost message
    could = (
        s.data.path
        and shared
        and not (s.robust.failure_prob or s.quantizer_file or s.design.is_users)
    )
    hint = f"; robust.failure_prob={USUAL_LOSS} trains for such losses"
    return line + hint if could and lost > FRAGILE * none else line


def held_out_lines(rows: str, scored: Holdout, s: Settings, columns: int) -> list[str]:
    """Return the RMSE of each method. ``rows`` says which rows they were scored on."""
    at_k, names = _at(scored.metrics, s.k_f), s.components
    basis = "The law of the messages is taken row by row: no independence is assumed."
    table = [("all" if s.data.weights is None else "weighted", at_k.mse)]
    if s.k_f != columns:
        basis, measured = projection_note(columns), _at(scored.metrics, columns).mse
        table = [(f"projection, K = {s.k_f}", at_k.mse), (f"measured, K = {columns}", measured)]
    elif len(names) > 1:
        table += [(name, at_k[f"mse_{name}"]) for name in names]
    cells = [
        [f"{cell:{max(9, len(title) + 1)}}" for cell in (title, *map("{:.4g}".format, mse**0.5))]
        for title, mse in table
    ]
    lines = [" ".join(row) for row in zip(*cells, strict=True)]
    meanings = MEANINGS | ({"posterior": "learned: the design"} if s.remembers else {})
    worst, width = " of the worst component" if len(names) > 1 else "", name_width(at_k.index)
    heading = [basis, f"{rows} RMSE with K = {s.k_f}" if s.k_f == columns else f"{rows} RMSE"]
    if len(table) > 1:
        heading.append(f"  {'':{width}} {lines[0]}".rstrip())
    return [
        *heading,
        *(
            f"  {name:{width}} {line} {meanings[name]}"
            for name, line in zip(at_k.index, lines[1:], strict=True)
        ),
        _uncertainty(scored, at_k, s),
        _losses(scored, s),
        f"{scored.coverage:.1%} of {rows.lower()} true values{worst} lie within ±2 std",
    ]


def shortcomings(scored: Holdout, s: Settings) -> list[str]:
    """Return a warning for each way in which the design falls short."""
    rmse, warnings = _at(scored.metrics, s.k_f).mse ** 0.5, []
    for method, baseline in (("mean", "the mean alone"), ("own_cut", "own_cut")):
        if method not in rmse or rmse[s.method] < SAME[method] * rmse[method]:
            continue
        advice = ""
        if method == "mean":
            advice = ": these messages tell next to nothing of the true value; check the columns"
        warnings.append(
            f"the design is no better than {baseline} "
            f"(RMSE {rmse[s.method]:.4g} against {rmse[method]:.4g}){advice}"
        )
    if scored.coverage < LEAST_COVERAGE:
        warnings.append(
            f"only {scored.coverage:.1%} of true values lie within 2 std, where about 95% should: "
            "std understates the error on rows like these"
        )
    return warnings

"""summary.png: its frame, and the panels that every kind of problem shows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distest_cli.base.settings import Settings
from distest_cli.models.design import Panels, Tables
from distest_cli.plots.by_value import draw_by_value
from distest_cli.plots.quantizer import draw_quantizer
from distest_cli.plots.style import (
    BLUE,
    DASHES,
    GREEN,
    LOOKS,
    PAGE,
    drawing,
    keep_scale,
    legend_below,
    literal,
    plain_log_ticks,
    sensor_counts,
)
from distest_cli.search.optimisers import GIVEN, UNSEARCHED
from distest_cli.theory.angles import short_way

MOST_LANES = 12
ALIKE = 0.25  # the least share of all the readings that each group must span to share an axis
NO_STEPS = {UNSEARCHED: "No search clearly beat\nthe plain cuts", GIVEN: "The quantizer was given"}
ErrorPanels = Callable[[Axes, Axes, Tables, Settings], None]


def mse_lines(axes: Axes, table: pd.DataFrame, x: str) -> None:
    for method, rows in table.groupby("method", sort=False):
        look = LOOKS[method]
        if len(rows) == 1:
            look = replace(look, marker=look.marker or "_")
        axes.plot(rows[x], rows.mse, label=look.label, **look.line)
    axes.set(yscale="log", ylabel="MSE")
    keep_scale(axes, table, "mse")


def against_sensors(axes: Axes, metrics: pd.DataFrame, title: str) -> None:
    mse_lines(axes, metrics, "sensors")
    axes.set(xscale="log", xlabel="Sensors $K$", title=title)
    plain_log_ticks(axes.xaxis)


def error_bars(axes: Axes, metrics: pd.DataFrame, title: str) -> None:
    looks = [LOOKS[method] for method in metrics.method]
    tail = "\nto raw readings" if len(looks) < 7 else ", raw"  # two lines need the room
    labels = [look.label.replace(" to raw readings", tail) for look in looks]
    bars = axes.barh(labels, metrics.mse**0.5, color=[look.color for look in looks])
    axes.bar_label(bars, fmt="%.3g", padding=2)
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set(xlabel="RMSE", title=f"{title}, {sensor_counts(metrics.sensors)}")


def _quantizer(axes: Axes, table: pd.DataFrame, settings: Settings, shown: Panels) -> None:
    messages = range(1, 2) if settings.bits == 1 else range(2**settings.bits)
    groups = [rows for _, rows in table.groupby("group")][: shown.groups]
    traces = [
        (rows.x.to_numpy(), {u: rows[f"p{u}"].to_numpy() for u in messages}) for rows in groups
    ]
    names = [
        literal(name if len(name) <= 14 else f"{name[:7]}…{name[-6:]}")
        for name in settings.data.sensors
    ]
    xlabel, lanes = shown.xlabel, None
    if not names and min(np.ptp(x) for x, _ in traces) < ALIKE * np.ptp(table.x):
        names = [f"group {group}" for group in range(len(groups))]
    if len(names) == len(groups) > 1:  # each sensor has its own units
        lanes = [f"{n}, {x[0]:.4g} to {x[-1]:.4g}" for n, (x, _) in zip(names, traces, strict=True)]
        traces = [((x - x[0]) / (x[-1] - x[0]), probs) for x, probs in traces]
        xlabel = "Reading, as a share of its range"
    draw_quantizer(axes, traces[:MOST_LANES], lanes and lanes[:MOST_LANES])
    part = f", first {MOST_LANES} of {len(groups)} groups" if len(groups) > MOST_LANES else ""
    axes.set(xlabel=xlabel, title=shown.title + part)


def _losses(axes: Axes, tables: Tables, s: Settings) -> None:
    history = tables["history"]
    if history.stage[0] in NO_STEPS:
        axes.text(0.5, 0.5, NO_STEPS[history.stage[0]], ha="center", va="center")
        axes.set(title="Training", xticks=[], yticks=[])
        return
    for index, (_, rows) in enumerate(history.groupby("stage", sort=False)):
        style = {"color": (BLUE, GREEN)[index % 2], "linestyle": DASHES[index]}
        axes.plot(rows.step, rows.loss, marker="o" if len(rows) == 1 else "", **style)
    axes.legend(history.stage.unique())
    step = "Epoch" if s.recipe == "paper" else "Step"
    axes.set(yscale="log", xlabel=step, ylabel="Loss (MSE)", title="Training")


def _ways(axes: Axes, tables: Tables, s: Settings) -> None:
    history = tables["history"]
    axes.bar_label(axes.bar(history.stage, history.loss**0.5, 0.6, color=BLUE), fmt="%.3g")
    axes.margins(y=0.15)
    axes.grid(False, axis="x")
    axes.set(xlabel="memory", ylabel="RMSE", title="Validation")


def _over_time(panels: list[Axes], track: pd.DataFrame, settings: Settings) -> None:
    """Draw each component on its own panel."""
    parts = zip(*(x.T for x in np.split(track.to_numpy()[:, 1:], 3, 1)), strict=True)
    names, periods = settings.data.truths or ["True value"], settings.data.periods or [0]
    for axes, (truth, estimates, std), name, period in zip(
        panels, parts, names, periods, strict=False
    ):
        if period:  # so that neither line jumps at the wrap
            truth = np.unwrap(truth, period=period)
            estimates = truth + short_way(estimates - truth, period)
        band = (estimates - 2 * std, estimates + 2 * std)
        axes.fill_between(track.step, *band, color=GREEN, alpha=0.22, linewidth=0, label="±2 std")
        axes.plot(track.step, truth, color="black", linewidth=0.8, label="True value")
        axes.plot(track.step, estimates, color=GREEN, linewidth=0.8, label="Estimate")
        axes.set_ylabel(literal(name if len(name) <= 20 else f"…{name[-19:]}"))
        axes.margins(x=0)
    panels[-1].set_xlabel("Step")


def draw_summary(
    path: Path | None, tables: Tables, settings: Settings, shown: Panels, errors: ErrorPanels
) -> Figure:
    """Draw the design and its training, and below them the two panels of its ``errors``.

    A design with no quantizer has no first row. The error at each true value follows, and with
    memory the estimates over time.
    """
    tracks, top = len(settings.components) * settings.remembers, int("quantizer" in tables)
    # A sensor function's own ``errors`` panels already show the error at each true value.
    across = int("errors" in tables and (settings.remembers or not settings.sensor.is_function))
    height = (6.6 if "sensors" in tables else 5.6) - 2.5 * (not top) + 1.6 * (across + tracks)
    with drawing(PAGE, height, *filter(None, [path])) as figure:
        ratios = [1] * (1 + top) + [0.65] * (across + tracks)
        grid = figure.add_gridspec(len(ratios), 2, height_ratios=ratios)
        panels = [figure.add_subplot(grid[place]) for place in range(2 + 2 * top)]
        wide = [figure.add_subplot(grid[1 + top + row, :]) for row in range(across + tracks)]
        if top:
            _quantizer(panels[0], tables["quantizer"], settings, shown)
            panels[1].set_prop_cycle(color=[BLUE])
            (shown.second or partial(_ways if tracks else _losses, s=settings))(panels[1], tables)
        if across:
            draw_by_value(wide[0], tables["errors"], settings.k_f)
        if tracks:
            _over_time(wide[across:], tables["track"], settings)
        errors(panels[-2], panels[-1], tables, settings)
        legend_below(figure, panels + wide)
    return figure

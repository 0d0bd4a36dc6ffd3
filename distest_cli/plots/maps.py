"""The panels of summary.png for a sensor function and for a table: errors across the true value."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from distest_cli.base.settings import DataSettings, Settings
from distest_cli.models.design import Tables
from distest_cli.plots.style import CYCLE, DASHES, DISTINCT, GREEN, MARKERS, literal
from distest_cli.plots.summary import against_sensors, draw_by_value, error_bars
from distest_cli.theory.angles import short_way

CROWD = 64  # sensors, above which their marks are drawn small
ARROWS = 120  # more would hide the map


def draw_errors(left: Axes, right: Axes, tables: Tables, settings: Settings) -> None:
    title = f"Other sensor counts (trained for {settings.k_s})"
    against_sensors(left, tables["metrics"], title)
    draw_by_value(right, tables["errors"], settings.k_f)


def _map(axes: Axes, sensors: pd.DataFrame, settings: Settings, title: str, tinted: bool) -> None:
    colors = [DISTINCT[kind % len(DISTINCT)] if tinted else "white" for kind in sensors.kind]
    if len(sensors):
        size = 26 if len(sensors) <= CROWD else 6
        style = {"marker": "^", "edgecolors": "black", "linewidths": 0.4, "zorder": 3}
        axes.scatter(sensors.theta_1, sensors.theta_2, size, colors, **style)  # type: ignore[arg-type]
    spans = []
    for part, column in zip(settings.prior.marginals, ("theta_1", "theta_2"), strict=False):
        ends = np.r_[part.low, part.high, sensors[column]]
        margin = 0.04 * np.ptp(ends) * (np.ptp(ends) > part.high - part.low)
        spans.append((ends.min() - margin, ends.max() + margin))
    axes.set(xlim=spans[0], ylim=spans[1], xlabel=r"$\theta_1$", ylabel=r"$\theta_2$", title=title)
    axes.set_box_aspect(float(np.clip(np.ptp(spans[1]) / np.ptp(spans[0]), 0.5, 1.25)))
    axes.grid(False)


def draw_location(left: Axes, right: Axes, tables: Tables, settings: Settings) -> None:
    sensors, errors, solid = tables["sensors"], tables["errors"], settings.prior.size > 2
    kinds, title = int(sensors.kind.max()) + 1 if len(sensors) else 1 << 30, "Sensors"
    if (rings := tables.get("rings")) is not None:
        for (group, _), line in rings.groupby(["group", "ring"]):
            color = DISTINCT[group % kinds % len(DISTINCT)]
            left.plot(line.theta_1, line.theta_2, color=color, linewidth=0.55)
        shown, groups = rings.group.nunique(), tables["quantizer"].group.nunique()
        title = "Sensors and their edges" if len(sensors) else "Edges"
        title += f", {shown} of {groups}" if shown < groups else ""
        title += r", mid $\theta_3$" if solid else ""
    _map(left, sensors, settings, title, tinted=True)

    grid = errors.pivot(index="theta_2", columns="theta_1", values="mse") ** 0.5
    cells = right.pcolormesh(grid.columns, grid.index, grid, cmap="viridis", vmin=0)
    right.figure.colorbar(cells, ax=right, label="RMSE", shrink=0.8)
    title = f"Error, $K$ = {settings.k_f}" + (r", over all $\theta_3$" if solid else "")
    _map(right, sensors, settings, title, tinted=False)


def _against_truth(
    axes: Axes, truth: np.ndarray, estimates: np.ndarray, data: DataSettings
) -> None:
    """Several components share the axes, each as a share of its range."""
    several = truth.shape[1] > 1
    for index, (name, period) in enumerate(zip(data.truths, data.periods, strict=True)):
        x, y = truth[:, index], estimates[:, index]
        if period:  # the turn nearest to the truth, so that 359 is drawn beside 0
            y = x + short_way(y - x, period)
        low, span = (x.min(), np.ptp(x) or 1) if several else (0, 1)
        look: dict[str, Any] = {
            "color": CYCLE[index],
            "marker": MARKERS[index],
            "label": f" {literal(name[:20])}",
        }
        axes.scatter(
            (x - low) / span,
            (y - low) / span,
            s=5,
            alpha=0.35,
            linewidths=0,
            **(look if several else {"color": GREEN}),
        )
    ends = (0, 1) if several else (truth.min(), truth.max())
    axes.plot(ends, ends, color="black", linewidth=0.7, linestyle=DASHES[1])
    xlabel = "True value, as a share of its range" if several else literal(data.truths[0])
    axes.set(xlabel=xlabel, ylabel="Estimate", title="Held-out rows")


def _positions(axes: Axes, truth: np.ndarray, estimates: np.ndarray, names: list[str]) -> None:
    """Draw the first two components, coloured by the distance in all of them."""
    errors = np.linalg.norm(estimates - truth, axis=1)
    shown = slice(None, None, -(-len(truth) // ARROWS))
    lines = np.stack([truth[shown, :2], estimates[shown, :2]], 1)
    axes.add_collection(LineCollection(list(lines), colors="#999999", linewidths=0.3, zorder=1))
    dots = axes.scatter(
        truth[:, 0], truth[:, 1], c=errors, s=7, cmap="viridis", vmin=0, linewidths=0, zorder=2
    )
    axes.figure.colorbar(dots, ax=axes, label="Distance to the estimate")
    axes.set_aspect("equal", "datalim")
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    axes.set_title("Held-out positions; lines lead to estimates")


def draw_holdout(left: Axes, right: Axes, tables: Tables, settings: Settings) -> None:
    data, metrics = settings.data, tables["metrics"]
    truth, estimates, _ = np.split(tables["holdout"].to_numpy(), 3, 1)
    plain = [i for i, period in enumerate(data.periods) if not period]
    # Components that need weights are in unlike units, and make no map.
    if len(plain) > 1 and data.weighting[plain[0]] == data.weighting[plain[1]]:
        plain = [i for i in plain if data.weighting[i] == data.weighting[plain[0]]]
        _positions(right, truth[:, plain], estimates[:, plain], [data.truths[i] for i in plain])
    else:
        _against_truth(right, truth, estimates, data)
    if settings.has_own_columns:
        error_bars(left, metrics, "Held-out error")
    else:
        against_sensors(left, metrics, f"Measured at $K$ = {len(data.sensors)}, else a projection")
        right.set_title(f"Held-out rows: a projection for $K$ = {settings.k_f}")

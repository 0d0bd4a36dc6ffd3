"""The summary of a design for a sensor function: its errors across the range of the true value."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distest_cli.base.settings import Settings
from distest_cli.models.design import Tables
from distest_cli.plots.by_value import draw_by_value
from distest_cli.plots.style import DISTINCT
from distest_cli.plots.summary import against_sensors

CROWD = 64  # sensors, above which their marks are drawn small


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
        title += f", {shown} of {groups}" * (shown < groups) + r", mid $\theta_3$" * solid
    _map(left, sensors, settings, title, tinted=True)

    grid = errors.pivot(index="theta_2", columns="theta_1", values="mse") ** 0.5
    cells = right.pcolormesh(grid.columns, grid.index, grid, cmap="viridis", vmin=0)
    right.figure.colorbar(cells, ax=right, label="RMSE", shrink=0.8)
    title = f"Error, $K$ = {settings.k_f}" + r", over all $\theta_3$" * solid
    _map(right, sensors, settings, title, tinted=False)

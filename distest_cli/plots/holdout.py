"""The summary of a measured design: its errors on held-out rows."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from distest_cli.base.settings import Settings
from distest_cli.plots.style import (
    DASHES,
    GREEN,
    LOOKS,
    literal,
)
from distest_cli.plots.summary import Tables, against_sensors, summary


def _held_out(axes: Axes, points: pd.DataFrame, settings: Settings) -> None:
    ends = [points.truth.min(), points.truth.max()]
    axes.plot(ends, ends, color="black", linewidth=0.7, linestyle=DASHES[1])
    axes.scatter(points.truth, points.estimate, s=5, color=GREEN, alpha=0.35, linewidths=0)
    axes.set(xlabel=literal(str(settings.data.truth)), ylabel="Estimate", title="Held-out rows")


def _bars(axes: Axes, metrics: pd.DataFrame) -> None:
    looks = [LOOKS[method] for method in metrics.method]
    labels = [look.label.replace(" to raw", "\nto raw") for look in looks]
    bars = axes.barh(labels, metrics.mse**0.5, color=[look.color for look in looks])
    axes.bar_label(bars, fmt="%.3g", padding=2)
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set(xlabel="RMSE", title="Held-out error")


def draw_holdout(path: Path, tables: Tables, settings: Settings) -> None:
    with summary(path, tables, settings) as (left, right):
        _held_out(right, tables["holdout"], settings)
        if tables["metrics"].sensors.nunique() > 1:
            against_sensors(left, tables["metrics"], "Held out, with independent sensors")
        else:
            _bars(left, tables["metrics"])

"""The summary of a simulated design with memory: its errors, and how soon its ends recover."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distest_cli.base.settings import Settings
from distest_cli.models.design import Tables
from distest_cli.plots.style import BLUE, SKY
from distest_cli.plots.summary import error_bars

EVENTS = {
    "loss": "One loss",
    "burst": "A burst",
    "sensors": "Sensors restart",
    "centre": "Centre restarts",
}


def _recovery(axes: Axes, table: pd.DataFrame) -> None:
    places = np.arange(len(table))
    for shift, column, color in ((-0.2, "median", BLUE), (0.2, "most", SKY)):
        bars = axes.barh(places + shift, table[column], 0.4, color=color, label=f"Steps: {column}")
        axes.bar_label(bars, padding=2)
    axes.set_yticks(places, [EVENTS[event] for event in table.event])
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set(xlabel="Steps", title="Until the two ends meet again")


def draw_tracking(left: Axes, right: Axes, tables: Tables, settings: Settings) -> None:
    error_bars(left, tables["metrics"], "Steady-state error")
    if "recovery" in tables:
        _recovery(right, tables["recovery"])
    else:
        right.set_axis_off()

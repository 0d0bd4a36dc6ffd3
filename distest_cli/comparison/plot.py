"""A comparison's plot: a panel for each problem, and a line with error bars for each design."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distest_cli.comparison.lines import lines_of, named, panels_of, short
from distest_cli.comparison.metric import TITLES
from distest_cli.comparison.table import COUNTS, Comparison
from distest_cli.plots.style import (
    AXIS_LABELS,
    COLUMN,
    PAGE,
    drawing,
    keep_scale,
    legend_below,
    literal,
    plain_log_ticks,
    sensor_counts,
)

MOST_PANELS, MOST_TITLED = 12, 3  # and keys in a panel's title
MOST_COUNTS = 4  # labels of K that fit above a panel
MOST_TICKS = 10


def _draw_panel(axes: Axes, made: Comparison, rows: pd.DataFrame) -> None:
    x = made.x
    numeric, values = pd.api.types.is_numeric_dtype(rows[x]), made.rows[x].unique()
    places = {value: value if numeric else place for place, value in enumerate(values)}
    for look, line in lines_of(made, rows, literal):
        line = line.assign(place=line[x].map(places)).sort_values("place")
        style: dict[str, Any] = look.line | {
            "marker": look.marker or ("_" if len(line) == 1 or not numeric else "")
        }
        style |= {} if numeric else {"linestyle": "none", "markersize": 6 if look.marker else 16}
        # matplotlib leaves a label that begins with an underscore out of the legend.
        axes.plot(
            line.place,
            line.value,
            label=(" " if look.label.startswith("_") else "") + look.label,
            **style,
        )
        if (spread := line[line.error > 0]).size:
            bars: dict[str, Any] = {
                "fmt": "none",
                "ecolor": look.color,
                "elinewidth": 0.7,
                "capsize": 2,
            }
            axes.errorbar(spread.place, spread.value, spread.error, **bars)
    if made.metric in ("mse", "worst") and rows.value.max() > 0:
        axes.set_yscale("log")
        keep_scale(axes, rows, "value")
    if not numeric:
        labels = [short(x, value, literal) for value in values]
        slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if len("".join(labels)) > 30 else {}
        axes.set_xticks(list(places.values()), labels, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
    else:
        if 0 < 5 * values.min() <= values.max() and not x.endswith("snr_db"):
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis)
        spots = np.sort(axes.xaxis.get_transform().transform(values).ravel())
        if (np.diff(spots) * MOST_TICKS >= np.ptp(spots)).all():  # or they would touch
            axes.set_xticks(np.sort(values))
            axes.xaxis.minorticks_off()
    error = TITLES[made.metric]
    axes.set_xlabel(AXIS_LABELS.get(x, "" if x in ("label", "run") else literal(x)))
    axes.set_ylabel(error if x in COUNTS else f"{error}, {sensor_counts(rows.sensors)}")
    counts = rows.groupby(rows[x].map(places)).sensors.agg(sensor_counts)
    if counts.nunique() > 1 and x not in COUNTS and not rows[x].equals(rows.sensors):
        counts = counts.iloc[:: -(-len(counts) // MOST_COUNTS)]
        top = axes.secondary_xaxis("top")
        top.set_xticks(counts.index, counts)
        top.minorticks_off()


def draw_comparison(made: Comparison, *paths: Path) -> None:
    keys, parts = made.panel_keys, panels_of(made)
    columns = min(len(drawn := parts[:MOST_PANELS]), 2 if len(drawn) == 4 else 3)
    down, entries = -(-len(drawn) // columns), len(list(lines_of(made, drawn[0], literal)))
    height = 2.5 * down + 0.17 * -(-entries // (2 if columns == 1 else 4)) + 0.1
    with drawing(COLUMN if columns == 1 else PAGE, height, *paths) as figure:
        panels = [figure.add_subplot(down, columns, place + 1) for place in range(len(drawn))]
        for axes, part in zip(panels, drawn, strict=True):
            _draw_panel(axes, made, part)
            title = named(keys[:MOST_TITLED], part.iloc[0], literal, "\n") + (
                ", …" if keys[MOST_TITLED:] else ""
            )
            axes.set_title(title, pad=18 if axes.child_axes else None)
        if keys and all(key.startswith("channel.") for key in keys):  # which are to be compared
            limits = np.array([axes.get_ylim() for axes in panels])
            for axes in panels:
                axes.set_ylim(limits.min(), limits.max())
        if len(parts) > len(drawn):
            figure.suptitle(f"The first {len(drawn)} of {len(parts)} combinations")
        legend_below(figure, panels)

"""sweep.png, from the table stored beside it."""

from pathlib import Path

import pandas as pd

from distest_cli.plots.style import (
    PAGE,
    drawing,
    legend_below,
    literal,
    sensor_counts,
)
from distest_cli.plots.summary import mse_lines

MOST_COUNTS = 4  # labels of K that fit above a panel


def draw_sweep(path: Path, table: pd.DataFrame, keys: list[str]) -> None:
    """Plot MSE at K_F against the first swept key but the seed; other keys get a panel each.

    Over seeds, the line is the median. Where K changes along the axis, it is marked above.
    """
    x, *others = [key for key in keys if key != "seed"] or keys
    table = table.copy()
    numeric = pd.to_numeric(table[x], errors="coerce")
    table[x] = numeric if numeric.notna().all() else table[x].map(lambda v: literal(str(v)[-24:]))
    parts = list(table.groupby(others, sort=False)) if others else [((), table)]
    columns = min(len(shown := parts[:12]), 3)
    rows = -(-len(shown) // columns)
    with drawing(PAGE if columns > 1 else 5, 1 + 2.6 * rows, path) as figure:
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(shown))]
        for axes, (values, part) in zip(panels, shown, strict=True):
            medians = part.groupby(["method", x], sort=False, as_index=False).mse.median()
            if numeric.notna().all():
                medians = medians.sort_values(x, kind="stable")
            mse_lines(axes, medians, x)
            title = ", ".join(f"{key}={value}" for key, value in zip(others, values, strict=True))
            axes.set(xlabel=literal(x), title=literal(title))
            axes.set_ylabel(f"MSE, {sensor_counts(part.sensors)}")
            counts = part.groupby(x, sort=False).sensors.agg(sensor_counts)
            if counts.nunique() > 1 and not part[x].equals(part.sensors):
                step = -(-len(counts) // MOST_COUNTS)
                places = axes.convert_xunits(counts.index.to_numpy())
                axes.secondary_xaxis("top").set_xticks(places[::step], counts.iloc[::step])
        if len(parts) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(parts)} combinations")
        legend_below(figure, panels)

"""The summary of a measured design: its errors on held-out rows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from distest_cli.base.settings import DataSettings, Settings
from distest_cli.models.design import Tables
from distest_cli.plots.style import CYCLE, DASHES, GREEN, MARKERS, literal
from distest_cli.plots.summary import against_sensors, error_bars
from distest_cli.theory.angles import short_way

ARROWS = 120  # more would hide the map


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


def _map(axes: Axes, truth: np.ndarray, estimates: np.ndarray, names: list[str]) -> None:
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
        _map(right, truth[:, plain], estimates[:, plain], [data.truths[i] for i in plain])
    else:
        _against_truth(right, truth, estimates, data)
    if settings.has_own_columns:
        error_bars(left, metrics, "Held-out error")
    else:
        against_sensors(left, metrics, f"Measured at $K$ = {len(data.sensors)}, else a projection")
        right.set_title(f"Held-out rows: a projection for $K$ = {settings.k_f}")

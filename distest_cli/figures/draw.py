"""Draw an experiment's panels from its stored table."""

import itertools
import string
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from distest_cli.base.errors import InputError
from distest_cli.figures.experiment import LEARNED, Experiment
from distest_cli.figures.spec import Panel
from distest_cli.plots.quantizer import draw_quantizer
from distest_cli.plots.style import (
    COLUMN,
    DASHES,
    LOOKS,
    MARKERS,
    PAGE,
    Look,
    drawing,
    legend_below,
    plain_log_ticks,
)

LABELS = {
    "sensors": "Sensors $K$",
    "total_bits": "Total bits from all sensors",
    "snr_db": "SNR (dB)",
    "failure_prob": "Failure probability $p_f$",
    "spike_prob": "Spike probability $p_s$",
    "flip_prob": "Bit flip probability",
    "reading": "Reading $x$",
    "theta": r"True value $\theta$",
    "step": "Step",
    "mse": "MSE",
    "controller": "$G(x)$",
    "law": r"$\gamma(\theta)$",
    "controller_loss": "Controller loss",
    "fusion_loss": "Fusion loss",
}
# Several series of one method take shades of that method's colour, from light to dark.
SHADES = {"network": "Blues", "posterior": "Greens", "bound": "PuBu", "sqmlf": "Oranges"}


def _looks(table: pd.DataFrame) -> dict[str, Look]:
    """Return each series' look. No marker is used twice, so that a grey print still reads."""
    families = table.groupby("method", sort=False).series.unique()
    taken = {LOOKS[method].marker for method, labels in families.items() if len(labels) == 1}
    spare = itertools.cycle(marker for marker in MARKERS if marker not in taken)
    looks = {}
    for method, labels in families.items():
        look = LOOKS[method]
        for index, label in enumerate(labels):
            looks[label] = replace(look, label=label)
            if len(labels) > 1:
                shade = 0.45 + 0.55 * index / (len(labels) - 1)
                color = to_hex(colormaps[SHADES[method]](shade)) if method in SHADES else look.color
                dashes = DASHES[0 if method in ("network", "posterior") else index % 5 + 1]
                looks[label] = Look(label, color, look.marker and next(spare), dashes)
    return looks


def _draw_series(axes: Axes, rows: pd.DataFrame, look: Look, place: float) -> None:
    """Draw the median over seeds, and shade their range."""
    # A baseline may be drawn several times under one label, once for each value of `each`.
    repeats = (rows.x.diff() < 0).cumsum() if rows.method.iloc[0] not in LEARNED else 0 * rows.seed
    for _, part in rows.groupby(repeats):
        y = part.groupby("x").y.agg(["median", "min", "max"])
        width = 1.1 if look.marker else 0.8
        every = (0.02 + 0.14 * place, 0.16) if len(y) > 20 else 1
        axes.plot(
            y.index, y["median"], label=look.label, markevery=every, linewidth=width, **look.line
        )
        if part.seed.nunique() > 1:
            axes.fill_between(y.index, y["min"], y["max"], color=look.color, alpha=0.2, linewidth=0)


def _draw_panel(axes: Axes, panel: Panel, rows: pd.DataFrame, looks: dict[str, Look]) -> None:
    axes.set(xlabel=panel.xlabel or LABELS.get(panel.axis, panel.axis), ylabel=LABELS[panel.y])
    curves = panel.y in ("controller", "law")
    if curves and len(rows.groupby(["group", "message"])) > 1:
        # Several messages or groups fill a panel, and one seed's do not line up with another's.
        rows = rows[(rows.series == rows.series.iloc[0]) & (rows.seed == rows.seed.iloc[0])]
        traces = [
            (part.x.unique(), {int(u): line.y.to_numpy() for u, line in part.groupby("message")})
            for _, part in rows.groupby("group")
        ]
        draw_quantizer(axes, traces, color=LOOKS[rows.method.iloc[0]].color)
        return
    series = rows.groupby("series", sort=False)
    for index, (label, part) in enumerate(series):
        _draw_series(axes, part, looks[label], index / len(series))
    if not curves:
        axes.set_yscale("log")
    if panel.axis in ("sensors", "total_bits") and rows.x.max() >= 5 * rows.x.min():
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    if panel.y == "mse" and len(ticks := np.sort(rows.x.unique())) <= 9:
        axes.set_xticks(ticks)
        axes.xaxis.minorticks_off()


def draw_figure(experiment: Experiment, table: pd.DataFrame, *paths: Path) -> None:
    panels, looks = experiment.panels, _looks(table)
    columns = min(experiment.spec.columns, len(panels))
    rows = -(-len(panels) // columns)
    width = COLUMN if columns == 1 else PAGE
    legend = 0.17 * -(-len(looks) // (2 if columns == 1 else 4))
    try:
        with drawing(width, rows * (2.5 if columns < 3 else 2.0) + legend + 0.1, *paths) as figure:
            for index, (panel, _) in enumerate(panels):
                alike = index and all(other.y == "mse" for other, _ in panels)
                axes = figure.add_subplot(
                    rows, columns, index + 1, sharey=figure.axes[0] if alike else None
                )
                _draw_panel(axes, panel, table[table.panel == index + 1], looks)
                letter = f"({string.ascii_lowercase[index]}) " if len(panels) > 1 else ""
                axes.set_title(letter + (panel.title or ""))
            legend_below(figure, figure.axes)
    except ValueError as error:  # matplotlib reads $...$ as mathematics
        raise InputError(f"{experiment.path}: a label or title cannot be drawn: {error}") from error

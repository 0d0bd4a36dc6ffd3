"""Draw an experiment's panels from its stored table."""

import itertools
import operator
import string
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from distest_cli.base.errors import InputError
from distest_cli.base.settings import LEARNED
from distest_cli.figures.experiment import TABLE_COLUMNS, Experiment
from distest_cli.figures.spec import Panel
from distest_cli.plots.style import (
    AXIS_LABELS,
    COLUMN,
    CYCLE,
    DASHES,
    DISTINCT,
    LOOKS,
    MARKERS,
    PAGE,
    Look,
    drawing,
    keep_scale,
    legend_below,
    plain_log_ticks,
    sensor_counts,
)
from distest_cli.plots.summary import draw_quantizer

SHADES = {"network": "Blues", "posterior": "Greens", "bound": "PuBu", "sqmlf": "Oranges"}
Compare = Callable[[Any, Any], Any]


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of ``each`` that hold numbers."""
    return table.drop(columns=list(TABLE_COLUMNS), errors="ignore").select_dtypes("number")


def _ordered(table: pd.DataFrame) -> dict[str, list[str]]:
    """Return each method's labels that differ in a number, such as an SNR."""
    numbers, families = _numbers(table), {}
    for method, rows in table.groupby("method", sort=False):
        own = numbers.loc[rows.index].groupby(rows.series, sort=False).nunique() == 1
        if len(labels := list(own.index[own.any(axis=1)])) > 1:
            families[method] = labels
    return families


def _by_value(table: pd.DataFrame) -> dict[str, Look]:
    """Return the looks of series that are repeated over the same numbers for several methods.

    A number then has one colour, whatever the method, and the methods differ in their dashes.
    """
    for name in _numbers(table):
        rows = table.dropna(subset=name)
        rows = rows[rows.groupby("series")[name].transform("nunique") == 1]
        values = rows.groupby("method", sort=False)[name].unique().map(list)
        shared = values[values.map(repr).duplicated(keep=False) & (values.map(len) > 1)]
        looks: dict[str, Look] = {}
        for order, (method, own) in enumerate(shared.items()):
            for label, value in rows[rows.method == method].groupby("series")[name].first().items():
                place, dashes = own.index(value), DASHES[order % len(DASHES)]
                marker = LOOKS[method].marker and MARKERS[place % len(MARKERS)]
                looks.setdefault(label, Look(label, CYCLE[place % len(CYCLE)], marker, dashes))
        if looks:
            return looks
    return {}


def looks_of(table: pd.DataFrame) -> dict[str, Look]:
    """Ordered values take shades of their method's colour; unlike series take unlike colours.

    No marker is used twice, so that a grey print still reads.
    """
    families, ordered = table.groupby("method", sort=False).series.unique(), _ordered(table)
    lone = [LOOKS[method] for method, labels in families.items() if len(labels) == 1]
    markers = itertools.cycle(m for m in MARKERS if m not in {look.marker for look in lone})
    taken = {LOOKS[method].color for method in families.index}
    colors = itertools.cycle(color for color in DISTINCT if color not in taken)
    looks = {}
    for method, labels in families.items():
        look, shaded = LOOKS[method], ordered.get(method, [])
        for index, label in enumerate(labels):
            color = look.color
            if label in shaded and method in SHADES:
                shade = 0.45 + 0.55 * shaded.index(label) / (len(shaded) - 1)
                color = to_hex(colormaps[SHADES[method]](shade))
            elif index or shaded:
                color = next(colors)
            dashes = DASHES[0 if method in ("network", "posterior") else index % 5 + 1]
            looks[label] = (
                Look(label, color, look.marker and next(markers), dashes)
                if len(labels) > 1
                else replace(look, label=label)
            )
    return looks | _by_value(table)


def _spread(rows: pd.DataFrame, reference: pd.DataFrame | None, compare: Compare) -> pd.DataFrame:
    """Return the median over seeds and their range, by x.

    Against a reference the line compares the two medians, as the claims do, and the band compares
    them seed by seed.
    """
    y = rows.pivot_table("y", "x", "seed")
    median = y.median(axis=1)
    if reference is not None:
        base = reference.pivot_table("y", "x", "seed")
        # A curve's points depend on its noise; a baseline has only the first seed.
        base = base.apply(lambda column: pd.Series(np.interp(y.index, base.index, column), y.index))
        median = compare(median, base.median(axis=1))
        y = compare(y, base.reindex(columns=y.columns).ffill(axis=1))
    return pd.DataFrame({"median": median, "min": y.min(axis=1), "max": y.max(axis=1)})


def _draw_series(axes: Axes, y: pd.DataFrame, look: Look, place: float) -> None:
    width = 1.1 if look.marker else 0.8
    every = (0.02 + 0.14 * place, 0.16) if len(y) > 20 else 1
    axes.plot(y.index, y["median"], label=look.label, markevery=every, linewidth=width, **look.line)
    if (y["min"] < y["max"]).any():
        axes.fill_between(y.index, y["min"], y["max"], color=look.color, alpha=0.2, linewidth=0)


def _draw_panel(axes: Axes, panel: Panel, rows: pd.DataFrame, looks: dict[str, Look]) -> None:
    curves, ylabel = panel.y in ("controller", "law"), AXIS_LABELS[panel.y]
    if panel.relative_to:
        ylabel += f"{' minus' if curves else ' over'} that of {panel.relative_to}"
    axes.set(
        xlabel=panel.xlabel or AXIS_LABELS.get(panel.axis, panel.axis),
        ylabel=panel.ylabel or ylabel,
    )
    if curves and len(rows.groupby(["group", "message"])) > 1:
        # Several messages or groups fill a panel, and one seed's do not line up with another's.
        rows = rows[(rows.series == rows.series.iloc[0]) & (rows.seed == rows.seed.iloc[0])]
        traces = [
            (part.x.unique(), {int(u): line.y.to_numpy() for u, line in part.groupby("message")})
            for _, part in rows.groupby("group")
        ]
        draw_quantizer(axes, traces, color=LOOKS[rows.method.iloc[0]].color)
        return
    reference = rows[rows.series == panel.relative_to] if panel.relative_to else None
    series = rows[rows.series != panel.relative_to].groupby("series", sort=False)
    for index, (label, part) in enumerate(series):
        # A baseline may be drawn several times under one label, once for each value of `each`.
        repeats = (part.x.diff() < 0).cumsum() * (part.method.iloc[0] not in LEARNED)
        for _, line in part.groupby(repeats):
            y = _spread(line, reference, operator.sub if curves else operator.truediv)
            _draw_series(axes, y, looks[label], index / len(series))
    if panel.relative_to:
        axes.axhline(0 if curves else 1, color="#777777", linewidth=0.6, zorder=1)
        axes.ticklabel_format(axis="y", useOffset=False)
    elif not curves:
        axes.set_yscale("log")
        keep_scale(axes, rows, "y")
    if panel.axis in ("sensors", "total_bits", "send_rate") and rows.x.max() >= 5 * rows.x.min():
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    if panel.axis == "correlation" and rows.x.between(0, 1, "neither").all():
        axes.set_xscale("logit")
        axes.xaxis.set_major_formatter("{x:g}")
    if panel.y == "mse" and len(ticks := np.sort(rows.x.unique())) <= 9:
        axes.set_xticks(ticks)
        axes.xaxis.minorticks_off()


def draw_figure(experiment: Experiment, table: pd.DataFrame, *paths: Path) -> None:
    panels, looks = experiment.panels, looks_of(table)
    columns = min(experiment.spec.columns, len(panels))
    rows = -(-len(panels) // columns)
    # Panels of one kind share a scale, unless a floor would set it: that may be off the scale.
    kinds = {(panel.y, bool(panel.relative_to)) for panel, _ in panels}
    shared = len(kinds) == 1 and panels[0][0].y == "mse" and "floor" not in set(table.method)
    width = COLUMN if columns == 1 else PAGE
    legend = 0.17 * -(-len(looks) // (2 if columns == 1 else 4))
    try:
        with drawing(width, rows * (2.5 if columns < 3 else 2.0) + legend + 0.1, *paths) as figure:
            for index, (panel, _) in enumerate(panels):
                axes = figure.add_subplot(
                    rows, columns, index + 1, sharey=figure.axes[0] if index and shared else None
                )
                _draw_panel(axes, panel, table[table.panel == index + 1], looks)
                counted = panel.axis in ("sensors", "total_bits")
                if panel.y == "mse" and not counted:
                    counts = sensor_counts(experiment.sensors_in(index + 1))
                    axes.set_ylabel(f"{axes.get_ylabel()}, {counts}")
                letter = f"({string.ascii_lowercase[index]}) " if len(panels) > 1 else ""
                axes.set_title(letter + (panel.title or ""))
            legend_below(figure, figure.axes)
    except ValueError as error:  # matplotlib reads $...$ as mathematics
        raise InputError(f"{experiment.path}: a label or title cannot be drawn: {error}") from error

"""A comparison's plot: a panel for each problem, and a line with error bars for each design."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distest_cli.base.settings import LEARNED
from distest_cli.comparison.entries import shown
from distest_cli.comparison.table import BASELINE, COUNTS, ROLES, Comparison
from distest_cli.plots.style import (
    AXIS_LABELS,
    COLUMN,
    CYCLE,
    DASHES,
    LOOKS,
    MARKERS,
    PAGE,
    Look,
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
LONGEST = 32  # characters of a value in a legend or on an axis
ROLE_LOOKS = LOOKS | {BASELINE: Look(ROLES[BASELINE], "#777777", "x", DASHES[1])}


def _short(key: str, value: object) -> str:
    text = " ".join(str(shown(key, value)).split())
    return literal(text if len(text) <= LONGEST else f"…{text[1 - LONGEST :]}")


def _named(keys: list[str], row: pd.Series, between: str = ", ") -> str:
    """Return the values of some keys, as a legend or a title gives them."""

    def named(key: str, value: object) -> str:
        if key in ("run", "scenario") or shown(key, value) == "noiseless":
            return _short(key, value)
        name = "$K$" if key in ("k", "sensors") else literal(key.removesuffix(".kind"))
        return f"{_short(key, value)} dB" if key == "snr_db" else f"{name} = {_short(key, value)}"

    return between.join(named(key, row[key]) for key in keys)


def _line_names(made: Comparison) -> pd.Series:
    """Return each case's name in the legend. A label stands for the keys that it makes needless."""
    cases, keys = made.cases, [key for key in made.line_keys if key != "label"]
    names = cases.apply(lambda row: _named(keys, row), axis=1)
    if "label" not in made.line_keys:
        return names
    labels = cases.label.map(lambda text: literal(" ".join(text.split())))
    clash = cases.duplicated([made.x, "label", *made.panel_keys]).any()
    return labels + ", " + names if clash else labels


def _lines(made: Comparison, rows: pd.DataFrame) -> Iterator[tuple[Look, pd.DataFrame]]:
    """Yield a panel's lines. Designs that meet the same baseline or floor share one line for it."""
    names = _line_names(made)
    learned = [role for role in made.rows.role.unique() if role in LEARNED]
    order = list(itertools.product(names.unique(), learned))
    for role, own in rows.groupby("role", sort=False):
        look = ROLE_LOOKS[role]
        if role in learned:
            title = ROLES.get(role, look.label)
            for name, line in own.groupby(own.case.map(names), sort=False):
                place = order.index((name, role))
                label = f"{name}: {title}" if name and learned[1:] else name or title
                color, marker = CYCLE[place % 6], MARKERS[place % len(MARKERS)]
                yield Look(label, color, marker, DASHES[learned.index(role) % len(DASHES)]), line
            continue
        counts = ["sensors", "method_bits"]
        counts = [key for key in counts if own.groupby(made.x)[key].nunique().max() > 1]
        counts = counts[-1:] if made.x == "total_bits" else counts  # the bits then decide K
        parts = own.groupby(counts) if counts else [((), own)]
        for place, (_, line) in enumerate(parts):
            first = line.iloc[0]
            words = {"sensors": f"$K$ = {first.sensors}", "method_bits": f"{first.method_bits}-bit"}
            fewer = (line.method_bits.eq(1) & line.bits.gt(1)).any()
            named = dict.fromkeys([*counts, "method_bits"] if fewer else counts)
            label = ", ".join([look.label, *(words[key] for key in named)])
            dashes = DASHES[(2 * place + (role == BASELINE)) % 6] if counts else look.dashes
            best = line.loc[line.groupby(made.x, sort=False).mse.idxmin()]
            marker = "1234"[place % 4] if place and len(best) == 1 else look.marker
            yield replace(look, label=label, marker=marker, dashes=dashes), best


def _draw_panel(axes: Axes, made: Comparison, rows: pd.DataFrame) -> None:
    x, (mean, std) = made.x, ("rmse", "rmse_std") if made.measured else ("mse", "std")
    numeric, values = pd.api.types.is_numeric_dtype(rows[x]), made.rows[x].unique()
    places = {value: value if numeric else place for place, value in enumerate(values)}
    for look, line in _lines(made, rows):
        line = line.assign(place=line[x].map(places)).sort_values("place")
        style: dict[str, Any] = look.line | {
            "marker": look.marker or ("_" if len(line) == 1 or not numeric else "")
        }
        style |= {} if numeric else {"linestyle": "none", "markersize": 6 if look.marker else 16}
        # matplotlib leaves a label that begins with an underscore out of the legend.
        axes.plot(
            line.place,
            line[mean],
            label=(" " if look.label.startswith("_") else "") + look.label,
            **style,
        )
        if (spread := line[line[std] > 0]).size:
            bars: dict[str, Any] = {
                "fmt": "none",
                "ecolor": look.color,
                "elinewidth": 0.7,
                "capsize": 2,
            }
            axes.errorbar(spread.place, spread[mean], spread[std], **bars)
    if not made.measured and rows.mse.max() > 0:
        axes.set_yscale("log")
        keep_scale(axes, rows, "mse")
    if not numeric:
        labels = [_short(x, value) for value in values]
        slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if len("".join(labels)) > 30 else {}
        axes.set_xticks(list(places.values()), labels, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
    else:
        if 0 < 5 * values.min() <= values.max() and x != "snr_db":
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis)
        spots = np.sort(axes.xaxis.get_transform().transform(values).ravel())
        if (np.diff(spots) * MOST_TICKS >= np.ptp(spots)).all():  # or they would touch
            axes.set_xticks(np.sort(values))
            axes.xaxis.minorticks_off()
    error = "RMSE" if made.measured else "MSE"
    axes.set_xlabel(AXIS_LABELS.get(x, "" if x in ("label", "run") else literal(x)))
    axes.set_ylabel(error if x in COUNTS else f"{error}, {sensor_counts(rows.sensors)}")
    counts = rows.groupby(rows[x].map(places)).sensors.agg(sensor_counts)
    if counts.nunique() > 1 and x not in COUNTS and not rows[x].equals(rows.sensors):
        counts = counts.iloc[:: -(-len(counts) // MOST_COUNTS)]
        top = axes.secondary_xaxis("top")
        top.set_xticks(counts.index, counts)
        top.minorticks_off()


def draw_comparison(made: Comparison, *paths: Path) -> None:
    keys, rows = made.panel_keys, made.rows
    parts = [part for _, part in rows.groupby(keys, sort=False)] if keys else [rows]
    columns = min(len(drawn := parts[:MOST_PANELS]), 2 if len(drawn) == 4 else 3)
    down, entries = -(-len(drawn) // columns), len(list(_lines(made, drawn[0])))
    height = 2.5 * down + 0.17 * -(-entries // (2 if columns == 1 else 4)) + 0.1
    with drawing(COLUMN if columns == 1 else PAGE, height, *paths) as figure:
        panels = [figure.add_subplot(down, columns, place + 1) for place in range(len(drawn))]
        for axes, part in zip(panels, drawn, strict=True):
            _draw_panel(axes, made, part)
            title = _named(keys[:MOST_TITLED], part.iloc[0], "\n") + (
                ", …" if keys[MOST_TITLED:] else ""
            )
            axes.set_title(title, pad=18 if axes.child_axes else None)
        if len(parts) > len(drawn):
            figure.suptitle(f"The first {len(drawn)} of {len(parts)} combinations")
        legend_below(figure, panels)

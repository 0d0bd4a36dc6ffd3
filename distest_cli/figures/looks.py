"""Each series' colour, marker and dashes."""

import itertools
from dataclasses import replace

import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from distest_cli.figures.experiment import TABLE_COLUMNS
from distest_cli.plots.style import CYCLE, DASHES, DISTINCT, LOOKS, MARKERS, Look

SHADES = {"network": "Blues", "posterior": "Greens", "bound": "PuBu", "sqmlf": "Oranges"}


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

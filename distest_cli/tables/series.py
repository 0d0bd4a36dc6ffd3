"""The columns of a join: each one's values in each table, and their means in bins of time."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_SENSORS
from distest_cli.tables.clocks import Grid
from distest_cli.tables.files import stem
from distest_cli.tables.logs import Log
from distest_cli.tables.names import is_pattern
from distest_cli.tables.stream import Wanted
from distest_cli.tables.times import NONE

SAME_TRUTH = 0.25  # standard deviations within which two files' true values are one reference's


@dataclass(frozen=True)
class Series:
    """The values that one table has for one column of the join, and their times."""

    log: Log
    times: np.ndarray
    values: np.ndarray


def _natural(name: str) -> list[tuple[int, str]]:
    return [
        (int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)
    ]


def wraps(values: np.ndarray, period: float) -> bool:
    """Say whether readings are an angle too: within one turn, and jumping from end to end."""
    return (
        len(values) > 1 and 0.9 * period < np.abs(np.diff(values)).max() <= np.ptp(values) <= period
    )


def _means(bins: np.ndarray, values: np.ndarray, size: int, period: float) -> np.ndarray:
    """Return the mean in each bin, or NaN. Angles are averaged on their circle."""
    counts = np.bincount(bins, minlength=size)
    if not period:
        return np.bincount(bins, values, size) / np.where(counts, counts, np.nan)
    firsts = np.zeros(size)
    firsts[bins[::-1]] = values[::-1]
    turns = (values - firsts[bins]) * (2 * math.pi / period)
    moves = np.arctan2(*(_means(bins, f(turns), size, 0) for f in (np.sin, np.cos)))
    low = -period / 2 if values.min(initial=0) < 0 else 0
    return (firsts + moves * period / (2 * math.pi) - low) % period + low


def series_of(
    logs: list[Log], wanted: Wanted, skipped: Counter[str]
) -> tuple[dict[str, list[Series]], list[str]]:
    """Return every column's series, and the sensors' names in order. A label makes a sensor."""
    readings = wanted.form.readings or []
    series, ranks = defaultdict(list), dict[str, tuple]()
    several = len(readings) > 1 or is_pattern(readings[0])
    for log in logs:
        if len(log.labels) > MAX_SENSORS:
            raise InputError(f"data.sensor has {len(log.labels):,} different values in {log.table}")
        order = np.argsort(log.sensors, kind="stable")
        by_label = np.split(order, np.bincount(log.sensors).cumsum()[:-1])
        for (name, origin), column in zip(log.origins.items(), log.values.T, strict=True):
            usable = np.isfinite(column) & (log.times.values != NONE)
            groups = {name: np.arange(len(column))}
            if log.sensor is not None and origin not in wanted.truths:
                pairs = dict(zip(log.labels, by_label, strict=True))
                skipped["no sensor"] += int(usable[pairs.pop("", [])].sum())
                groups = {f"{x}/{name}" if several else x: rows for x, rows in pairs.items()}
            for title, rows in groups.items():
                rows = rows[usable[rows]]
                series[title].append(Series(log, log.times.values[rows], column[rows]))
                if title not in wanted.truths:
                    label = _natural(title) if title != name else []
                    ranks.setdefault(title, (readings.index(origin), label))
    return series, sorted(ranks, key=ranks.__getitem__)


def binned(
    name: str, group: list[Series], grid: Grid, starts: np.ndarray, period: float, truth: bool
) -> np.ndarray:
    """Return one column's means. Tables may share it only if they take turns, or agree."""
    size = len(starts)
    places = [starts.searchsorted(grid.starts(series.times)) for series in group]
    earlier = np.full(size, np.nan)
    for series, bins in zip(group, places, strict=True) if len(group) > 1 else ():
        own = _means(bins, series.values, size, period)
        gaps = np.abs(own - earlier)
        gaps = np.minimum(gaps, period - gaps) if period else gaps
        allowed = SAME_TRUTH * series.values.std() if truth and len(bins) else 0
        if (gaps > allowed + 1e-9 * np.abs(own)).sum() > max(2, np.isfinite(gaps).sum() / 10):
            example = f"{stem(series.log.table)}/{name}"
            raise InputError(
                f'{series.log.table} and another file both have "{name}" at the same times; '
                f'name each file\'s own column, as in "{example}"'
            )
        earlier = np.where(np.isnan(earlier), own, earlier)
    values = np.concatenate([[], *(series.values for series in group)])
    return _means(np.concatenate([np.zeros(0, int), *places]), values, size, period)

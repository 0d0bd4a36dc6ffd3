"""The columns of a join: each one's values in each table, and their means in bins of time."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distest_cli.base.errors import InputError, typed
from distest_cli.base.settings import MAX_SENSORS
from distest_cli.tables.clocks import Grid
from distest_cli.tables.files import stem
from distest_cli.tables.header import COLUMN
from distest_cli.tables.logs import SENSOR, Log
from distest_cli.tables.names import is_pattern, natural
from distest_cli.tables.numbers import HIGH, brought_in, is_beyond
from distest_cli.tables.stream import Wanted
from distest_cli.tables.times import NONE

SAME_TRUTH = 0.25  # standard deviations within which two files' true values are one reference's


def held(
    times: np.ndarray, values: np.ndarray, starts: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the bin, the value and the length of each stretch in which neither changes.

    A value holds to the end of the last bin, or until the next, which may be a missing one.
    """
    order = np.argsort(times, kind="stable")
    moments = np.union1d(times, starts)
    latest = np.searchsorted(times[order], moments, "right")
    values, lengths = (
        np.r_[np.nan, values[order]][latest],
        np.diff(moments, append=starts[-1] + step),
    )
    known = ~np.isnan(values)
    return starts.searchsorted(moments[known], "right") - 1, values[known], lengths[known] * 1.0


@dataclass(frozen=True)
class Series:
    """The values that one table has for one column of the join, and their times.

    They are all numbers unless values are held, when a missing one ends the last. ``stamps``
    are the times of all its rows, with a value or without.
    """

    log: Log
    times: np.ndarray
    values: np.ndarray
    stamps: np.ndarray


def wraps(values: np.ndarray, period: float) -> bool:
    """Say whether readings are an angle too: within one turn, and jumping from end to end."""
    values = values[~np.isnan(values)]
    return (
        len(values) > 1 and 0.9 * period < np.abs(np.diff(values)).max() <= np.ptp(values) <= period
    )


def _means(
    bins: np.ndarray, values: np.ndarray, weights: np.ndarray | None, size: int, period: float
) -> np.ndarray:
    """Return the mean in each bin, or NaN. Angles are averaged on their circle."""
    if (beyond := is_beyond(values)).any():  # a bin with nothing but such values stays beyond
        sides = _means(bins, np.sign(values) * beyond, weights, size, 0)
        means = _means(bins, brought_in(values, values), weights, size, period)
        return np.where(np.abs(sides) == 1, sides * HIGH, means)
    if not period:
        counts = np.bincount(bins, weights, size)
        sums = np.bincount(bins, values if weights is None else values * weights, size)
        return sums / np.where(counts, counts, np.nan)
    firsts = np.zeros(size)
    firsts[bins[::-1]] = values[::-1]
    turns = (values - firsts[bins]) * (2 * math.pi / period)
    moves = np.arctan2(*(_means(bins, f(turns), weights, size, 0) for f in (np.sin, np.cos)))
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
            usable = (np.isfinite(column) | bool(wanted.form.hold)) & (log.times.values != NONE)
            groups = {name: np.arange(len(column))}
            if log.sensor and origin not in wanted.truths:
                pairs = dict(zip(log.labels, by_label, strict=True))
                skipped["no sensor"] += int(usable[pairs.pop("", [])].sum())
                titles = (f"{x}/{name}" if several else x for x in pairs)
                titles = (SENSOR + x if SENSOR + x in wanted.truths else x for x in titles)
                groups = dict(zip(titles, pairs.values(), strict=True))
                for both in set(groups) & set(log.columns) & set(wanted.truths):
                    place = f"{COLUMN}{log.columns[both] + log.header.first}"
                    raise InputError(
                        f'data.truth: "{both}" is both a column of {log.table} and one of its '
                        f"sensors; write {typed('data.truth', place)} or "
                        f"{typed('data.truth', SENSOR + both)}"
                    )
            for title, rows in groups.items():
                stamps, rows = log.times.values[rows], rows[usable[rows]]
                own = Series(log, log.times.values[rows], column[rows], stamps[stamps != NONE])
                series[title].append(own)
                # A true value is a sensor too only if it is named as one, and not by a pattern.
                if title not in wanted.truths or (
                    origin in readings and title in (origin, *(wanted.use or ()))
                ):
                    label = natural(title) if title != name else []
                    ranks.setdefault(title, (readings.index(origin), label))
    return series, sorted(ranks, key=ranks.__getitem__)


def _own_name(name: str, log: Log, logs: list[Log]) -> str:
    """Return a name that tells a table's column from those of the same name in other tables."""
    title, prefix = (
        log.header.cells[log.columns.get(name, min(log.columns.values()))],
        stem(log.table),
    )
    paths = [other.table for other in logs if isinstance(other.table, Path)]
    if isinstance(log.table, Path):
        folders = [x for x in log.table.parent.parts if any(x not in path.parts for path in paths)]
        beside = sum(path.parent == log.table.parent for path in paths)
        if folders and (beside > 1 or sum(stem(path) == prefix for path in paths) > 1):
            prefix = folders[0]
    return f"{prefix}/{title}"


def _file_ends(group: list[Series], grid: Grid) -> np.ndarray:
    """Return the end of each table's last bin, unless another table goes on through it."""
    firsts, lasts = np.array([series.log.span for series in group], int).reshape(-1, 2).T
    ends = grid.starts(lasts) + grid.step
    return np.array([end for end in ends if not ((firsts < end) & (end <= lasts)).any()], int)


def binned(
    name: str, group: list[Series], grid: Grid, starts: np.ndarray, period: float, wanted: Wanted
) -> np.ndarray:
    """Return one column's means. Tables may share it only if they take turns, or agree."""
    size, truth = len(starts), name in wanted.truths
    earlier = np.full(size, np.nan)
    for series in group if len(group) > 1 else ():
        known = ~np.isnan(series.values)
        bins, values = starts.searchsorted(grid.starts(series.times[known])), series.values[known]
        own = _means(bins, values, None, size, period)
        gaps = np.abs(own - earlier)
        gaps = np.minimum(gaps, period - gaps) if period else gaps
        allowed = SAME_TRUTH * values.std() if truth and len(bins) else 0
        if (gaps > allowed + 1e-9 * np.abs(own)).sum() > max(2, np.isfinite(gaps).sum() / 10):
            example = _own_name(name, series.log, [other.log for other in group])
            raise InputError(
                f'{series.log.table} and another file both have "{name}" at the same times; '
                f"name each file's or folder's own column, as in \"{example}\""
            )
        earlier = np.where(np.isnan(earlier), own, earlier)
    values = np.concatenate([[], *(series.values for series in group)])
    times = np.concatenate([np.zeros(0, int), *(series.times for series in group)])
    if truth and is_beyond(values).any():
        raise InputError(
            f'"{name}" has limits such as <LOD, which only a reading may be; '
            "correct them or list them in data.missing"
        )
    if wanted.form.hold:
        ends = _file_ends(group, grid)
        times, values = np.r_[ends, times], np.r_[np.full(len(ends), np.nan), values]
        return _means(*held(times, values, starts, grid.step), size, period)
    return _means(starts.searchsorted(grid.starts(times)), values, None, size, period)

"""When each table of a join was logged; and refusing those that seldom meet, or are hours apart."""

from dataclasses import replace

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.tables.clocks import Grid, extent, step_of, usual_step
from distest_cli.tables.logs import Log
from distest_cli.tables.numbers import HIGH
from distest_cli.tables.series import Series
from distest_cli.tables.stream import Stream, Wanted
from distest_cli.tables.times import UNITS, duration_text

MANY_GAPS, FEW_STEPS = 0.25, 10  # a share of a column's steps, and a number that is never many
HOURS = np.arange(-14, 15)  # by which the clocks may differ
LEAST_TIMES, MOST_TIMES = 30, 3000  # that are compared
# A shift must leave at most this share of the true value's variance unexplained by some sensor, and
# at most this share of what the best sensor leaves without it.
CLOSE, BETTER = 0.2, 0.5


def _overlap(series: dict[str, list[Series]], grid: Grid, labelled: bool) -> tuple[int, int]:
    """Return when the first column meets any other. Each must meet it, or some labelled one."""
    spans = [
        (*extent(logs), logs[0].table)
        for group in series.values()
        if (logs := [part.log for part in group])
    ]
    (first, last, table), others = spans[0], spans[1:] or spans
    apart = [x for x in others if grid.starts(np.array(max(first, x[0]))) > min(last, x[1])]
    if apart and (not labelled or len(apart) == len(others)):
        raise InputError(
            f"the files do not overlap in time: {table} spans {grid.span_text(first, last)}, "
            f"but {apart[0][2]} spans {grid.span_text(*apart[0][:2])}"
        )
    start, end = max(first, min(x[0] for x in others)), min(last, max(x[1] for x in others))
    return min(start, end), max(start, end)  # they may meet only by sharing a bin


def wider_step(series: dict[str, list[Series]], grid: Grid) -> str | None:
    """Return the usual step of the slowest column, if it is longer than a bin."""
    groups = ([part.times for part in group] for group in series.values() if group)
    step = max(usual_step(np.diff(np.sort(np.concatenate(times)))) for times in groups)
    return duration_text(step) if step > grid.step and grid.times.kind != "row" else None


def _check_gaps(
    series: dict[str, list[Series]], grid: Grid, first: int, last: int, wider: str | None
) -> None:
    """Ask what it means if a column has no row at many of the steps that its tables cover."""
    for name, group in series.items():
        steps = filled = 0
        for part in group:
            span = max(first, part.log.span[0]), min(last, part.log.span[1])
            (low, high), bins = grid.starts(np.array(span)), np.unique(grid.starts(part.stamps))
            steps += max((high - low) // grid.step + 1, 0)
            filled += ((bins >= low) & (bins <= high)).sum()
        if steps - filled > max(MANY_GAPS * steps, FEW_STEPS):
            raise InputError(
                f'"{name}" has no row at {1 - filled / steps:.0%} of the steps of '
                f"{duration_text(grid.step)}; set data.hold=true if each value holds until the "
                "next, or data.hold=false if those readings were lost"
                + (f"; for longer steps, set data.every={wider}" if wider else "")
            )


def describe(
    logs: list[Log], series: dict[str, list[Series]], grid: Grid, wanted: Wanted, stream: Stream
) -> None:
    """Add each table's span and their overlap to the stream's notes."""
    if grid.times.kind == "row":
        stream.note(*(f"{log.table}: {len(log.lines):,} rows" for log in logs))
        return
    for log in logs:
        every = f", every {duration_text(step)}" if (step := step_of(log)) else ""
        stream.note(f"{log.table}: {len(log.lines):,} rows, {grid.span_text(*log.span)}{every}")
    overlap, every = (
        _overlap(series, grid, bool(wanted.form.sensor_columns)),
        duration_text(grid.step),
    )
    if wanted.form.hold is None:
        _check_gaps(series, grid, *overlap, None if wanted.form.every else wider_step(series, grid))
    stream.note(f"Overlap: {grid.span_text(*overlap)}, in bins of {every}")
    stream.found = replace(stream.found, every=every)
    if grid.times.kind == "clock" and len(logs) > 1:
        stream.note("The times have no dates, so the files were taken to start on one day")
    if grid.times.kind == "number" and not wanted.form.time_unit:
        stream.note("The times are plain numbers, and were taken as seconds; see data.time_unit")


def _in_order(series: Series) -> tuple[np.ndarray, np.ndarray]:
    known = np.abs(series.values) < HIGH
    order = np.argsort(series.times[known])
    return series.times[known][order], series.values[known][order]


def _unexplained(truth: Series, sensor: Series) -> np.ndarray:
    """Return 1 − r² between the two, with the sensor's clock ahead by each of ``HOURS``."""
    (times, values), (own, readings), left = _in_order(truth), _in_order(sensor), []
    stride = len(times) // MOST_TIMES + 1
    for shifted in times[::stride] + UNITS["h"] * HOURS[:, None] if len(own) else ():
        inside = (shifted >= own[0]) & (shifted <= own[-1])
        pair = values[::stride][inside], np.interp(shifted[inside], own, readings)
        usable = inside.sum() >= LEAST_TIMES and np.ptp(pair, axis=1).all()
        left.append(1 - np.corrcoef(*pair)[0, 1] ** 2 if usable else np.nan)
    return np.array(left or np.nan * HOURS)


def check_shifts(truths: list[Series], sensors: list[Series], logs: list[Log]) -> None:
    """Refuse a table whose readings follow another's true value far better whole hours later."""
    for log in (log for log in logs if log.times.kind == "local"):
        pairs = [
            (truth, sensor)
            for truth in truths
            for sensor in sensors
            if sensor.log is log and _overlaps(truth.log, log)
        ]
        if not pairs or any(truth.log is log for truth in truths):
            continue
        left = np.fmin.reduce([_unexplained(*pair) for pair in pairs])
        # A daily cycle fits as well upside down half a day later, so the least such shift counts.
        near = np.flatnonzero(left <= np.fmin.reduce(left) / BETTER)
        best = min(near, key=lambda place: (abs(HOURS[place]) // 6, left[place]), default=0)
        if left[best] < min(CLOSE, BETTER * left[HOURS == 0].item()):
            hours, other = int(HOURS[best]), pairs[0][0].log.table
            zones = ",".join(f"{hours:+03d}:00" if x is log else "UTC" for x in logs)
            raise InputError(
                f"the clock of {log.table} seems to be {abs(hours)} h "
                f"{'ahead of' if hours > 0 else 'behind'} that of {other}; give each file's zone, "
                f"as in 'data.zone=[{zones}]', or data.zone=UTC if they share one"
            )


def _overlaps(one: Log, other: Log) -> bool:
    return max(one.span[0], other.span[0]) < min(one.span[1], other.span[1])

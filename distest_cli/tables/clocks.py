"""Put the tables of a join on one clock, and choose the width of its bins."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError, typed
from distest_cli.base.settings import ONE_SENSOR
from distest_cli.tables.cells import Columns
from distest_cli.tables.logs import Log
from distest_cli.tables.reader import TableReader
from distest_cli.tables.stream import Stream, Wanted
from distest_cli.tables.times import DAY, NONE, SECOND, UNITS, Times

KINDS = {
    "local": "dates",
    "zoned": "dates",
    "unix": "dates",
    "clock": "clock times with no date",
    "elapsed": "clock times with no date",
    "number": "plain numbers",
}
LEAST_ZONE = 15 * UNITS["min"]  # by which two zones differ
ROUND_STEPS = np.array(
    [
        *(n * 10**power for power in range(10) for n in (1, 2, 5)),
        *(n * unit for unit in (SECOND, UNITS["min"]) for n in (1, 2, 5, 10, 15, 20, 30)),
        *(n * UNITS["h"] for n in (1, 2, 3, 4, 6, 8, 12, 24)),
        7 * DAY,
    ]
)
JITTER = 0.03  # the share by which a logger may miss a round step
LATE = 10  # steps by which a row may be out of order, as delayed messages are
RARE = 0.05  # of a file's rows; if more go far back, its rows are simply not sorted
LEAST_ROWS = 10  # for each value of a column that names series
MOST_ROWS = 200_000  # that are searched for such a column


@dataclass(frozen=True)
class Grid:
    """Bins of one ``step``, lined up with the local clock of ``times``."""

    step: int
    times: Times

    def starts(self, times: np.ndarray) -> np.ndarray:
        return times - (times + self.times.offset) % self.step

    def span_text(self, first: int, last: int) -> str:
        ends = np.array([first, last])
        if self.times.kind != "number":
            ends -= ends % UNITS["ms"]
        return " to ".join(self.times.labels(ends))


def step_of(log: Log) -> int:
    """Return the usual time from one of a sensor's rows to its next; 0 if none has two."""
    timed = log.times.values != NONE
    order = np.lexsort([log.times.values[timed], log.sensors[timed]])
    steps = np.diff(log.times.values[timed][order])[np.diff(log.sensors[timed][order]) == 0]
    return usual_step(steps)


def usual_step(steps: np.ndarray) -> int:
    """Return the median of the steps that are not 0, rounded; 0 if there are none."""
    if not steps.any():
        return 0
    step = int(np.quantile(steps[steps > 0], 0.5, method="lower"))
    nearest = int(ROUND_STEPS[np.abs(ROUND_STEPS - step).argmin()])
    if abs(nearest - step) <= JITTER * step:
        return nearest
    return step if step % SECOND == 0 else int(float(f"{step:.3g}"))


def by_rows(logs: list[Log]) -> None:
    """Give each row its number as its time. A row that was left out keeps its place."""
    places = [log.lines - log.lines[0] for log in logs]
    if len({int(numbers[-1]) for numbers in places}) > 1:
        places = [np.arange(len(log.lines)) for log in logs]
    if len({int(numbers[-1]) for numbers in places}) > 1:
        sizes = ", ".join(f"{log.table} has {len(log.lines):,}" for log in logs)
        raise InputError(f"data.join=row needs as many rows in each file, but {sizes}")
    for log, numbers in zip(logs, places, strict=True):
        log.times = Times(numbers, "row")


def extent(logs: list[Log]) -> tuple[int, int]:
    """Return the first and the last time in any of these tables."""
    firsts, lasts = zip(*(log.span for log in logs), strict=True)
    return min(firsts), max(lasts)


def by_times(logs: list[Log], usual: str | None, stream: Stream) -> None:
    """Make the tables' times comparable, or say what is needed for that."""
    for log in logs:
        if (kind := KINDS[log.times.kind]) != (first := KINDS[logs[0].times.kind]):
            numeric = {log.times.kind, logs[0].times.kind} == {"unix", "number"}
            raise InputError(
                f"{logs[0].table} has {first} for times, but {log.table} has {kind}; "
                "make them alike, or use data.join=row"
                + ("; if both count from boot, set data.time_unit" if numeric else "")
            )
    local = [log for log in logs if log.times.kind == "local"]
    zoned = [log for log in logs if log.times.kind in ("zoned", "unix")]
    zone = usual if zoned else None
    if local and zoned and not (local[0].zone or usual):
        # Unix time names no zone of its own, and logs that begin and end together show theirs.
        unix = all(log.times.kind == "unix" for log in zoned)
        slack = max(LEAST_ZONE - 1, *map(step_of, logs))
        gaps = np.subtract(extent(local), extent(zoned))
        if not (unix and np.abs(gaps).max() <= slack and np.abs(gaps).min() < LEAST_ZONE):
            utc = " (Unix time is UTC)" if unix else ""
            raise InputError(
                f"{zoned[0].table} gives its times' zone{utc}, but "
                f"{local[0].table} does not; name that with data.zone, as UTC, +01:00 or "
                "Europe/Zurich"
            )
        zone = "UTC"
        stream.note("Times with no zone were taken as UTC, which matches the Unix times' span")
    for log in local:
        if own := log.zone or zone:
            log.times = log.times.in_zone(own)
    offset = next((log.times.offset for log in logs if log.times.kind == "zoned"), 0)
    elapsed = any(log.times.kind == "elapsed" for log in logs)
    for log in logs:
        log.times = replace(log.times, offset=offset, kind="elapsed" if elapsed else log.times.kind)


def follow_clock_changes(logs: list[Log], step: int) -> None:
    """Put the times on the local clock, if a change of it would move bins of this ``step``.

    That clock is the first zoned table's, continued by those that cover other times.
    """
    if step <= UNITS["h"] or (DAY % step and step % DAY):
        return
    spans, parts = list[tuple[int, int]](), []
    for log in logs:
        (first, last), own = log.span, log.times
        if own.offsets is not None and all(last < a or b < first for a, b in spans):
            spans.append((first, last))
            parts.append(np.c_[own.values, own.offsets][own.values != NONE])
    if not parts:
        return
    times, offsets = np.unique(np.concatenate(parts), axis=0).T
    begins = np.r_[True, np.diff(offsets) != 0]
    moments, offsets = times[begins], offsets[begins]
    # Offsets that change within a week are those of several places, and not of one clock.
    if not (np.diff(offsets) % step).any() or (np.diff(moments[1:]) < 7 * DAY).any():
        return
    for log in logs:
        values = log.times.values
        shifts = offsets[moments[1:].searchsorted(values, "right")] * (values != NONE)
        changes = np.stack([moments + offsets, offsets])
        log.times = replace(log.times, values=values + shifts, offset=0, changes=changes)


def _naming_column(log: Log, wanted: Wanted) -> str | None:
    """Return an unused column whose few values tell apart the rows of one sensor and time."""
    rows = pd.DataFrame({"time": log.times.values, "sensor": log.sensors}, log.lines)
    rows = rows[(rows.time != NONE) & np.isfinite(log.values).any(1)]
    rows = rows[rows.duplicated(keep=False)]
    used = {*log.columns.values(), *log.clock, *log.sensor}
    others = [column for column in range(len(log.header.cells)) if column not in used]
    if len(rows) < max(2 * LEAST_ROWS, RARE * len(log.lines)) or not others:
        return None
    rows = rows[rows.time <= np.sort(rows.time)[:MOST_ROWS][-1]]
    places = Columns(
        list(log.columns.values()), others + log.sensor, 0, "", len(log.sensor), log.wants
    )
    reader = TableReader(log.header, places, wanted.form, wanted.usual)
    parts = (pd.DataFrame(dict(zip(others, x.kept, strict=False)), x.lines) for x in reader)
    cells = pd.concat(part[part.index.isin(rows.index)] for part in parts)
    repeats = {
        column: rows.assign(cell=own).duplicated().sum()
        for column, own in cells.items()
        if len(own) == len(rows) and LEAST_ROWS * own.nunique() <= len(rows)
    }
    best = min(repeats, key=repeats.__getitem__, default=None)
    if best is None or 2 * repeats[best] > rows.duplicated().sum():
        return None
    return log.header.cells[best] or str(best + log.header.first)


def check_series(log: Log, wanted: Wanted) -> None:
    """Refuse rows of one sensor and time that another column shows to be several series."""
    if not wanted.form.is_told_of_sensors and (column := _naming_column(log, wanted)):
        both, one = (",".join([*wanted.form.sensor_columns, x]) for x in (column, ONE_SENSOR))
        raise InputError(
            f'{log.table} has several rows at each time, which its column "{column}" tells apart; '
            f"set {typed('data.sensor', f'[{both}]')}, or "
            f"{typed('data.sensor', f'[{one}]')} to average them"
        )


def _restarts(log: Log) -> tuple[np.ndarray, int]:
    """Return the rows at which a rising clock falls far back among earlier times, and its step."""
    order = np.argsort(log.sensors, kind="stable")
    order = order[log.times.values[order] != NONE]
    times = log.times.values[order]
    moves = np.diff(times) * (np.diff(log.sensors[order]) == 0)
    step = usual_step(np.abs(moves))
    falls = np.flatnonzero(moves < -LATE * step) + 1
    if not len(falls) or len(falls) > RARE * (moves > 0).sum():  # or it was never in order
        return falls[:0], step
    # Dated parts that are merely out of order do no harm, and nor do rows that are written twice.
    rows = pd.DataFrame(log.values).assign(time=log.times.values, sensor=log.sensors)
    again = rows.duplicated().to_numpy()[order]
    counted = log.times.kind in ("number", "elapsed")
    mixed = [
        fall
        for fall in falls
        if (counted or np.abs(times[:fall] - times[fall]).min() < step)
        and not again[fall : fall + LATE].all()
    ]
    return np.sort(order[mixed]), step


def continue_clock(log: Log, alone: bool, stream: Stream) -> None:
    """Let a counter that restarts or wraps go on by one step, if no other table must match it."""
    (restarts, step), values = _restarts(log), log.times.values
    if not len(restarts):
        return
    line = log.lines[restarts[0]]
    where = f"time runs backwards at {log.table} line {line}"
    timed = np.flatnonzero(values != NONE)
    moves = np.diff(values[timed], prepend=values[timed[0]])
    falls = moves < -LATE * step
    if log.times.kind == "local":
        raise InputError(
            f"{where}; set data.zone if the clocks went back there, or else split the file, or "
            "set data.join=row"
        )
    in_order = np.isin(timed[falls], restarts).all()  # and not sorted by sensor
    if not (alone and in_order and log.times.kind in ("number", "elapsed")):
        raise InputError(
            f"{where}, so its later rows cannot be matched by time; keep one part of the file, or "
            "set data.join=row if the files have the same rows"
        )
    continued = values.copy()
    continued[timed] += np.where(falls, step - moves, 0).cumsum()
    log.times = replace(log.times, values=continued)
    stream.note(f"{log.table}: the clock restarts at line {line}, and later times go on from there")

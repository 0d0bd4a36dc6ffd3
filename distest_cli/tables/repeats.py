"""Times that come again in a join's table: several series under one name, or a restarted clock."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError, typed
from distest_cli.base.settings import ONE_SENSOR
from distest_cli.tables.cells import Columns
from distest_cli.tables.clocks import usual_step
from distest_cli.tables.logs import Log
from distest_cli.tables.reader import TableReader
from distest_cli.tables.stream import Stream, Wanted
from distest_cli.tables.times import NONE

LATE = 10  # steps by which a row may be out of order, as delayed messages are
RARE = 0.05  # of a file's rows; if more go far back, its rows are simply not sorted
LEAST_ROWS = 10  # for each value of a column that names series
MOST_ROWS = 200_000  # that are searched for such a column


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

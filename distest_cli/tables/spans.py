"""Say when each table of a join was logged, and refuse tables that never meet."""

from dataclasses import replace

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.tables.clocks import Grid, extent, step_of
from distest_cli.tables.logs import Log
from distest_cli.tables.series import Series
from distest_cli.tables.stream import Stream, Wanted
from distest_cli.tables.times import NONE, duration_text

LATE = 10  # steps by which a row may be out of order, as delayed messages are
RARE = 0.05  # of a file's steps; if more go far back, its rows are simply not sorted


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


def _restart(log: Log, step: int) -> int:
    """Return the first line at which a rising clock falls far back; 0 if there is none."""
    order = np.argsort(log.sensors, kind="stable")
    order = order[log.times.values[order] != NONE]
    times = log.times.values[order]
    moves = np.diff(times) * (np.diff(log.sensors[order]) == 0)
    falls = np.flatnonzero(moves < -LATE * step)
    if not len(falls) or len(falls) > RARE * (moves > 0).sum():  # or it was never in order
        return 0
    # Dated parts that are merely out of order do no harm.
    landing, earlier = times[falls[0] + 1], times[: falls[0] + 1]
    mixed = log.times.kind in ("number", "elapsed") or np.abs(earlier - landing).min() < step
    return int(log.lines[order[falls[0] + 1]]) * bool(mixed)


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
        columns = zip(log.columns, log.values.T, strict=True)
        timed = (log.times.values[~np.isnan(x)] for name, x in columns if name not in wanted.truths)
        if log.sensor is None and any(0 < 2 * len(np.unique(x)) <= len(x) for x in timed):
            stream.warnings.append(
                f"times repeat in {log.table}, and their rows were averaged; if those are from "
                "different sensors, name the column that says which with data.sensor"
            )
        elif log.times.changes is None and (line := _restart(log, step)):
            stream.warnings.append(
                f"time runs backwards at {log.table} line {line}, so later rows were mixed with "
                "earlier ones; if the clock restarted or wrapped there, keep only one part"
            )
    overlap, every = _overlap(series, grid, bool(wanted.form.sensor)), duration_text(grid.step)
    stream.note(f"Overlap: {grid.span_text(*overlap)}, in bins of {every}")
    stream.found = replace(stream.found, every=every)
    if grid.times.kind == "clock" and len(logs) > 1:
        stream.note("The times have no dates, so the files were taken to start on one day")
    if grid.times.kind == "number" and not wanted.form.time_unit:
        stream.note("The times are plain numbers, and were taken as seconds; see data.time_unit")

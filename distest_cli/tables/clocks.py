"""Put the tables of a join on one clock, and choose the width of its bins."""

from dataclasses import dataclass, replace

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.tables.logs import Log
from distest_cli.tables.stream import Stream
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
                + "; if both count from boot, set data.time_unit"
                * numeric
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
            raise InputError(
                f"{zoned[0].table} gives its times' zone{' (Unix time is UTC)' * unix}, but "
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

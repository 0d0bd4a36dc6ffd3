"""Tables joined on time: a row for each bin, and in it the mean of each column's values."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.settings import Layout
from distest_cli.tables.absences import LONGEST_GAP
from distest_cli.tables.clocks import (
    Grid,
    by_rows,
    by_times,
    check_series,
    continue_clock,
    follow_clock_changes,
    step_of,
)
from distest_cli.tables.files import Table, check_size, check_values, stem, table_files
from distest_cli.tables.header import COLUMN, MissingColumnError
from distest_cli.tables.logs import Log, planned
from distest_cli.tables.numbers import check_codes
from distest_cli.tables.reader import CHUNK, Chunk
from distest_cli.tables.series import Series, binned, series_of, wraps
from distest_cli.tables.spans import check_shifts, describe, wider_step
from distest_cli.tables.stream import Stream, Wanted
from distest_cli.tables.times import NONE, duration, steady_step


def _zones(form: Layout, usual: Layout, tables: int) -> list[str]:
    """Return each table's zone, if any are given: one for all, or for each path or pattern."""
    zones, paths = form.zones, getattr(form, "path", None) or ()
    if not zones and len(set(usual.zones)) > 1:
        raise InputError("the training files were in several zones; give these files' data.zone")
    if len(zones) in (0, 1, tables):
        return zones if len(zones) == tables else zones * tables
    if len(zones) != len(paths):
        raise InputError(f"data.zone must give one zone, or one for each of the {tables} files")
    return [zone for zone, path in zip(zones, paths, strict=True) for _ in table_files([path])]


class Joined(Stream):
    """The first kept column is each bin's label. The tables are held whole."""

    def __init__(self, tables: Sequence[Table], wanted: Wanted) -> None:
        super().__init__(tables, wanted)
        self._wanted, form = wanted, wanted.form
        step = duration(form.every) if form.every else 0
        check_size(tables)
        logs = self._read(planned(tables, wanted, self))
        self._logs = [log for log in logs if log.columns]
        self._aside = [log for log in logs if not log.columns]  # these have only kept text
        step = step or max([1, *map(step_of, self._logs)])
        follow_clock_changes(logs, step)
        self._series = self._columns()
        self._grid = Grid(step, self._logs[0].times)
        describe(self._logs, self._series, self._grid, wanted, self)
        # A row with no value still has a place, so that encode leaves no gap in time.
        times = (log.times.values[log.times.values != NONE] for log in self._logs)
        self._bins = np.unique(np.concatenate([np.unique(self._grid.starts(x)) for x in times]))
        self._beginnings = self._fill()
        if not (form.zones or wanted.usual.zones):
            truths, sensors = (self._parts(names) for names in (wanted.truths, self.names))
            check_shifts(truths, sensors, logs)
        periods = dict(zip(wanted.truths, wanted.periods, strict=False)) | self._angles()
        columns = {
            name: binned(name, group, self._grid, self._bins, periods.get(name, 0), wanted)
            for name, group in self._series.items()
        }
        self._values = np.stack([columns[name] for name in (*wanted.truths, *self.names)], 1)
        if wanted.steps and wanted.truths:
            self._keep_covered()
        self.restarts, self.columns = len(self._beginnings) > 1, list(self._logs[0].header.cells)
        if wanted.steps and self._grid.times.kind != "row":
            own = [] if form.hold else [steady_step(x.stamps) for x in self._parts(self.names)]
            self.steps = sorted({step, max(step, min(own, default=0))})
        self._texts, self.skipped = self._kept(), +self.skipped

    def _parts(self, names: Sequence[str]) -> list[Series]:
        return [part for name in names for part in self._series[name]]

    def _keep_covered(self) -> None:
        """Leave out the bins at which only a true value was logged, since they are no steps."""
        covered = np.zeros(len(self._bins), bool)
        for first, last in {part.log.span for part in self._parts(self.names)}:
            covered |= (self._bins >= self._grid.starts(np.array(first))) & (self._bins <= last)
        begins = np.isin(self._bins, self._beginnings) | ~np.r_[False, covered[:-1]]
        self.skipped["no reading"] += int(np.isfinite(self._values[~covered, 0]).sum())
        self._beginnings = self._bins[begins & covered]
        self._bins, self._values = self._bins[covered], self._values[covered]

    @property
    def wider_step(self) -> str | None:
        return wider_step(self._series, self._grid)

    def _fill(self) -> np.ndarray:
        """Add the empty bins that count, and return the bins at which a time series begins."""
        bins, step, hold = self._bins, self._grid.step, self._wanted.form.hold
        widths, breaks = np.diff(bins) // step, np.zeros(len(bins) - 1, bool)
        if self._wanted.steps:
            spans = bins.searchsorted([self._grid.starts(np.array(x.span)) for x in self._logs])
            firsts, lasts = (np.bincount(ends, minlength=len(bins)) for ends in spans.T)
            breaks = (firsts - lasts).cumsum()[:-1] == 0  # no file goes on into the next bin
            breaks |= (widths > LONGEST_GAP) & (not hold)
        sizes = np.r_[np.where(bool(hold) | (self._wanted.steps & ~breaks), widths, 1), 1]
        width, size = len(self._series), int(sizes.sum())
        check_values(size * width, width, "the joined table would hold")
        if size > len(bins):
            self._bins = np.repeat(bins - step * (sizes.cumsum() - sizes), sizes)
            self._bins += step * np.arange(size)
        return bins[np.r_[True, breaks]]

    def _read(self, logs: list[Log]) -> list[Log]:
        wanted, form = self._wanted, self._wanted.form
        have = {name for log in logs for name in (*log.origins.values(), *log.kept, *log.timing)}
        have |= set(form.join or ()) & set(wanted.keep)
        if tidy := any(log.sensor for log in logs):
            have |= set(wanted.truths)  # it may be one of the sensors
        for name in [*wanted.truths, *(form.readings or ()), *wanted.keep, *form.sensor_columns]:
            if name not in have and not (tidy and name in form.sensor_columns):
                if len(logs) == 1:
                    raise logs[0].header.missing(name)
                cells = [(stem(log.table), x) for log in logs for x in log.header.cells if x]
                hint = suggest(name, (f"{a}/{b}" if "/" in name else b for a, b in cells))
                raise MissingColumnError(f'no file has a column "{name}"{hint}')
        self.note(
            *(
                f"{log.table} has none of the columns"
                for log in logs
                if not (log.columns or log.kept)
            )
        )
        zones = _zones(form, wanted.usual, len(logs))
        for log, zone in zip(logs, zones, strict=False):
            log.zone = zone
        logs, held = [log for log in logs if log.columns or log.kept], 0
        for log in logs:
            log.read(wanted, self, held)
            held += log.values.size + len(log.lines) * (1 + len(log.kept))
        if form.join == ["row"]:
            by_rows(logs)
        else:
            by_times(logs, next(iter(wanted.usual.zones), None), self)
            for log in (log for log in logs if log.columns):
                check_series(log, wanted)
                continue_clock(log, len(logs) == 1, self)
            if len(set(zones)) > 1:  # for each file, so that no pattern need be matched again
                self.found = replace(self.found, zone=zones)
        self.skipped["no time"] += sum(int((log.times.values == NONE).sum()) for log in logs)
        orders = {log.times.order for log in logs} - {None}
        if len(orders) == 1:
            self.found = replace(self.found, dates=orders.pop())  # type: ignore[arg-type]
        return logs

    def _columns(self) -> dict[str, list[Series]]:
        """Return the series of each truth and each sensor, in their order."""
        wanted = self._wanted
        series, found = series_of(self._logs, wanted, self.skipped)
        if lacking := [name for name in wanted.truths if name not in series]:
            known = [*series, *(cell for log in self._logs for cell in log.header.cells)]
            hint = suggest(name := lacking[0], known)
            if name.isdecimal():
                hint = f"; for the column at that place, write {COLUMN}{name}"
            raise MissingColumnError(f'no file has a column "{name}"{hint}')
        self.names = self.titles = list(wanted.use or found)
        if not set(found) & set(self.names):
            raise InputError(
                f"the table has none of the sensors {', '.join(self.names[:6])}; "
                f"it has {', '.join(found[:6]) or 'none'}"
            )
        if others := [name for name in found if name not in self.names]:
            self.note(f"Not used: {', '.join(others)}")
        for name in (*wanted.truths, *self.names):
            values = np.concatenate([[], *(part.values for part in series[name])])
            check_codes(name, values, name in wanted.truths, wanted.missing)
        return {name: series[name] for name in (*wanted.truths, *self.names)}

    def _angles(self) -> dict[str, float]:
        """Return the period of each sensor whose reading is an angle, as the truth is."""
        period, angles = max(self._wanted.periods, default=0), self._wanted.form.angles
        if angles is None:
            angles = [
                name
                for name in self.names
                if period and any(wraps(part.values, period) for part in self._series[name])
            ]
        elif unknown := [name for name in angles if name not in self.names]:
            raise InputError(
                f'data.angles names no sensor "{unknown[0]}"{suggest(unknown[0], self.names)}'
            )
        if angles:
            self.note(f"Averaged as angles: {', '.join(angles)}")
        self.found = replace(self.found, angles=angles if period else None)
        return dict.fromkeys(angles, period)

    def _kept(self) -> list[np.ndarray]:
        """Return each kept column's first text in each bin, and name the kept columns."""
        keep = self._wanted.keep
        joins = self._wanted.form.join or []
        logs = self._logs + self._aside
        timing = [x for x in keep if x in joins or any(x in log.timing for log in logs)]
        title = (timing or joins)[0]
        self.kept_names = ["time" if title.isdecimal() and not timing else title]
        self.kept_names += [name for name in keep if name not in timing]
        columns = [np.full(len(self._bins), "", dtype=object) for _ in self.kept_names[1:]]
        for name, column in zip(self.kept_names[1:], columns, strict=True):
            for log in (log for log in logs[::-1] if name in log.kept):
                cells = np.array(log.texts[list(log.kept).index(name)], dtype=object)
                timed = np.flatnonzero((cells != "") & (log.times.values != NONE))[::-1]
                bins = self._grid.starts(log.times.values[timed])
                inside = np.isin(bins, self._bins)
                column[self._bins.searchsorted(bins[inside])] = cells[timed[inside]]
        return columns

    def __iter__(self) -> Iterator[Chunk]:
        size = max(1, CHUNK // self._values.shape[1])
        firsts = set(self._bins.searchsorted(self._beginnings).tolist())
        starts = sorted({*firsts, *range(0, len(self._bins), size), len(self._bins)})
        for start, stop in itertools.pairwise(starts):
            rows = slice(start, stop)
            labels = self._logs[0].times.labels(self._bins[rows])
            kept = [labels, *(column[rows].tolist() for column in self._texts)]
            yield Chunk(self._values[rows], kept, np.arange(start, stop) + 1, start in firsts)

"""Tables joined on time: a row for each bin, and in it the mean of each column's values."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.settings import MAX_SENSORS
from distest_cli.tables.clocks import by_rows, by_times, step_of
from distest_cli.tables.codes import code_warnings, suspect_codes
from distest_cli.tables.files import Table, check_size, check_values, stem
from distest_cli.tables.header import MissingColumnError
from distest_cli.tables.logs import Log, planned
from distest_cli.tables.names import is_pattern
from distest_cli.tables.reader import CHUNK, Chunk
from distest_cli.tables.stream import Stream, Wanted
from distest_cli.tables.times import NONE, UNITS, duration, duration_text

SAME_TRUTH = 0.25  # standard deviations within which two files' true values are one reference's


@dataclass(frozen=True)
class _Series:
    """The values that one table has for one column of the join, and their times."""

    log: Log
    times: np.ndarray
    values: np.ndarray


def _natural(name: str) -> list[tuple[int, str]]:
    return [
        (int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)
    ]


def _wraps(values: np.ndarray, period: float) -> bool:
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


class Joined(Stream):
    """The first kept column is each bin's label. The tables are held whole."""

    def __init__(self, tables: Sequence[Table], wanted: Wanted) -> None:
        super().__init__(tables, wanted)
        self._wanted, form = wanted, wanted.form
        self._step = duration(form.every) if form.every else 0
        check_size(tables)
        logs = self._read([planned(table, wanted, self) for table in tables])
        self._logs = [log for log in logs if log.columns]
        self._aside = [log for log in logs if not log.columns]  # these have only kept text
        self._series = self._columns()
        self._step = self._step or max(1, *map(step_of, self._logs))
        self._describe()
        every = [series.times for group in self._series.values() for series in group]
        # A row with no value still has a place, so that encode leaves no gap in time.
        every += [log.times.values[log.times.values != NONE] for log in self._logs]
        self._bins = np.unique(np.concatenate([np.unique(self._bin(times)) for times in every]))
        width = len(self._series)
        check_values(len(self._bins) * width, width, "the joined table would hold")
        periods = dict(zip(wanted.truths, wanted.periods, strict=False)) | self._angles()
        self._values = np.stack([self._column(n, periods.get(n, 0)) for n in self._series], 1)
        self._texts, self.skipped = self._kept(), +self.skipped

    def _read(self, logs: list[Log]) -> list[Log]:
        wanted, form = self._wanted, self._wanted.form
        have = {name for log in logs for name in (*log.origins.values(), *log.kept, *log.timing)}
        have |= set(form.join or ()) & set(wanted.keep)
        if tidy := any(log.sensor is not None for log in logs):
            have |= set(wanted.truths)  # it may be one of the sensors
        for name in [*wanted.truths, *(form.readings or ()), *wanted.keep, form.sensor]:
            if name and name not in have and not (tidy and name == form.sensor):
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
        logs, held = [log for log in logs if log.columns or log.kept], 0
        for log in logs:
            log.read(wanted, self, held)
            held += log.values.size + len(log.lines) * (1 + len(log.kept))
        if form.join == ["row"]:
            by_rows(logs)
        else:
            by_times(logs, form.zone, wanted.usual.zone, self)
        self.skipped["no time"] += sum(int((log.times.values == NONE).sum()) for log in logs)
        orders = {log.times.order for log in logs} - {None}
        if len(orders) == 1:
            self.found = replace(self.found, dates=orders.pop())  # type: ignore[arg-type]
        return logs

    def _columns(self) -> dict[str, list[_Series]]:
        """Return the series of each truth and each sensor, in their order."""
        wanted, readings = self._wanted, self._wanted.form.readings or []
        series, ranks = defaultdict(list), dict[str, tuple]()
        several = len(readings) > 1 or is_pattern(readings[0])
        for log in self._logs:
            if len(log.labels) > MAX_SENSORS:
                raise InputError(
                    f"data.sensor has {len(log.labels):,} different values in {log.table}"
                )
            order = np.argsort(log.sensors, kind="stable")
            by_label = np.split(order, np.bincount(log.sensors).cumsum()[:-1])
            for (name, origin), column in zip(log.origins.items(), log.values.T, strict=True):
                usable = np.isfinite(column) & (log.times.values != NONE)
                groups = {name: np.arange(len(column))}
                if log.sensor is not None and origin not in wanted.truths:
                    pairs = dict(zip(log.labels, by_label, strict=True))
                    self.skipped["no sensor"] += int(usable[pairs.pop("", [])].sum())
                    groups = {f"{x}/{name}" if several else x: rows for x, rows in pairs.items()}
                for title, rows in groups.items():
                    rows = rows[usable[rows]]
                    series[title].append(_Series(log, log.times.values[rows], column[rows]))
                    if title not in wanted.truths:
                        label = _natural(title) if title != name else []
                        ranks.setdefault(title, (readings.index(origin), label))
        if lacking := [name for name in wanted.truths if name not in series]:
            known = [*series, *(cell for log in self._logs for cell in log.header.cells)]
            raise MissingColumnError(
                f'no file has a column "{lacking[0]}"{suggest(lacking[0], known)}'
            )
        found = sorted(ranks, key=ranks.__getitem__)
        self.names = self.titles = list(wanted.use or found)
        if not set(found) & set(self.names):
            raise InputError(
                f"the table has none of the sensors {', '.join(self.names[:6])}; "
                f"it has {', '.join(found[:6]) or 'none'}"
            )
        if others := [name for name in found if name not in self.names]:
            self.note(f"Not used: {', '.join(others)}")
        codes = {
            (name, value): count
            for name in (*wanted.truths, *self.names)
            if (parts := [part.values for part in series[name]])
            for value, count in suspect_codes(np.concatenate(parts), name in wanted.truths).items()
        }
        self.warnings += code_warnings(codes)
        return {name: series[name] for name in (*wanted.truths, *self.names)}

    def _bin(self, times: np.ndarray) -> np.ndarray:
        """Return the start of each time's bin. Bins line up with the local clock."""
        return times - (times + self._logs[0].times.offset) % self._step

    def _span_text(self, span: Sequence[int]) -> str:
        times, ends = self._logs[0].times, np.array(span)
        if times.kind not in ("row", "number"):
            ends -= ends % UNITS["ms"]
        return " to ".join(times.labels(ends))

    def _describe(self) -> None:
        """Note each table's span and their overlap, and refuse a column that lies outside it."""
        logs, by_row = self._logs, self._logs[0].times.kind == "row"
        for log in logs:
            step = f", every {duration_text(step)}" if not by_row and (step := step_of(log)) else ""
            rows = f"{len(log.lines):,} rows"
            self.note(
                f"{log.table}: {rows}" + f", {self._span_text(log.span)}{step}" * (not by_row)
            )
            distinct = len(np.unique(log.times.values))
            if (
                log.sensor is None
                and 2 * distinct <= len(log.lines)
                and set(log.columns) - set(self._wanted.truths)
            ):
                self.warnings.append(
                    f"times repeat in {log.table}, and their rows were averaged; if those are from "
                    "different sensors, name the column that says which with data.sensor"
                )
        spans = {
            name: (min(log.span[0] for log in own), max(log.span[1] for log in own), own[0].table)
            for name, group in self._series.items()
            if (own := [series.log for series in group])
        }
        lead, *others = spans.values()
        for other in others:
            if self._bin(np.array(max(lead[0], other[0]))) > min(lead[1], other[1]):
                if self._wanted.form.sensor and any(x[2] == lead[2] for x in others):
                    continue  # one of several sensors was absent
                raise InputError(
                    f"the files do not overlap in time: {lead[2]} spans "
                    f"{self._span_text(lead[:2])}, "
                    f"but {other[2]} spans {self._span_text(other[:2])}"
                )
        if not by_row:
            start = max(lead[0], min((span[0] for span in others), default=lead[0]))
            end = min(lead[1], max((span[1] for span in others), default=lead[1]))
            every = duration_text(self._step)
            self.note(f"Overlap: {self._span_text(sorted([start, end]))}, in bins of {every}")
            self.found = replace(self.found, every=every)
        if logs[0].times.kind == "number":
            self.note("The times are plain numbers, and were taken as seconds")

    def _angles(self) -> dict[str, float]:
        """Return the period of each sensor whose reading is an angle, as the truth is."""
        period, angles = max(self._wanted.periods, default=0), self._wanted.form.angles
        if angles is None:
            angles = [
                name
                for name in self.names
                if period and any(_wraps(part.values, period) for part in self._series[name])
            ]
        elif unknown := [name for name in angles if name not in self.names]:
            raise InputError(
                f'data.angles names no sensor "{unknown[0]}"{suggest(unknown[0], self.names)}'
            )
        if angles:
            self.note(f"Averaged as angles: {', '.join(angles)}")
        self.found = replace(self.found, angles=angles if period else None)
        return dict.fromkeys(angles, period)

    def _column(self, name: str, period: float) -> np.ndarray:
        """Return one column's means. Tables may share it only if they take turns, or agree."""
        size, group = len(self._bins), self._series[name]
        places = [self._bins.searchsorted(self._bin(series.times)) for series in group]
        earlier = np.full(size, np.nan)
        for series, bins in zip(group, places, strict=True) if len(group) > 1 else ():
            own = _means(bins, series.values, size, period)
            gaps = np.abs(own - earlier)
            gaps = np.minimum(gaps, period - gaps) if period else gaps
            allowed = (
                SAME_TRUTH * series.values.std() if name in self._wanted.truths and len(bins) else 0
            )
            if (gaps > allowed + 1e-9 * np.abs(own)).sum() > max(2, np.isfinite(gaps).sum() / 10):
                example = f"{stem(series.log.table)}/{name}"
                raise InputError(
                    f'{series.log.table} and another file both have "{name}" at the same times; '
                    f'name each file\'s own column, as in "{example}"'
                )
            earlier = np.where(np.isnan(earlier), own, earlier)
        values = np.concatenate([[], *(series.values for series in group)])
        return _means(np.concatenate([np.zeros(0, int), *places]), values, size, period)

    def _kept(self) -> list[np.ndarray]:
        """Return each kept column's first text in each bin, and name the kept columns."""
        keep, joins, logs = (
            self._wanted.keep,
            self._wanted.form.join or [],
            self._logs + self._aside,
        )
        timing = [x for x in keep if x in joins or any(x in log.timing for log in logs)]
        title = (timing or joins)[0]
        self.kept_names = ["time" if title.isdecimal() and not timing else title]
        self.kept_names += [name for name in keep if name not in timing]
        columns = [np.full(len(self._bins), "", dtype=object) for _ in self.kept_names[1:]]
        for name, column in zip(self.kept_names[1:], columns, strict=True):
            for log in (log for log in logs[::-1] if name in log.kept):
                cells = np.array(log.texts[list(log.kept).index(name)], dtype=object)
                timed = np.flatnonzero((cells != "") & (log.times.values != NONE))[::-1]
                bins = self._bin(log.times.values[timed])
                inside = np.isin(bins, self._bins)
                column[self._bins.searchsorted(bins[inside])] = cells[timed[inside]]
        return columns

    def __iter__(self) -> Iterator[Chunk]:
        size = max(1, CHUNK // self._values.shape[1])
        for rows in itertools.starmap(
            slice, itertools.pairwise(range(0, len(self._bins) + size, size))
        ):
            labels = self._logs[0].times.labels(self._bins[rows])
            kept = [labels, *(column[rows].tolist() for column in self._texts)]
            yield Chunk(self._values[rows], kept, rows.start + 1 + np.arange(len(labels)))

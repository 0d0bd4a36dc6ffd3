"""One table of a join: the wanted columns that it has, and the time of each row."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.tables.cells import Columns
from distest_cli.tables.files import Table, check_values, stem
from distest_cli.tables.header import Header
from distest_cli.tables.header_search import find_header
from distest_cli.tables.names import PLACE, fits, is_pattern, normalised, tidy
from distest_cli.tables.reader import TableReader
from distest_cli.tables.stream import Stream, Wanted
from distest_cli.tables.times import CLOCK, NONE, TimeReader, Times

SENSOR = "sensor:"  # before a label, says that it is a sensor's and not a column's
MIDNIGHT = " 00:00:00"  # a workbook's dates come with it
_DATE = re.compile(rf"(\d+[-/. ]+\w+[-/. ]+\d+|(19|20)\d{{6}})({MIDNIGHT})?")
_CLOCK = re.compile(CLOCK, re.I)


@dataclass
class Log:
    """One file of a join.

    ``columns`` maps a name in the join to its column here, and ``origins`` to what was typed. After
    ``read``, ``values`` has those columns in order, and ``sensors`` each row's label.
    """

    table: Table
    header: Header
    columns: dict[str, int] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    kept: dict[str, int] = field(default_factory=dict)
    clock: list[int] = field(default_factory=list)
    timing: list[str] = field(default_factory=list)  # kept names that stand for the time
    sensor: list[int] = field(default_factory=list)  # the columns that make each row's label
    wants: Callable[[str], bool] | None = None  # says whether a label's rows are used
    zone: str | None = None
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    lines: np.ndarray = field(default_factory=lambda: np.empty(0))
    sensors: np.ndarray = field(default_factory=lambda: np.empty(0))
    labels: dict[str, int] = field(default_factory=dict)
    texts: list[list[str]] = field(default_factory=list)
    times: Times = field(default_factory=lambda: Times(np.empty(0), "row"))

    @property
    def span(self) -> tuple[int, int]:
        timed = self.times.values[self.times.values != NONE]
        return int(timed.min()), int(timed.max())

    def read(self, wanted: Wanted, stream: Stream, held: int) -> None:
        """``held`` counts the values that other tables have brought already."""
        others = [*self.clock, *self.sensor]
        columns, kept = list(self.columns.values()), list(self.kept.values())
        exact = len(set(self.columns) & set(wanted.truths)) if wanted.limits else len(columns)
        advice = ""
        if self.sensor:
            advice = "" if wanted.use else ", or choose the sensors with data.use"
            self.wants = partial(_is_wanted, wanted)
        parts: list[tuple[np.ndarray, ...]] = []
        places = Columns(columns, kept + others, exact, advice, len(self.sensor), self.wants)
        reader = TableReader(self.header, places, wanted.form, wanted.usual)
        clock = TimeReader(
            lambda line: self.header.where(line, self.clock[0]), wanted.form.time_unit
        )
        self.texts = [[] for _ in kept]
        for chunk in reader:
            width = len(columns) + len(kept) + len(others)
            check_values(held := held + width * len(chunk.lines), width, "the files hold")
            for column, cells in zip(self.texts, chunk.kept, strict=False):
                column += cells
            stamps = chunk.kept[len(kept) :][: len(self.clock)]
            if len(stamps) == 2:
                pairs = zip(*stamps, strict=True)
                stamps = [[a and b and f"{a.strip().removesuffix(MIDNIGHT)} {b}" for a, b in pairs]]
            if stamps:
                clock.add(stamps[0], chunk.lines)
            labels = places.labels(chunk.kept, len(chunk.lines))
            codes = {
                x: self.labels.setdefault(tidy(x), len(self.labels)) for x in dict.fromkeys(labels)
            }
            parts.append((chunk.values, chunk.lines, np.array([codes[x] for x in labels])))
        stream.finished(reader, list(self.columns))
        if not parts:
            raise stream.no_rows(self.table)
        self.values, self.lines, self.sensors = map(np.concatenate, zip(*parts, strict=True))
        if self.clock:
            self.times = clock.times(wanted.form.dates, wanted.usual.dates)
            if (self.times.values == NONE).all():
                raise InputError(
                    f'{self.table} has no time in "{self.header.cells[self.clock[0]]}"'
                )


def _is_wanted(wanted: Wanted, label: str) -> bool:
    names, label = [*wanted.truths, *(wanted.use or ())], tidy(label)
    return not wanted.use or any(
        x in (label, SENSOR + label) or x.startswith(f"{label}/") for x in names
    )


def _within(name: str, table: Table, stems: Collection[str]) -> tuple[str, str] | None:
    """Return the prefix and the rest of PREFIX/NAME, if the prefix means this table.

    The prefix may be the table's stem, or the name of a folder that holds the table. A folder
    counts only if its name is not among the ``stems`` of the tables.
    """
    own, folders = [stem(table)], set()
    if isinstance(table, Path):
        own += [table.name, f"{table.parent.name}/{own[0]}"]
        folders = set(map(normalised, table.parent.parts)).difference(stems)
    for slash in re.finditer("/", name):
        prefix, rest = name[: slash.start()], name[slash.end() :]
        if normalised(prefix) in {*map(normalised, own), *folders}:
            return prefix, rest
        if is_pattern(prefix) and fits(prefix, mine := own[-1 if "/" in prefix else 0]):
            return mine, rest
    return None


def _time_columns(header: Header, named: list[int], stream: Stream) -> list[int]:
    """Return the column of times or, if one has only dates or only clock times, the pair."""
    samples = header.samples

    def holding(form: re.Pattern[str]) -> list[int]:
        found = [
            i
            for i, x in enumerate(samples)
            if x and sum(map(bool, map(form.fullmatch, x))) > len(x) / 2
        ]
        return [i for i in found if i in named] or found

    dates, clocks = holding(_DATE), holding(_CLOCK)
    if named[0] not in dates + clocks or not dates or not clocks:
        return named[:1]
    if len(dates) > 1 or len(clocks) > 1:
        raise InputError(
            f"{header.sheet.path} has several columns of dates or clock times; name one of each, "
            "as in 'data.join=[date,time]'"
        )
    date, clock = (header.cells[found[0]] for found in (dates, clocks))
    stream.note(f'Times are taken from "{date}" and "{clock}" together')
    return dates + clocks


def _joins(wanted: Wanted) -> list[str]:
    joins = [] if wanted.form.join == ["row"] else wanted.form.join or []
    return [*joins, *(part for name in joins if "+" in name for part in name.split("+"))]


def planned(tables: Sequence[Table], wanted: Wanted, stream: Stream) -> list[Log]:
    """Find which of the wanted columns each table has.

    A number is a column's place only where no table has it as a name, and no sensor might.
    """
    form, headers = wanted.form, []
    typed = [*wanted.truths, *(form.readings or ()), *wanted.keep, *_joins(wanted)]
    typed += form.sensor_columns
    stems = {normalised(stem(table)) for table in tables}
    # With no header, a true value's label stands in rows of data, and must not make one a header.
    labels = wanted.truths if any(map(PLACE.fullmatch, form.sensor_columns)) else ()
    labels = [name for name in labels if not name.isdecimal()]
    for table in tables:
        local = (part[1] for name in typed if (part := _within(name, table, stems)))
        names = [name for name in dict.fromkeys([*typed, *local]) if name not in labels]
        headers.append(find_header(table, names, form, wanted.usual))
    named = {name for name in typed if any(header.names.matches(name) for header in headers)}
    named |= {*wanted.inherited, *(wanted.truths if form.sensor_columns else ())}
    only_names = set(filter(str.isdecimal, named))
    return [
        _plan(table, replace(header, only_names=only_names), wanted, stream, stems)
        for table, header in zip(tables, headers, strict=True)
    ]


def _plan(table: Table, header: Header, wanted: Wanted, stream: Stream, stems: set[str]) -> Log:
    form, joins = wanted.form, _joins(wanted)

    def find(name: str, patterns: bool = False) -> list[tuple[str, int]]:
        local = None if header.names.whole(name) else _within(name, table, stems)
        prefix, rest = local or ("", name)
        own, prefix = (replace(header, only_names=()), f"{prefix}/") if prefix else (header, "")
        found = own.columns(rest) if patterns or own.matches(rest) else []
        if found and own.matches(rest):
            stream.matched(own, rest, found[0][1], prefix)
        return [(prefix + title, column) for title, column in found]

    log = Log(table, header)
    if named := [column for name in joins for _, column in find(name)]:
        log.clock = _time_columns(header, named, stream)
    labels = [(name, find(name)) for name in form.sensor_columns]
    log.sensor = [column for _, found in labels for _, column in found]
    for name in (name for name, found in labels if log.sensor and not found):
        raise header.missing(name)
    kept = {name: column for name in wanted.keep for _, column in find(name)}
    log.timing = [name for name, column in kept.items() if column in log.clock]
    log.kept = {name: column for name, column in kept.items() if name not in log.timing}
    log.columns = {name: column for name in wanted.truths for _, column in find(name)}
    log.origins = {name: name for name in log.columns}
    taken = {*log.clock, *named, *log.sensor, *log.kept.values(), *log.columns.values()}
    taken |= {column for name in wanted.spare for column in header.matches(name)}
    for name in form.readings or ():
        for title, column in find(name, patterns=True):
            if title == name or column not in taken:
                log.columns[title], log.origins[title] = column, name
    if (log.columns or log.kept) and joins and not log.clock:
        raise header.missing(" or ".join(joins))
    return log

"""Several tables as one stream of rows, a column a sensor; here, one table after another."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Layout
from distest_cli.tables.cells import Columns
from distest_cli.tables.files import Table
from distest_cli.tables.frames import FrameSheet
from distest_cli.tables.header import Header, MissingColumnError
from distest_cli.tables.header_search import find_header
from distest_cli.tables.names import listed, normalised
from distest_cli.tables.numbers import looks_like_time
from distest_cli.tables.reader import Chunk, TableReader

if TYPE_CHECKING:
    from distest_cli.tables.absences import Pace


@dataclass(frozen=True)
class Wanted:
    """The columns to take from some tables, and how to read them.

    With no ``form.readings``, they are all that have a name and are not among ``keep`` or
    ``spare``. ``use`` picks and orders the sensors of a join. ``usual`` is how a training table
    was read, and settles what these tables leave open. The ``inherited`` names come from it, and
    so are never a column's place. Readings may be ``limits``, but messages may not. If rows are to
    be the ``steps`` of a time series, a join has one for each empty bin too.
    """

    form: Layout
    truths: Sequence[str] = ()
    periods: Sequence[float] = ()
    keep: Sequence[str] = ()
    spare: Sequence[str] = ()
    use: Sequence[str] | None = None
    usual: Layout = field(default_factory=Layout)
    inherited: Collection[str] = ()
    limits: bool = True
    steps: bool = False

    @property
    def missing(self) -> list[str] | None:
        return self.usual.missing if self.form.missing is None else self.form.missing


class Stream:
    """Chunks whose values are the truths, then the sensors called ``names``.

    ``titles`` are those sensors' names as the table spells them. ``found`` is the form with what
    was detected filled in; it, the counts and the notes are whole once the chunks have been read.
    ``spellings`` are the lasting forms of names that were typed as a column's place.
    ``restarts`` says that the rows make more than one time series. ``columns`` are all the names
    in the first table's header, and ``time_columns`` those of them that seem to hold times.
    ``steps`` has the nanoseconds between the rows of each table that shows them.
    """

    def __init__(self, tables: Sequence[Table], wanted: Wanted) -> None:
        self.table = tables[0]  # the one being read
        self.found, self.skipped = wanted.form, Counter[str]()
        self.names, self.titles, self.kept_names = list[str](), list[str](), list[str]()
        self.notes, self.warnings = list[str](), list[str]()
        self.spellings, self.first_skipped = dict[str, str](), ""
        self.restarts, self.columns = len(tables) > 1, list[str]()
        self.time_columns, self.steps = list[str](), list[int]()
        self._units: dict[tuple[str, str], tuple[str, Table]] = {}

    def __iter__(self) -> Iterator[Chunk]:
        raise NotImplementedError

    def note(self, *lines: str) -> None:
        self.notes += [line for line in lines if line not in self.notes]

    def matched(self, header: Header, name: str, column: int, prefix: str = "") -> None:
        self.spellings[prefix + name] = prefix + header.spelling(name)
        if not header.names.whole(name):
            self.note(f'Column "{name}" is "{header.cells[column]}"')

    def no_rows(self, table: Table) -> InputError:
        why = f"; the first one skipped is {self.first_skipped}" if self.first_skipped else ""
        return InputError(f"{table} has no rows of data under its header{why}")

    def finished(self, reader: TableReader, names: Sequence[str]) -> None:
        """Take note of a table that has been read, whose columns have these ``names`` here."""
        for name, column in zip(names, reader.cells.units, strict=True):
            for owner, unit in column.found.items():
                first, path = self._units.setdefault((name, owner), (unit, reader.path))
                if unit != first:
                    raise InputError(
                        f'"{owner or name}" is in {first} in {path}, but in {unit} in '
                        f"{reader.path}; make them alike"
                    )
        self.skipped += reader.skipped
        self.first_skipped = self.first_skipped or reader.first_skipped
        self.note(*reader.notes)
        self.found = replace(self.found, decimal=self.found.decimal or reader.numbers.decimal)


class Stacked(Stream):
    """A stream of tables, end to end.

    Every table has every column. The first decides what a pattern stands for.
    """

    def __init__(self, tables: Sequence[Table], wanted: Wanted) -> None:
        super().__init__(tables, wanted)
        self._tables, self._wanted = tables, wanted
        self._pace: Pace | None = None
        self._first = self._reader(tables[0], wanted.form.readings)

    def _index(self, header: Header, name: str) -> int:
        self.matched(header, name, column := header.index(name))
        return column

    def _sensors(
        self, header: Header, readings: Sequence[str] | None, taken: list[int]
    ) -> list[tuple[str, int]]:
        if readings is None:
            sheet, spare = header.sheet, set(map(normalised, self._wanted.spare))
            cells = header.cells[: sheet.own_columns if isinstance(sheet, FrameSheet) else None]
            for column in (i for i, x in enumerate(cells) if not x and i not in taken):
                if any(column < len(row) and row[column] for _, row in header.below):
                    self.note(f"Column {column + header.first} has no name, and was not used")
            return [
                (x, i)
                for i, x in enumerate(cells)
                if x and i not in taken and normalised(x) not in spare
            ]
        pairs: list[tuple[str, int]] = []
        for name in readings:
            if header.matches(name):
                pairs.append((name, self._index(header, name)))
            elif fitting := [pair for pair in header.columns(name) if pair[1] not in taken]:
                pairs += [pair for pair in fitting if pair not in pairs]
            else:
                raise header.missing(name)
        return pairs

    def _report_unused(self, header: Header, taken: list[int]) -> None:
        """Warn of columns of a later table that would be sensors if the first had them too."""
        patterns = self._wanted.form.readings
        if patterns is None:
            unused = [name for name, _ in self._sensors(header, None, taken)]
        else:
            fitting = (
                i for x in patterns if not header.matches(x) for i in header.names.fitting(x)
            )
            unused = [header.cells[column] for column in fitting if column not in taken]
        if unused:
            self.warnings.append(
                f"{header.sheet.path} has columns that {self._tables[0]} lacks, which were not "
                f"used: {listed(unused)}"
            )

    def _reader(self, table: Table, readings: Sequence[str] | None) -> TableReader:
        wanted = self._wanted
        names = [*wanted.truths, *(readings or ()), *wanted.keep]
        header = find_header(table, names, wanted.form, wanted.usual)
        header = replace(header, only_names=wanted.inherited)
        try:
            truths = [self._index(header, name) for name in wanted.truths]
            kept = [self._index(header, name) for name in wanted.keep]
            sensors = self._sensors(header, readings, truths + kept)
        except MissingColumnError as error:
            if len(self._tables) == 1:
                raise
            raise MissingColumnError(
                f"{str(error).partition('; did')[0]}; if the files hold different columns, name "
                "their time column with data.join"
            ) from error
        if not sensors:
            raise InputError(f"{table}: name at least one readings column")
        if wanted.steps:
            from distest_cli.tables.absences import Pace  # pandas is slow to import

            self._pace = Pace.of(header, wanted.usual)
        clock = [self._pace.column] if self._pace else []
        self.steps += [self._pace.step] if self._pace else []
        if self.names:
            self._report_unused(header, truths + kept + [column for _, column in sensors])
        else:
            self.names = [name for name, _ in sensors]
            self.titles = [header.title(*sensor) for sensor in sensors]
            self.columns = list(header.cells)
            last = (
                cells
                for _, row in header.below[-1:]
                for cells in zip(header.cells, row, strict=False)
            )
            self.time_columns = [name for name, cell in last if looks_like_time(cell)]
            self.kept_names = [header.cells[column] for column in kept]
        advice = "" if readings else ", or pass the column in keep=, or choose data.readings"
        columns = truths + [column for _, column in sensors if column not in truths]
        # A true value may be one of the readings too. Its column is then read once, and repeated.
        order = [*range(len(truths)), *(columns.index(column) for _, column in sensors)]
        self._order = order if len(order) > len(columns) else slice(None)
        self._read = [*wanted.truths, *(name for name, column in sensors if column not in truths)]
        exact = len(truths) if wanted.limits else len(columns)
        places = Columns(columns, kept + clock, exact, advice, steps=wanted.steps)
        return TableReader(header, places, wanted.form, wanted.usual)

    def __iter__(self) -> Iterator[Chunk]:
        for index, table in enumerate(self._tables):
            self.table, reader = table, self._reader(table, self.names) if index else self._first
            begins = True
            for chunk in reader:
                absent = self._pace.absent(chunk.kept.pop()) if self._pace else None
                yield replace(
                    chunk, values=chunk.values[:, self._order], begins=begins, absent=absent
                )
                begins = begins and not len(chunk.lines)
            self.finished(reader, self._read)

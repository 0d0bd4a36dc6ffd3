"""Several tables as one stream of rows, a column a sensor; here, one table after another."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Layout
from distest_cli.tables.files import Table
from distest_cli.tables.frames import FrameSheet
from distest_cli.tables.header import Header, MissingColumnError
from distest_cli.tables.header_search import find_header
from distest_cli.tables.names import fold
from distest_cli.tables.reader import Chunk, TableReader


@dataclass(frozen=True)
class Wanted:
    """The columns to take from some tables, and how to read them.

    With no ``form.readings``, they are all that have a name and are not among ``keep`` or
    ``spare``. ``use`` picks and orders the sensors of a join. ``usual`` is how a training table
    was read, and settles what these tables leave open.
    """

    form: Layout
    truths: Sequence[str] = ()
    periods: Sequence[float] = ()
    keep: Sequence[str] = ()
    spare: Sequence[str] = ()
    use: Sequence[str] | None = None
    usual: Layout = field(default_factory=Layout)


class Stream:
    """Chunks whose values are the truths, then the sensors called ``names``.

    ``titles`` are those sensors' names as the table spells them. ``found`` is the form with what
    was detected filled in; it, the counts and the notes are whole once the chunks have been read.
    """

    def __init__(self, tables: Sequence[Table], wanted: Wanted) -> None:
        self.table = tables[0]  # the one being read
        self.found, self.skipped = wanted.form, Counter[str]()
        self.names, self.titles, self.kept_names = list[str](), list[str](), list[str]()
        self.notes, self.warnings = list[str](), list[str]()

    def __iter__(self) -> Iterator[Chunk]:
        raise NotImplementedError

    def note(self, *lines: str) -> None:
        self.notes += [line for line in lines if line not in self.notes]

    def matched(self, header: Header, name: str, column: int) -> None:
        if not header.names.whole(name):
            self.note(f'Column "{name}" is "{header.cells[column]}"')

    def finished(self, reader: TableReader) -> None:
        self.skipped += reader.skipped
        self.note(*reader.notes)
        self.found = replace(self.found, decimal=self.found.decimal or reader.numbers.decimal)


class Stacked(Stream):
    """Every table has every column. The first decides what a pattern stands for."""

    def __init__(self, tables: Sequence[Table], wanted: Wanted) -> None:
        super().__init__(tables, wanted)
        self._tables, self._wanted = tables, wanted
        self._first = self._reader(tables[0], wanted.form.readings)

    def _index(self, header: Header, name: str) -> int:
        self.matched(header, name, column := header.index(name))
        return column

    def _sensors(
        self, header: Header, readings: Sequence[str] | None, taken: list[int]
    ) -> list[tuple[str, int]]:
        if readings is None:
            sheet, spare = header.sheet, set(map(fold, self._wanted.spare))
            cells = header.cells[: sheet.own_columns if isinstance(sheet, FrameSheet) else None]
            return [
                (x, i) for i, x in enumerate(cells) if x and i not in taken and fold(x) not in spare
            ]
        pairs: list[tuple[str, int]] = []
        for name in readings:
            if header.names.matches(name):
                pairs.append((name, self._index(header, name)))
            elif fitting := [pair for pair in header.columns(name) if pair[1] not in taken]:
                pairs += [pair for pair in fitting if pair not in pairs]
            else:
                raise header.missing(name)
        return pairs

    def _reader(self, table: Table, readings: Sequence[str] | None) -> TableReader:
        wanted = self._wanted
        names = [*wanted.truths, *(readings or ()), *wanted.keep]
        header = find_header(table, names, wanted.form, wanted.usual)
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
        if not self.names:
            self.names = [name for name, _ in sensors]
            self.titles = [header.cells[column] for _, column in sensors]
            self.kept_names = [header.cells[column] for column in kept]
        advice = "" if readings else ", or pass the column in keep=, or choose data.readings"
        columns = truths + [column for _, column in sensors]
        return TableReader(header, columns, kept, wanted.form, wanted.usual, advice)

    def __iter__(self) -> Iterator[Chunk]:
        for index, table in enumerate(self._tables):
            self.table, reader = table, self._reader(table, self.names) if index else self._first
            yield from reader
            self.finished(reader)

"""JSON whose objects are not one a line: an array, indented objects, or a file for each object."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from distest_cli.base.errors import InputError
from distest_cli.tables.files import Frame, Table, opened
from distest_cli.tables.names import Names, natural
from distest_cli.tables.records import JSON, flattened, quote_bare_words

Pairs = list[tuple[str, str]]

BEGINNING = re.compile(r'[\s\[]*{\s*"')
LARGEST_OBJECT = 1 << 16  # bytes of a file that is taken for one row
_BETWEEN = re.compile(r"[\s,\[\]]*")


def _lists(value: Any) -> Iterator[list[Any]]:
    """Yield the lists of objects within an object."""
    for part in value.values() if isinstance(value, dict) else ():
        if isinstance(part, list) and part and all(isinstance(item, dict) for item in part):
            yield part
        yield from _lists(part)


def _rows(value: Any, wanted: Sequence[str]) -> list[Pairs]:
    """Return an object as one row or, if a list in it has more of the columns, that list's."""

    def hits(rows: list[Pairs]) -> int:
        names = Names(list({label for row in rows for label, _ in row}))
        return sum(bool(names.matches(name) or names.fitting(name)) for name in wanted)

    ways = [[list(flattened(item)) for item in items] for items in ([value], *_lists(value))]
    return max(ways, key=hits) if len(ways) > 1 else ways[0]


def objects(path: Table, text: str, wanted: Sequence[str]) -> Iterator[tuple[int, Pairs]]:
    """Yield the line on which each object of a JSON text begins, and its labels and cells."""
    text, end, start, line = quote_bare_words(text), 0, 0, 1
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            value, end = JSON.raw_decode(text, start)
            if not isinstance(value, dict):
                raise json.JSONDecodeError("Expecting an object", text, start)
            yield from ((line, row) for row in _rows(value, wanted))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path} line {error.lineno} is broken or cut-off JSON ({error.msg}); correct it"
            ) from error
        except RecursionError as error:
            raise InputError(f"{path} line {line}: its JSON is nested too deeply") from error


def _only_object(table: Table, wanted: Sequence[str]) -> Pairs | None:
    if isinstance(table, Frame) or not table.is_file():
        return None
    with opened(table) as handle:
        content = handle.read(LARGEST_OBJECT)
    try:
        text = content.decode("utf-8-sig")
        rows = list(objects(table, text, wanted)) if BEGINNING.match(text) else []
    except (UnicodeError, InputError):
        return None  # it is read on its own, which reports any fault
    return rows[0][1] if len(rows) == 1 and len(content) < LARGEST_OBJECT else None


def gathered(tables: Sequence[Table], wanted: Sequence[str]) -> Sequence[Table]:
    """Return the tables, with files of one JSON object each made into a table for each folder."""
    found = (_only_object(table, wanted) for table in tables) if len(tables) > 1 else ()
    rows = list(itertools.takewhile(lambda row: row is not None, found))
    if len(rows) < len(tables):
        return tables
    import pandas as pd

    files = [
        (x, dict(y or ())) for x, y in zip(tables, rows, strict=True) if not isinstance(x, Frame)
    ]
    files.sort(key=lambda file: (natural(str(file[0].parent)), natural(file[0].name)))
    folders = [
        (folder, [row for _, row in group])
        for folder, group in itertools.groupby(files, lambda file: file[0].parent.resolve())
    ]
    return [Frame(folder.name, pd.DataFrame(group, dtype=object)) for folder, group in folders]

"""Find a measured run's table again. The run holds its hash, and none of its readings."""

import os
from collections.abc import Sequence
from pathlib import Path

from distest_cli.base.errors import InputError
from distest_cli.base.files import relative_path
from distest_cli.tables.files import Table, table_hash

ADVICE = "a run holds no readings, so give the table as data.path"


def places_of(table: Table, folder: Path) -> list[str]:
    """Return a file's path as it was typed, and from the run's folder. A DataFrame has none."""
    if not isinstance(table, Path):
        return []
    return [str(table), relative_path(table.resolve(), folder.resolve())]


def find_table(places: Sequence[str], folder: Path, mark: str) -> Path:
    """Return the first of those places that holds the table with this hash."""
    if not places:
        raise InputError(f"{folder} was trained on a DataFrame; {ADVICE}")
    paths = [Path(places[0]), Path(os.path.normpath(folder.resolve() / places[1]))]
    present = [path for path in paths if path.is_file() or path.is_dir()]
    for path in present:
        if table_hash(path) == mark:
            return path
    fault = "has changed since training" if present else "is gone"
    raise InputError(f"the training table {places[0]} {fault}; {ADVICE}")

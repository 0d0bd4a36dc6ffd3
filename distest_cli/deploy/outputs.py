"""Where encoded and estimated rows go: a text file, or a DataFrame."""

import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd

from distest_cli.base.files import exact, inert, replacing
from distest_cli.base.progress import bar
from distest_cli.deploy.streams import Conversion
from distest_cli.runs.output import delimiter_of

STD_DIGITS = 6  # an estimate has all its digits, since it may be large beside its error
MESSAGE_TYPES = (np.int8, np.int16)
_MESSAGES = np.array([*map(str, range(256)), ""], dtype=object)


def _as_text(name: str, values: np.ndarray) -> list[str] | list[int]:
    if values.dtype in MESSAGE_TYPES:
        return _MESSAGES[values].tolist()
    if values.dtype.kind == "i":
        return values.tolist()
    distinct, where = np.unique(values, return_inverse=True)
    form = f"{{:.{STD_DIGITS}g}}".format if name.startswith("std") else exact
    cells = ["" if math.isnan(x) else form(x) for x in distinct.tolist()]
    return np.array(cells, dtype=object)[where].tolist()


def write_rows(conversion: Conversion, output: Path) -> None:
    """Write the kept columns, then the new ones."""
    with (
        replacing(output) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as handle,
        bar("reading", unit="row") as progress,
    ):
        writer = csv.writer(handle, delimiter=delimiter_of(output), lineterminator="\n")
        writer.writerow(map(inert, [*conversion.source.kept_names, *conversion.names]))
        for chunk, columns in conversion:
            kept = [map(inert, column) for column in chunk.kept]
            writer.writerows(zip(*kept, *map(_as_text, conversion.names, columns), strict=True))
            progress.update(len(chunk.lines))


def as_frame(conversion: Conversion, given: pd.DataFrame | None) -> pd.DataFrame:
    """Return the same columns. Rows that are ``given``'s keep its index and its kept values."""
    parts = [[*chunk.kept, *columns] for chunk, columns in conversion]
    kept, frame = conversion.source.kept_names, {}
    for index, values in enumerate(map(np.concatenate, zip(*parts, strict=True))):
        messages = values.dtype in MESSAGE_TYPES
        frame[index] = pd.arrays.IntegerArray(values, values < 0) if messages else values
    result = pd.DataFrame(frame)
    result.columns = [*kept, *conversion.names]
    if given is not None and not conversion.source.found.join:
        result.index = given.index
        for name in given.columns:
            if str(name) in kept:
                result[str(name)] = given[name].array
    return result

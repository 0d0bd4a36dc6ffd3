"""Tables that have typed columns already: DataFrames and Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.tables.files import Frame, Table, opened
from distest_cli.tables.numbers import Number, NumberReader

if TYPE_CHECKING:
    import pandas as pd

PARQUET = b"PAR1"


@dataclass(frozen=True)
class FrameSheet:
    """A DataFrame's index, if it has a name, counts as columns after its own."""

    path: Table

    @contextmanager
    def _parquet(self) -> Iterator[Any]:
        assert not isinstance(self.path, Frame)
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError as error:
            raise InputError(
                f"{self.path} is Parquet, which needs the extra: pip install pyarrow"
            ) from error
        try:
            with opened(self.path) as handle:
                yield pyarrow.parquet.ParquetFile(handle)
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is not a readable Parquet file: {error}") from error

    @cached_property
    def _data(self) -> "pd.DataFrame":
        assert isinstance(self.path, Frame)
        data = self.path.data.copy(deep=False)
        for level, name in enumerate(data.index.names):
            if name is not None and name not in data.columns:
                data.insert(data.shape[1], name, data.index.get_level_values(level))
        return data

    @cached_property
    def names(self) -> list[str]:
        if isinstance(self.path, Frame):
            parts = (name if isinstance(name, tuple) else [name] for name in self._data.columns)
            return [" ".join(map(str, part)) for part in parts]
        with self._parquet() as file:
            names = file.schema_arrow.names
        return ["" if name.startswith("__index_level_") else name for name in names]

    @property
    def own_columns(self) -> int:
        return self.path.data.shape[1] if isinstance(self.path, Frame) else len(self.names)

    def batches(self, columns: Sequence[int], rows: int) -> Iterator[list["pd.Series"]]:
        if isinstance(self.path, Frame):
            for start in range(0, len(self._data), rows):
                yield [self._data.iloc[start : start + rows, column] for column in columns]
            return
        names = [self.names[column] for column in columns]
        with self._parquet() as file:
            for batch in file.iter_batches(rows, columns=list(dict.fromkeys(names))):
                yield [batch.column(name).to_pandas() for name in names]


def texts(column: "pd.Series") -> list[str]:
    """Return a column's cells as a workbook would hold them."""
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return [
        "" if absent else Number.of(x) if isinstance(x, float) else str(x) for x, absent in cells
    ]


def numbers(column: "pd.Series", reader: NumberReader) -> np.ndarray:
    if column.dtype.kind not in "iufb":
        return reader(texts(column))
    values = column.to_numpy(float, na_value=np.nan, copy=True)
    values[np.isinf(values)] = np.inf
    return reader.without_codes(values, single=column.dtype.itemsize == 4)

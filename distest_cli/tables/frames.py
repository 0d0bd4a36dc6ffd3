"""Tables that have typed columns already: DataFrames, and Parquet files and folders."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.tables.files import Frame, Table, opened, parquet_parts
from distest_cli.tables.numbers import Number, NumberReader

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class _Columns:
    """A Parquet table's own columns, then its index and partitions. A range is only described."""

    own: list[str]
    others: list[str]
    ranges: dict[str, range]


@dataclass(frozen=True)
class FrameSheet:
    """An index that has a name, and a folder's partitions, count as columns after its own."""

    path: Table

    @contextmanager
    def _parquet(self) -> Iterator[tuple[Any, Any, Any, int | None]]:
        """Yield the whole schema, that of the files, a reader of batches, and a file's rows."""
        assert not isinstance(self.path, Frame)
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError as error:
            raise InputError(
                f"{self.path} is Parquet, which needs the extra: pip install pyarrow"
            ) from error
        try:
            if not self.path.is_dir():
                with opened(self.path) as handle:
                    schema = (file := pyarrow.parquet.ParquetFile(handle)).schema_arrow
                    yield schema, schema, file.iter_batches, file.metadata.num_rows
                return
            import pyarrow.dataset

            parts, base = [x.as_posix() for x in parquet_parts(self.path)], self.path.as_posix()
            dataset = partial(
                pyarrow.dataset.dataset, parts, partitioning="hive", partition_base_dir=base
            )
            stored = _unified([pyarrow.parquet.read_schema(part) for part in parts])
            whole = _unified([stored, dataset().schema])
            yield whole, stored, dataset(schema=whole).to_batches, None
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{self.path} is not a readable Parquet file: {error}") from error

    @cached_property
    def _columns(self) -> _Columns:
        with self._parquet() as (whole, part, _, rows):
            index = (part.pandas_metadata or {}).get("index_columns", [])
        own = [name for name in part.names if name not in index]
        others = [x for x in whole.names if x not in own and not x.startswith("__index_level_")]
        ranges = {
            str(x["name"]): range(x["start"], x["stop"], x["step"])
            for x in index
            if isinstance(x, dict) and x["name"] not in (None, *whole.names)
        }
        # A table that was sliced, or written in chunks, keeps a range that is no longer its own.
        ranges = {name: numbers for name, numbers in ranges.items() if len(numbers) == rows}
        return _Columns(own, others, ranges)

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
        return [*self._columns.own, *self._columns.others, *self._columns.ranges]

    @property
    def own_columns(self) -> int:
        return self.path.data.shape[1] if isinstance(self.path, Frame) else len(self._columns.own)

    def batches(self, columns: Sequence[int], rows: int) -> Iterator[list["pd.Series"]]:
        import pandas as pd

        if isinstance(self.path, Frame):
            for start in range(0, len(self._data), rows):
                yield [self._data.iloc[start : start + rows, column] for column in columns]
            return
        names, ranges, done = [self.names[column] for column in columns], self._columns.ranges, 0
        stored = [name for name in dict.fromkeys(names) if name not in ranges]
        with self._parquet() as (_, _, read, _):
            for batch in filter(len, read(batch_size=rows, columns=stored)):
                part = slice(done, done := done + len(batch))
                yield [
                    pd.Series(ranges[x][part]) if x in ranges else _series(batch.column(x))
                    for x in names
                ]


def _unified(schemas: list[Any]) -> Any:
    """Return a schema with every part's columns, each in a type that holds all their values."""
    import pyarrow

    columns = defaultdict(list)
    for field in itertools.chain(*schemas):
        columns[field.name].append(pyarrow.schema([field]))
    fields = []
    for name, alone in columns.items():
        try:
            fields.append(pyarrow.unify_schemas(alone, promote_options="permissive").field(0))
        except pyarrow.ArrowTypeError:
            fields.append(pyarrow.field(name, pyarrow.large_string()))
    return pyarrow.schema([field.with_nullable(True) for field in fields], schemas[0].metadata)


def _series(array: Any) -> "pd.Series":
    """Whole numbers with a null must not become floats, which would round them."""
    import pandas as pd
    from pyarrow import types

    exact = array.null_count and (types.is_integer(array.type) or types.is_boolean(array.type))
    return array.to_pandas(types_mapper=pd.ArrowDtype if exact else None)


def _text(value: object) -> str:
    number = isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)
    return Number.of(value) if number else str(value)


def texts(column: "pd.Series") -> list[str]:
    """Return a column's cells as a workbook would hold them."""
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if absent else x if type(x) in (str, Number) else _text(x) for x, absent in cells]


def _stored_as(dtype: Any) -> Any:
    """Return the type of the values within a categorical, sparse, nullable or Arrow column."""
    if hasattr(dtype, "categories"):
        return _stored_as(dtype.categories.dtype)
    if hasattr(arrow := getattr(dtype, "pyarrow_dtype", None), "index_type"):
        return _stored_as(type(dtype)(arrow.value_type))  # type: ignore[union-attr]
    return getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))


def numbers(column: "pd.Series", reader: NumberReader) -> np.ndarray | None:
    """Return the values of a column whose type is one of numbers; None for any other."""
    stored = _stored_as(column.dtype)
    if stored.kind not in "iufb":
        return None
    plain = column if column.dtype.kind in "iufb" else column.astype(object)
    values = plain.to_numpy(float, na_value=np.nan, copy=True)
    values[np.isinf(values)] = np.inf
    return reader.without_codes(values, stored if stored.kind == "f" else float)

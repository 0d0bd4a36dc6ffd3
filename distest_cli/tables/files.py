"""The tables that a user names: files, perhaps compressed, Parquet folders or DataFrames."""

import glob
import hashlib
import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING

from xopen import xopen

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, file_hash
from distest_cli.tables.names import natural

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES = 4_000_000_000  # after decompression
MOST_VALUES = 50_000_000  # held at once, before a join and after it
PARQUET = b"PAR1"
_NO_TABLE = re.compile(r"/$|(^|/)(\.(?!\.?[/\\])|__MACOSX)")  # folders and hidden files
WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}


@dataclass(frozen=True, eq=False)
class Frame:
    """A DataFrame in place of a file. Its ``name`` serves as the file's stem."""

    name: str
    data: "pd.DataFrame"

    def __str__(self) -> str:
        return self.name


Table = Path | Frame


def table_files(names: Sequence[str] | None, key: str = "data.path") -> list[Table]:
    files: list[Path] = []
    for name in names or ():
        path = Path(name).expanduser()
        matches = [] if path.exists() else sorted(glob.glob(str(path)))
        files += [Path(match) for match in matches] or [path]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError(f"{key} names a file twice, which would count its rows twice")
    return list(files)


def stem(table: Table) -> str:
    if isinstance(table, Frame):
        return table.name
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", table.name, flags=re.I)).stem


def parquet_parts(folder: Path) -> list[Path]:
    """Return a partitioned table's files, with month=2 before month=10."""
    inside = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = [path for path in inside if not any(part[0] in "._" for part in path.parts)]
    parts = [folder / path for path in sorted(shown, key=lambda path: natural(path.as_posix()))]
    if not parts or not all(_start(path).startswith(PARQUET) for path in parts):
        raise InputError(
            f"{folder} is not a file, nor a folder of Parquet files; to read the files in it, "
            f"give a pattern such as '{folder}/*.csv'"
        )
    return parts


def table_hash(table: Table) -> str:
    if isinstance(table, Path) and table.is_dir():
        parts = parquet_parts(table)
        return data_hash([[part.relative_to(table).as_posix(), file_hash(part)] for part in parts])
    if isinstance(table, Path):
        return file_hash(table)
    from pandas.util import hash_pandas_object

    data = table.data
    digest = hashlib.sha256(repr([data.index.names, *data.dtypes.items()]).encode())
    for _, column in data.items():
        safe = column.map(repr) if column.dtype == object else column  # cells may be unhashable
        digest.update(hash_pandas_object(safe).to_numpy().tobytes())
    return digest.hexdigest()


def _start(path: Path) -> bytes:
    with path.open("rb") as handle:
        return handle.read(8)


def _unpacked(path: Path) -> IO[bytes]:
    """Open a file's content. That of a zip archive is its one file, unless it is a workbook."""
    if not (zipfile.is_zipfile(path) or path.suffix.lower() == ".zip"):
        return xopen(path, "rb", threads=0)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
        if WORKBOOK_PARTS.intersection(names):
            return path.open("rb")
        if len(names) != 1:
            raise InputError(f"{path} holds {len(names)} files; unpack it, and name the tables")
        return archive.open(names[0])


@lru_cache(maxsize=1024)
def _unpacked_size(path: Path, version: tuple[int, int], most: int) -> int:
    size = 0
    try:
        with _unpacked(path) as handle:
            if isinstance(getattr(handle, "raw", None), io.FileIO):  # it is not compressed
                return path.stat().st_size
            while size <= most and (part := handle.read(1 << 22)):
                size += len(part)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # each format has its own kind
        raise InputError(f"{path} is a damaged or cut-off compressed file: {error}") from error
    if size > most:
        raise InputError(f"{path} unpacks to over {most:,} bytes; use a sample of it")
    return size


def size_of(path: Path) -> int:
    """Return the bytes in a file, after decompression. A compressed one is tested on the way."""
    if path.is_dir():
        return sum(part.stat().st_size for part in parquet_parts(path))
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    status = path.stat()
    return _unpacked_size(path.resolve(), (status.st_size, status.st_mtime_ns), MOST_BYTES)


def check_size(tables: Sequence[Table]) -> None:
    """Refuse files that are too large to be held at once."""
    if sum(size_of(table) for table in tables if isinstance(table, Path)) > MOST_BYTES:
        raise InputError(f"the files must total at most {MOST_BYTES:,} bytes; use a sample of them")


def check_values(values: int, columns: int, what: str) -> None:
    if values > MOST_VALUES:
        raise InputError(
            f"{what} over {MOST_VALUES:,} values; {MOST_VALUES // columns:,} rows would fit"
        )


def opened(path: Path) -> IO[bytes]:
    """Open a file for its content, which decides whether it is compressed."""
    size_of(path)
    return _unpacked(path)

"""Writing files whole or not at all, and keeping text as text."""

import hashlib
import json
import os
import re
import secrets
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from distest_cli.base.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PARTIAL = ".partial-"
PAUSES = (0.01, 0.05, 0.25, 1.0)  # seconds
SCORES, SCORE_DIGITS = (
    ("mse", "stderr", "loss", "bias", "crlb"),
    10,
)  # columns whose last digits mean nothing
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_OUTSIDE = re.compile(r"([A-Za-z]:|~[^/\\]*)?[/\\]|(.*[/\\])?\.\.[/\\]")
_FOLDER = re.compile(r"[^{]*[^{/\\](?=[/\\])")  # up to any {name} of a figure file


def _replace(temporary: Path, path: Path) -> None:
    """Windows refuses while anyone has the old file open, as a progress bar or a scanner may."""
    for pause in PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            temporary.replace(path)
            return
        time.sleep(pause)
    temporary.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` only if the block ends well."""
    temporary = path.with_name(PARTIAL + secrets.token_hex(6))
    try:
        yield temporary
        with temporary.open("rb+") as handle:
            os.fsync(handle.fileno())
        _replace(temporary, path)
    except OSError as error:
        if error.strerror and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, f"cannot write {path}") from error
        raise
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write(path: Path, content: str | bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def write_json(path: Path, data: Any) -> None:
    write(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")


def write_yaml(path: Path, data: Any) -> None:
    write(path, yaml.safe_dump(data, sort_keys=False, allow_unicode=True))


def read_yaml(path: Path) -> Any:
    """Return plain data. Tags and interpolations are never evaluated."""
    try:
        return yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or error
        raise InputError(f"{path} is not valid YAML{where}: {problem}") from error


def inert(cell: Any) -> Any:
    """Return a cell that a spreadsheet will not run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell if _NUMBER.fullmatch(cell.strip()) else "'" + cell
    return cell


def markdown(text: object) -> str:
    """Return text that Markdown shows as typed, on one line."""
    line = re.sub(
        r"([\\`*\[\]<>|#&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(str(text).split())
    )
    return re.sub(r"^([-+=])", r"\\\1", line)


def exact(value: float) -> str:
    """Return the shortest text that reads back as this very number."""
    return repr(float(value)).removesuffix(".0")


def write_table(
    path: Path, table: "pd.DataFrame", digits: int | None = None, delimiter: str = ","
) -> None:
    """Write numbers with so many ``digits``; by default exactly, as a user's values need."""
    text = table.select_dtypes(exclude="number").columns
    safe = table.assign(**{name: table[name].map(inert) for name in text}).rename(columns=inert)
    for name in set(SCORES) & set(table.select_dtypes("float").columns):
        safe[name] = safe[name].map(lambda value: float(f"{value:.{digits or SCORE_DIGITS}g}"))
    form = f"%.{digits}g" if digits else exact
    write(path, safe.to_csv(sep=delimiter, index=False, float_format=form, lineterminator="\n"))


def relative_path(path: Path, folder: Path) -> str:
    """Return the way from a folder to a path. Windows has none from one drive to another."""
    return os.path.relpath(path, folder) if path.anchor == folder.anchor else str(path)


def file_hash(path: Path) -> str:
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def check_replaceable(path: Path, written: Collection[str | None]) -> None:
    """Refuse a file that is there, unless it has one of the hashes that were ``written`` to it."""
    if os.path.lexists(path) and not (path.is_file() and file_hash(path) in written):
        raise InputError(
            f"{path} has been edited, or was not written by distest; move it away, or choose "
            "another folder"
        )


def data_hash(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def can_write(folder: Path) -> bool:
    """Say whether a folder can be written in, or else made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def outside_folder(text: str) -> str | None:
    """Return the folder of a path that is absolute or leads upwards; None for any other text."""
    folder = _FOLDER.match(text) if _OUTSIDE.match(text) and "\n" not in text else None
    return folder[0] if folder else None


def file_name(path: str) -> str:
    """Return the last part of a path, written as on any system."""
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]

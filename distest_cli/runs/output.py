"""The file that a command's ``output`` names, which may replace only an earlier one of its kind."""

import csv
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from distest_cli.base.errors import InputError
from distest_cli.base.files import file_hash
from distest_cli.runs.manifest import MANIFEST, read_manifest
from distest_cli.runs.run import Run
from distest_cli.tables.files import Table, table_files

NOT_TEXT = (".xlsx", ".xls", ".xlsb", ".ods", ".parquet", ".gz", ".bz2", ".xz")

Recogniser = Callable[[list[str], Iterator[list[str]]], bool]  # of a header and its rows


def delimiter_of(output: Path) -> str:
    return "\t" if output.suffix.lower() == ".tsv" else ","


def _stored_beside(output: Path) -> list[Path]:
    try:
        return [output.parent / x for x in (MANIFEST, *read_manifest(output.parent)["files"])]
    except InputError:
        return []


def _is_recognised(output: Path, recognises: Recogniser) -> bool:
    try:
        with output.open(encoding="utf-8", newline="") as handle:
            rows = csv.reader(handle, delimiter=delimiter_of(output))
            return recognises(next(rows), rows)
    except (UnicodeError, csv.Error):
        return False


def check_output(
    output: Path, run: Run, inputs: Sequence[Table], kind: str, recognises: Recogniser
) -> None:
    """Refuse to replace anything but a table of this ``kind``, and any file that is in use."""
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"output must be a file in a folder that exists, got {output}")
    if output.suffix.lower() in NOT_TEXT:
        raise InputError(f"output is written as text; name it .csv, not {output.suffix}")
    if not (output.exists() and output.stat().st_size):
        return

    def is_among(paths: Sequence[Table]) -> bool:
        return any(isinstance(x, Path) and x.exists() and output.samefile(x) for x in paths)

    trained_on = [x for name in run.settings.data.path or () for x in table_files([name])]
    if is_among([*inputs, *_stored_beside(output.resolve())]):
        raise InputError(f"output would overwrite {output}, which is in use; choose another name")
    if file_hash(output) in run.table_hashes or is_among(trained_on):
        raise InputError(f"output would overwrite the training table {output}; choose another name")
    if not _is_recognised(output, recognises):
        raise InputError(
            f"output would overwrite {output}, which is not a table of {kind}; choose another "
            "name, or remove that file"
        )

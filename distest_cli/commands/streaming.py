"""The keys and the closing message that encode and estimate share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from distest_cli.base.settings import ColumnsFormat
from distest_cli.tables.reader import skipped_rows

if TYPE_CHECKING:
    from distest_cli.deploy.streams import Streamed


@dataclass(frozen=True)
class StreamOptions:
    run: Path
    input: Path
    output: Path
    keep: list[str] | None
    data: ColumnsFormat


def report(streamed: "Streamed", output: Path) -> None:
    reader = streamed.reader
    names = ", ".join(reader.names[:6]) + (", ..." if len(reader.names) > 6 else "")
    print(f"Sensors: {len(reader.names)} ({names})")
    silent = f" ({streamed.silent:,} with every sensor missing)" if streamed.silent else ""
    print(f"Rows: {streamed.rows:,} used{silent}, {skipped_rows(reader.skipped)}")
    if reader.guessed_encoding:
        print(f"Text was read as {reader.guessed_encoding}; if it looks wrong, set data.encoding")
    print(f"Wrote {output}")

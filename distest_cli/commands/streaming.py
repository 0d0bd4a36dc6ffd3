"""The keys and the closing message that encode and estimate share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from distest_cli.commands.printing import print_report
from distest_cli.tables.files import Table

if TYPE_CHECKING:
    from distest_cli.deploy.streams import Conversion
    from distest_cli.runs.run import Run


@dataclass(frozen=True)
class StreamOptions:
    run: Path
    design: str | None
    input: list[str]
    output: Path
    keep: list[str] | None


def write_and_report(
    conversion: "Conversion", output: Path, run: "Run", tables: list[Table]
) -> None:
    from distest_cli.deploy.outputs import write_rows
    from distest_cli.runs.output import check_output

    check_output(output, run, tables, conversion.kind, conversion.recognises)
    write_rows(conversion, output)
    print_report(conversion.report, conversion.warnings)
    print(f"Wrote {output}")

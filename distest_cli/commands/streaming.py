"""The keys and the closing message that encode and estimate share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from distest_cli.commands.printing import print_report

if TYPE_CHECKING:
    from distest_cli.deploy.streams import Conversion


@dataclass(frozen=True)
class StreamOptions:
    run: Path
    design: str | None
    input: list[str]
    output: Path
    keep: list[str] | None


def write_and_report(conversion: "Conversion", output: Path) -> None:
    from distest_cli.deploy.outputs import write_rows

    write_rows(conversion, output)
    print_report(conversion.report, conversion.warnings)
    print(f"Wrote {output}")

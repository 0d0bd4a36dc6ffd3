"""distest encode and distest estimate"""

from dataclasses import dataclass
from pathlib import Path

from distest_cli.base.resources import uncollected
from distest_cli.base.settings import FusionName, Layout, Seed
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options
from distest_cli.commands.printing import print_report
from distest_cli.tables.files import table_files


@dataclass(frozen=True)
class Options:
    run: Path
    design: str | None
    input: list[str]
    output: Path
    keep: list[str] | None
    data: Layout
    seed: Seed | None = None
    fusion: FusionName | None = None
    details: bool = False


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)
    with uncollected():
        from distest_cli.deploy.streams import encoding, estimation, write_rows
        from distest_cli.runs.output import check_output
        from distest_cli.runs.run import Run

    run, tables = Run.load(o.run).with_design(o.design), table_files(o.input, "input")
    if arguments.command == "encode":
        conversion = encoding(run, tables, o.data, o.keep or [], o.seed)
    else:
        conversion = estimation(run, tables, o.data, o.keep or [], o.fusion, o.details)
    check_output(o.output, run, tables, conversion.kind, conversion.recognises)
    write_rows(conversion, o.output)
    print_report(conversion.report, conversion.warnings)
    print(f"Wrote {o.output}")

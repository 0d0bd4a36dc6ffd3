"""distest estimate"""

from dataclasses import dataclass

from distest_cli.base.imports import uncollected
from distest_cli.base.settings import ColumnsFormat, FusionName, Layout
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options
from distest_cli.commands.streaming import StreamOptions, write_and_report
from distest_cli.tables.files import table_files


@dataclass(frozen=True)
class Options(StreamOptions):
    fusion: FusionName | None
    details: bool
    data: ColumnsFormat


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)

    with uncollected():
        from distest_cli.deploy.streams import estimation
        from distest_cli.runs.run import Run

    run, tables = Run.load(o.run).with_design(o.design), table_files(o.input, "input")
    form = Layout(**vars(o.data))
    conversion = estimation(run, tables, form, o.keep or [], o.fusion, o.details)
    write_and_report(conversion, o.output, run, tables)

"""distest encode"""

from dataclasses import dataclass

from distest_cli.base.imports import uncollected
from distest_cli.base.settings import Layout, Seed
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options
from distest_cli.commands.streaming import StreamOptions, write_and_report
from distest_cli.tables.files import table_files


@dataclass(frozen=True)
class Options(StreamOptions):
    seed: Seed | None
    data: Layout


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)

    with uncollected():
        from distest_cli.deploy.streams import encoding
        from distest_cli.runs.run import Run

    run, tables = Run.load(o.run).with_design(o.design), table_files(o.input, "input")
    write_and_report(encoding(run, tables, o.data, o.keep or [], o.seed), o.output, run, tables)

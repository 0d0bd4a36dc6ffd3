"""distest evaluate"""

from collections.abc import Iterator
from pathlib import Path

from distest_cli.base.files import write_table
from distest_cli.base.resources import uncollected
from distest_cli.base.schema import convert, flatten, is_open
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import single
from distest_cli.commands.printing import print_grid, print_report
from distest_cli.tables.files import table_files


def _are_metrics(header: list[str], rows: Iterator[list[str]]) -> bool:
    usual = header[:4] == ["method", "sensors", "mse", "stderr"]
    whole = all(len(row) == len(header) for row in rows)
    return usual and whole and all(name.startswith("mse_") for name in header[4:])


def main(arguments: Arguments) -> None:
    keys = flatten(single(arguments).points[0][1])
    folder = convert(Path, keys.pop("run"), "run")
    output = convert(Path | None, keys.pop("output"), "output")

    with uncollected():
        from distest_cli.runs.output import check_output, delimiter_of
        from distest_cli.runs.run import Run

    run = Run.load(folder, str(keys.pop("device")))
    tables = table_files(convert(list[str] | None, keys["data.path"], "data.path"))
    if output:
        check_output(output, run, tables, "metrics", _are_metrics)
    assessed = run.assess({k: x for k, x in keys.items() if x != "same" or is_open(k)}, tables)
    print("MSE")
    print_grid(assessed.tables["metrics"], ["sensors"])
    print_report(assessed.report, assessed.warnings)
    if output:
        write_table(output, assessed.tables["metrics"], delimiter=delimiter_of(output))
        print(f"Wrote {output}")

"""distest evaluate"""

from pathlib import Path

from distest_cli.base.files import write_table
from distest_cli.base.imports import uncollected
from distest_cli.base.schema import convert, flatten, is_open
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import single
from distest_cli.commands.printing import print_grid, print_report
from distest_cli.tables.files import table_files


def main(arguments: Arguments) -> None:
    keys = flatten(single(arguments)[0])
    folder = convert(Path, keys.pop("run"), "run")
    output = convert(Path | None, keys.pop("output"), "output")

    with uncollected():
        from distest_cli.runs.run import Run

    run = Run.load(folder, str(keys.pop("device")))
    tables = table_files(convert(list[str] | None, keys["data.path"], "data.path"))
    if output:
        run.check_output(output, *tables)
    assessed = run.assess({k: x for k, x in keys.items() if x != "same" or is_open(k)}, tables)
    print("MSE")
    print_grid(assessed.tables["metrics"], ["sensors"])
    print_report(assessed.report, assessed.warnings)
    if output:
        write_table(output, assessed.tables["metrics"])
        print(f"Wrote {output}")

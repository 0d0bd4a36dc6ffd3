"""distest evaluate"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError
from distest_cli.base.files import write_table
from distest_cli.base.resources import uncollected
from distest_cli.base.schema import convert, flatten, is_open
from distest_cli.base.settings import AUTO
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import Jobs, jobs_of
from distest_cli.commands.printing import print_grid, print_report
from distest_cli.runs.manifest import read_manifest
from distest_cli.tables.files import table_files

OPTIONS = ("run", "design", "output", "device")
UNLISTED = ("data.", "eval.", "sensor.kind", "seed")  # which are columns only if they are swept


def _are_metrics(header: list[str], rows: Iterator[list[str]]) -> bool:
    usual = header[:4] == ["method", "sensors", "mse", "stderr"]
    whole = all(len(row) == len(header) for row in rows)
    return usual and whole and all(name.startswith("mse_") for name in header[4:])


def _changes(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: x for key, x in keys.items() if x != "same" or is_open(key)}


def _sweep(jobs: Jobs) -> None:
    with uncollected():
        from distest_cli.comparison.evaluation import evaluate_all
        from distest_cli.comparison.text import plain_lines

    first, conditions = flatten(jobs.points[0][1]), []
    for swept, config in jobs.points:
        if fixed := [key for key in OPTIONS if key in swept]:
            raise InputError(f"{fixed[0]} is no test condition, so give it one value")
        changes = _changes({key: x for key, x in flatten(config).items() if key not in OPTIONS})
        changes = {k: x for k, x in changes.items() if x is not None or not k.startswith("data.")}
        given = {k: x for k, x in changes.items() if not k.startswith(UNLISTED)}
        conditions.append((swept | given, changes))
    output = convert(Path | None, first["output"], "output")
    designs = convert(list[str] | None, first["design"], "design") or []
    designs = [name for name in designs if name != AUTO]
    made = evaluate_all(
        convert(Path, first["run"], "run"), conditions, designs, str(first["device"]), output
    )
    print_report(plain_lines(made), made.warnings)
    if output:
        print(f"Wrote {output}")


def main(arguments: Arguments) -> None:
    keys = flatten((jobs := jobs_of(arguments)).points[0][1])
    folder = convert(Path, keys.pop("run"), "run")
    if jobs.multirun or read_manifest(folder).get("kind") == "sweep":
        _sweep(jobs)
        return
    output = convert(Path | None, keys.pop("output"), "output")

    with uncollected():
        from distest_cli.problems.scores import at_own_rate
        from distest_cli.runs.output import check_output, delimiter_of
        from distest_cli.runs.run import Run

    run = Run.load(folder, str(keys.pop("device")))
    tables = table_files(convert(list[str] | None, keys["data.path"], "data.path"))
    if output:
        check_output(output, run, tables, "metrics", _are_metrics)
    assessed = run.assess(_changes(keys), tables)
    print("MSE")
    print_grid(at_own_rate(assessed.tables["metrics"], run.settings), ["sensors"])
    print_report(assessed.report, assessed.warnings)
    if output:
        write_table(output, assessed.tables["metrics"], delimiter=delimiter_of(output))
        print(f"Wrote {output}")

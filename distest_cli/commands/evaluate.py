"""distest evaluate"""

from pathlib import Path

from distest_cli.base.files import write_table
from distest_cli.base.schema import convert, flatten
from distest_cli.commands.arguments import parse
from distest_cli.commands.compose import points
from distest_cli.commands.printing import print_grid


def main(words: list[str]) -> None:
    keys = flatten(points(parse("evaluate", words))[0][1])
    folder, output = (
        convert(Path, keys.pop("run"), "run"),
        convert(Path | None, keys.pop("output"), "output"),
    )

    from distest_cli.runs.run import Run

    run = Run.load(folder, str(keys.pop("device")))
    if output:
        run.check_output(output)
    metrics = run.evaluate({key: value for key, value in keys.items() if value != "same"})
    print("MSE")
    print_grid(metrics, ["sensors"])
    if output:
        write_table(output, metrics)
        print(f"Wrote {output}")

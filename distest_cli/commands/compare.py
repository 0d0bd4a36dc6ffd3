"""distest compare"""

from dataclasses import dataclass
from pathlib import Path

from distest_cli.base.resources import uncollected
from distest_cli.base.settings import Metric
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options
from distest_cli.commands.printing import print_report


@dataclass(frozen=True)
class Options:
    runs: list[Path]
    output: Path | None
    x: str | None
    methods: list[str] | None
    labels: list[str] | None
    metric: Metric | None


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)

    with uncollected():
        from distest_cli.comparison.table import Comparison
        from distest_cli.comparison.text import FILES, plain_lines, write_comparison

    made = Comparison.read(o.runs, o.x, o.methods, o.labels, o.metric)
    needs = write_comparison(made, o.output) if o.output else []
    print_report(plain_lines(made), made.warnings + needs)
    if o.output:
        print(f"Wrote {', '.join(FILES)} to {o.output}")

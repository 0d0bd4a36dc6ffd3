"""distest estimate"""

from dataclasses import dataclass
from typing import Literal

from distest_cli.commands.arguments import parse
from distest_cli.commands.compose import options
from distest_cli.commands.streaming import StreamOptions, report


@dataclass(frozen=True)
class Options(StreamOptions):
    fusion: Literal["posterior", "network"] | None


def main(words: list[str]) -> None:
    o = options(Options, parse("estimate", words))

    from distest_cli.deploy.streams import estimate_file
    from distest_cli.runs.run import Run

    run = Run.load(o.run)
    fusion = o.fusion or run.settings.fusion
    report(estimate_file(run, o.input, o.output, o.data, o.keep or [], fusion), o.output)

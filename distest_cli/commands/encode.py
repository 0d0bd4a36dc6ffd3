"""distest encode"""

from dataclasses import dataclass

from distest_cli.base.settings import Seed
from distest_cli.commands.arguments import parse
from distest_cli.commands.compose import options
from distest_cli.commands.streaming import StreamOptions, report


@dataclass(frozen=True)
class Options(StreamOptions):
    seed: Seed


def main(words: list[str]) -> None:
    o = options(Options, parse("encode", words))

    from distest_cli.deploy.streams import encode_file
    from distest_cli.runs.run import Run

    report(encode_file(Run.load(o.run), o.input, o.output, o.data, o.keep or [], o.seed), o.output)

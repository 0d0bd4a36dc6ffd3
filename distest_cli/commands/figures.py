"""distest figures"""

from dataclasses import dataclass
from pathlib import Path

from distest_cli.commands.arguments import parse
from distest_cli.commands.compose import options
from distest_cli.commands.launch import HydraLauncher
from distest_cli.commands.printing import raise_failures
from distest_cli.figures.experiment import select


@dataclass(frozen=True)
class Options:
    only: list[str] | None
    out: Path | None
    cache: Path
    device: str


def main(words: list[str]) -> None:
    arguments = parse("figures", words)
    o = options(Options, arguments)
    experiments, launcher = select(o.only), HydraLauncher.checked(arguments.hydra, "joblib")

    from distest_cli.figures.cache import Cache
    from distest_cli.figures.results import check_free, write_results

    check_free(o.out)
    cache = Cache(experiments, o.cache, o.device)
    raise_failures(cache.compute(launcher))
    folder, verdicts = write_results(experiments, cache, o.out)
    if len(verdicts):
        counts = verdicts.verdict.value_counts()
        print("Claims: " + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    print(f"Results folder: {folder} (open {folder / 'index.html'})")

"""distest figures"""

from dataclasses import dataclass
from pathlib import Path

from distest_cli.base.resources import uncollected
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options, single
from distest_cli.commands.launch import HydraLauncher
from distest_cli.commands.printing import raise_failures
from distest_cli.figures.experiment import PAPER, select
from distest_cli.figures.spec import Variant


@dataclass(frozen=True, kw_only=True)
class Options(Variant):
    only: list[str] | None
    sensor: list[str] | None
    design: list[str] | None
    beside: Path | None
    out: Path | None
    cache: Path
    prune: bool
    device: str


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)
    experiments = select(o.only, {"sensor": o.sensor or [], "design": o.design or []}, o)
    launcher = HydraLauncher.checked(arguments, single(arguments))

    with uncollected():
        from distest_cli.figures.beside import Beside
        from distest_cli.figures.cache import Cache
        from distest_cli.figures.pictures import prune
        from distest_cli.figures.results import check_free, write_results

    if o.prune:
        built_in = select(None) + select([PAPER], variant=Variant("paper"))
        entries, size = prune(built_in + (experiments if o.only else []), o.cache)
        print(f"Removed {entries:,} stale entries ({size / 1e6:,.1f} MB) from {o.cache}")
        return
    check_free(o.out)
    other = Beside.open(o.beside) if o.beside else None
    cache = Cache.on(o.device, launcher, experiments, o.cache)
    raise_failures(cache.compute(launcher))
    folder, verdicts = write_results(
        experiments, cache, o.out, other, launcher if launcher.is_pool else None
    )
    if len(verdicts):
        counts = verdicts.verdict.value_counts()
        print("Claims: " + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    print(f"Results folder: {folder} (open {folder / 'index.html'})")

"""distest verify"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from distest_cli.base.errors import DistestError
from distest_cli.base.schema import Between
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options, single
from distest_cli.commands.launch import HydraLauncher


@dataclass(frozen=True)
class Options:
    results: Path | None
    against: Path | None
    only: list[str] | None
    sensor: list[str] | None
    design: list[str] | None
    quick: bool
    tolerance: Annotated[float, Between(0, 1)] | None
    device: str


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)

    from distest_cli.figures.verify import TOLERANCE, Differences, Stored, newest_results

    stored = Stored.open(o.results or newest_results())
    names, found = stored.select(o.only), Differences(stored.check())
    done, limit = "hashes and verdicts match", TOLERANCE if o.tolerance is None else o.tolerance
    within = f"every {'median' if o.tolerance is None else 'number'} is within {100 * limit:g}%"
    if o.against:
        other = Stored.open(o.against)
        found += Differences(other.check())
        found = found if found.faults else stored.compare(other, o.only, o.tolerance)
        done += f"; {within} of {o.against}"
    elif not o.quick and not found.faults:
        launcher = HydraLauncher.checked(arguments, single(arguments))
        trusted = {"sensor": o.sensor or [], "design": o.design or []}
        found = stored.recompute(names, trusted, launcher, o.device, o.tolerance)
        done += f"; recomputed {', '.join(names) or 'nothing'}, and {within}"
    if found.accepted:
        done += ", except as listed above"
    for line in found.accepted + found.faults:
        print(line)
    if found.faults:
        raise DistestError(f"{stored.folder} did not verify; the differences are listed above")
    print(f"{stored.folder}: {done}")

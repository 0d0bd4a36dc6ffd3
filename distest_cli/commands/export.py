"""distest export"""

from dataclasses import dataclass
from pathlib import Path

from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options

RULES = {"linear": "linear rule", "filter": "Bayes filter", "readout": "readout of the levels"}


@dataclass(frozen=True)
class Options:
    run: Path
    output: Path


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)

    from distest_cli.deploy.export import export_c
    from distest_cli.runs.run import Run

    exported = export_c(Run.load(o.run), o.output)
    rounded, groups = exported.rounded, exported.rounded.quantizer.groups
    several = f" for {groups:,} quantizers" if groups > 1 else ""
    print(f"Sensor table: {exported.sensor_size:,} bytes{several}, in flash; no static RAM")
    if rounded.cost is not None:
        print(f"MSE cost of rounding: {rounded.cost:+.2%}")
    if exported.states:
        print(
            "State, in bytes: at most {:,} in a sensor, and {:,} at the fusion centre".format(
                *exported.states
            )
        )
    if exported.fusion_size:
        rule = RULES.get(exported.rule, "posterior mean")
        print(
            f"Fusion table ({rule}): {exported.fusion_size:,} bytes, in flash; "
            f"{exported.fusion_stack:,} bytes of RAM for arrays on the stack"
        )
    else:
        print("The fusion rule has no small table, so it is left out; use distest estimate")
    files = ", ".join(exported.files)
    print(f"Wrote {files} to {o.output}" if exported.written else f"{o.output} already has {files}")

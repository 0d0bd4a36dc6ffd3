"""distest export"""

from dataclasses import dataclass
from pathlib import Path

from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options

RULES = {"linear": "linear rule", "filter": "Bayes filter", "readout": "readout of the levels"}
# The most bytes of tables: an AVR's largest array, what an ESP8266 can address, and a large flash.
CHIPS = {"AVR": 2**15 - 1, "ESP8266": 2**20, "Cortex-M": 2**21}


@dataclass(frozen=True)
class Options:
    run: Path
    output: Path


def _kept(size: int, fits_float: bool) -> str:
    """Say where a table lies, for the chips that can take it. An AVR has no 64-bit double."""
    chips = [name for name, most in CHIPS.items() if size <= most and (fits_float or name != "AVR")]
    return f"in flash on {', '.join(chips)}" if chips else "too large for a microcontroller"


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)

    from distest_cli.deploy.export import export_c
    from distest_cli.runs.run import Run

    exported = export_c(Run.load(o.run), o.output)
    rounded, groups = exported.rounded, exported.rounded.quantizer.groups
    several = f" for {groups:,} quantizers" if groups > 1 else ""
    kept = _kept(exported.sensor_size, rounded.real == "float")
    print(f"Sensor table: {exported.sensor_size:,} bytes{several}, {kept}; no static RAM")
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
        kept = _kept(exported.fusion_size, exported.float_estimates)
        print(
            f"Fusion table ({rule}): {exported.fusion_size:,} bytes, {kept}; "
            f"{exported.fusion_stack:,} bytes of RAM for arrays on the stack"
        )
    else:
        print("The fusion rule has no small table, so it is left out; use distest estimate")
    files = ", ".join(exported.files)
    print(f"Wrote {files} to {o.output}" if exported.written else f"{o.output} already has {files}")

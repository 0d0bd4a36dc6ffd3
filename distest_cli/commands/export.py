"""distest export"""

from dataclasses import dataclass
from pathlib import Path

from distest_cli.base.settings import FusionName
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import options


@dataclass(frozen=True)
class Chip:
    """The most bytes of tables, of RAM and of stack that a large chip of a family has room for."""

    flash: int
    ram: int
    stack: int
    has_double: bool = True


# A quarter of the RAM and the stack is left for calls and for the rest of the firmware.
CHIPS = {
    # The largest array, and an ATmega2560's 8 KB.
    "AVR": Chip(2**15 - 1, 6 << 10, 6 << 10, has_double=False),
    # What it can address, the 48 KB that Wi-Fi leaves, and the 4 KB stack of an Arduino sketch.
    "ESP8266": Chip(2**20, 36 << 10, 3 << 10),
    # A large flash, and 256 KB.
    "Cortex-M": Chip(2**21, 192 << 10, 192 << 10),
}


@dataclass(frozen=True)
class Options:
    run: Path
    output: Path
    fusion: FusionName | None


def _chips(size: int, fits_float: bool, ram: int = 0, stack: int = 0) -> list[str]:
    """Return the chips that can run one end of a design."""
    return [
        name
        for name, chip in CHIPS.items()
        if size <= chip.flash and ram <= chip.ram and stack <= chip.stack
        if fits_float or chip.has_double
    ]


def _kept(chips: list[str]) -> str:
    return f"in flash on {', '.join(chips)}" if chips else "too large for a microcontroller"


def main(arguments: Arguments) -> None:
    o = options(Options, arguments)

    from distest_cli.deploy.export import export_c
    from distest_cli.runs.run import Run

    exported = export_c(run := Run.load(o.run), o.output, o.fusion)
    rounded, groups = exported.rounded, exported.rounded.quantizer.groups
    several = f" for {groups:,} quantizers" if groups > 1 else ""
    kept = _kept(_chips(exported.sensor_size, rounded.real == "float"))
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
        tables = exported.fusion_size, exported.float_estimates
        chips = _chips(*tables, exported.fusion_ram, exported.fusion_stack)
        print(
            f"Fusion table ({exported.rule}): {exported.fusion_size:,} bytes, {_kept(chips)}; "
            f"{exported.fusion_stack:,} bytes of RAM for arrays on the stack"
        )
        short = ", ".join(name for name in _chips(*tables) if name not in chips)
        print(
            f"Fusion RAM: {exported.fusion_ram:,} bytes, with any state and the messages"
            + (f"; runs on {', '.join(chips)}" if chips else "")
            + (f"; too much RAM or stack for {short}" if short else "")
        )
    elif (channel := run.settings.channel).delivers != "messages":
        print(f"The fusion centre is left out: {channel.keys} gives it numbers, not messages")
    else:
        print("The fusion rule has no small table, so it is left out; use distest estimate")
    print(f"Design hash: 0x{exported.design_hash}")
    files = ", ".join(exported.files)
    print(f"Wrote {files} to {o.output}" if exported.written else f"{o.output} already has {files}")

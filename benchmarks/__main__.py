"""Print the benchmark tables: python -m benchmarks [SECTION ...]."""

import itertools
import json
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.failures import failed_sensors
from benchmarks.field import field, field_lost, field_splits
from benchmarks.memory import field_memory, field_rarely, memory_streams, tracking, tracking_rarely
from benchmarks.process import ROOT, Row, timed
from benchmarks.release import field_speed_ups, figures_speed_up, speed_ups, tests_speed_up
from benchmarks.shared import angle, shared

SCHEMES: dict[str, tuple[Row, int]] = {
    "binary, 4 dB": ({"snr_db": 4}, 10),
    "binary, noiseless": ({}, 10),
    "parallel, noiseless": ({"scheme": "parallel"}, 5),
    "one-hot, noiseless": ({"scheme": "onehot"}, 2),
}
PRESETS = (
    "winding_onehot2",
    "winding_parallel2",
    *(f"groups{s}db" for s in (16, 12, 8, 4, 0)),
    "robust",
)


def _case(name: str, *args: Any) -> Row:
    code = f"import json; from benchmarks import cases; print(json.dumps(cases.{name}(*{args!r})))"
    output, cost = timed(["-c", code], ROOT)
    return json.loads(output) | {"peak MB": cost["peak MB"]}


def _command(folder: str, line: str) -> Row:
    return {"command": line} | timed(["-m", "distest_cli", *line.split()], folder)[1]


def _side_by_side(name: str, keys: Row, epochs: int) -> Iterator[Row]:
    fast = _case("recipe", keys)
    paper = _case("recipe", keys | {"recipe": "paper", "epochs": epochs})
    for recipe, row in (("fast", fast), ("paper", paper)):
        yield {
            "setting": name,
            "recipe": recipe,
            "speed-up": paper["seconds"] / row["seconds"],
        } | row


def recipes() -> Iterator[Row]:
    for name, (keys, epochs) in SCHEMES.items():
        yield from _side_by_side(name, keys, epochs)


def literal() -> Iterator[Row]:
    """The literal recipe beside plain torch, which has no parallel bits."""
    for name, (keys, epochs) in SCHEMES.items():
        if keys.get("scheme") != "parallel":
            ours = _case("recipe", keys | {"recipe": "paper", "epochs": epochs})["seconds"]
            plain = _case("plain", keys, epochs)["seconds"]
            yield {"setting": name, "seconds": ours, "plain torch": plain, "ratio": ours / plain}


def paper_in_full() -> Iterator[Row]:
    return _side_by_side("binary, 4 dB", {"snr_db": 4}, 500)


def hot_path() -> Iterator[Row]:
    for form in ("dense", "sparse"):
        yield {"form": form} | _case("hot_path", form == "dense")


def growth() -> Iterator[Row]:
    for keys in ({}, {"samples": 500_000}, {"k_s": 2500, "k_f": 2500}):
        yield {"change": str(keys)} | _case("growth", {"snr_db": 4} | keys)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for keys in ("", " samples=500000", " k_s=2500 k_f=2500"):
            yield _command(folder, f"train +scenario=snr4db{keys}")
        yield _command(folder, "train +scenario=onehot2")
        for n in (100_000, 1_000_000):
            _case("write_table", f"{folder}/{n}.csv", n)
            yield _command(
                folder, f"train data.path={n}.csv data.truth=truth data.readings=[a,b,c,d] out={n}"
            )
            yield _command(folder, f"encode run={n} input={n}.csv output=bits.csv")
            yield _command(folder, f"estimate run={n} input=bits.csv output=estimates.csv")


def designs() -> Iterator[Row]:
    for name in PRESETS:
        for knowledge in ("model", "samples"):
            yield {"preset": name, "knowledge": knowledge} | _case(
                "preset", name, {"knowledge": knowledge}
            )


def feedback() -> Iterator[Row]:
    """The worst of three seeds, with the default knowledge."""
    for broadcasts, snr in itertools.product((1, 2, 4), (0, 4, 8, 16)):
        keys = {"snr_db": snr, "feedback": broadcasts}
        runs = [_case("over_floor", keys | {"seed": seed}) for seed in range(3)]
        yield keys | max(runs, key=lambda row: row["over the floor"])


def quiet() -> Iterator[Row]:
    """Each SNR has a seed of its own."""
    for sensors, broadcasts, snr in itertools.product((100, 400), (1, 4, 8), (30, 40, 50, 60)):
        keys = {"k_s": sensors, "feedback": broadcasts, "snr_db": snr, "seed": snr}
        yield keys | _case("over_floor", keys)


def sensors() -> Iterator[Row]:
    for keys in (
        "snr_db=16 noise.scales=[1,2,4] k_s=60 groups=auto",
        "+scenario=locate16",
        "+scenario=locate25",
        "+scenario=locate25 k_s=250",
    ):
        with tempfile.TemporaryDirectory() as folder:
            said, cost = timed(["-m", "distest_cli", "train", *keys.split()], folder)
        rows = re.findall(r"^  (posterior|simulated|threshold) +(\S+(?: ± \S+)?)", said, re.M)
        yield {"keys": keys} | cost | dict(rows)


def figures() -> Iterator[Row]:
    for line in ("figures only=paper", "figures"):
        with tempfile.TemporaryDirectory() as folder:
            for cache in ("cold", "cached"):
                yield {"cache": cache} | _command(folder, line)


USUAL: list[Callable[[], Iterator[Row]]] = [recipes, hot_path, growth, commands]
SECTIONS = {
    section.__name__: section
    for section in (
        *USUAL,
        literal,
        paper_in_full,
        designs,
        feedback,
        quiet,
        shared,
        angle,
        sensors,
        figures,
        field,
        field_splits,
        field_lost,
        tracking,
        field_memory,
        tracking_rarely,
        field_rarely,
        failed_sensors,
        memory_streams,
        speed_ups,
        field_speed_ups,
        figures_speed_up,
        tests_speed_up,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    for section in [SECTIONS[name] for name in sys.argv[1:]] or USUAL:
        print(f"\n{section.__name__}")
        for number, row in enumerate(section()):
            if not number:
                print(f"| {' | '.join(row)} |\n{'|---' * len(row)}|")
            cells = (
                f"{value:.4g}" if isinstance(value, float) else str(value) for value in row.values()
            )
            print(f"| {' | '.join(cells)} |", flush=True)

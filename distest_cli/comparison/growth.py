"""Place a sweep's runs in a folder that may hold earlier ones, so that a sweep can grow."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError
from distest_cli.base.files import read_yaml
from distest_cli.base.schema import flatten
from distest_cli.comparison.entries import ShortNames, cell
from distest_cli.runs.identity import EDITED, difference, edits_since, stored_identity
from distest_cli.runs.manifest import CONFIG, Manifest, open_finished, read_manifest
from distest_cli.runs.model import Plan

_COUNTS = ("k_s", "k_f")
# The keys whose defaults follow from a swept one.
FOLLOWERS = {
    "k": _COUNTS,
    "k_s": _COUNTS,
    "k_f": _COUNTS,
    "total_bits": _COUNTS,
    "bits": ("scheme", *_COUNTS),
    "scheme": ("bits", *_COUNTS),
    "groups": ("quantizer",),
    "feedback": ("groups", "quantizer"),
}


@dataclass(frozen=True)
class Point:
    """One run that a sweep asks for, with its ``swept`` values as a table holds them."""

    swept: dict[str, Any]
    plan: Plan

    def is_in(self, folder: Path) -> bool:
        is_same = stored_identity(folder) in self.plan.identities.values()
        return is_same and not edits_since(folder, self.plan.problem.inputs)


def slug(text: str) -> str:
    return re.sub(r"[^\w=.,+-]+", "_", text)[:60]


def _is_finished(folder: Path) -> bool:
    try:
        return bool(open_finished(folder, "run"))
    except InputError:
        return False


def _filled(
    swept: Mapping[str, Any], keys: Sequence[str], config: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a run's values of all the keys that have been swept, from its config if need be."""
    own = flatten(config) | {"k": config["k_f"], "total_bits": config["k_f"] * config["bits"]}
    return {key: swept[key] if key in swept else cell(own.get(key)) for key in keys}


def _is_kept(folder: Path, swept: dict[str, Any], points: Sequence[Point], complete: bool) -> bool:
    """Say whether a finished run that is not asked for stays in the sweep. Refuse an unlike one.

    If the sweep never finished and a file has been edited since, that is a fix: its runs are made
    again, and the earlier ones only leave the table.
    """
    nearest = max(points, key=lambda point: len(point.swept.items() & swept.items()))
    varied = [key for key in swept if any(swept[key] != x.swept.get(key) for x in points)]
    ignored = [name for key in varied for name in (key, *FOLLOWERS.get(key, ()))]
    found = difference(folder, nearest.plan.problem.settings, nearest.plan.problem.inputs, ignored)
    if found and (complete or not found.endswith(EDITED)):
        raise InputError(
            f"{folder.parent} already holds other work (in {folder.name}, {found}); "
            "choose another out"
        )
    return not found and nearest.swept != swept


def _rank(runs: Mapping[str, Mapping[str, Any]], key: str, value: Any) -> float:
    """Order a key's numbers by size, and any other values as they were first swept."""
    values = [runs[name][key] for name in sorted(runs)]
    return value if all(isinstance(x, int | float) for x in values) else values.index(value)


def place(
    folder: Path, points: Sequence[Point], begun: Manifest
) -> tuple[list[str], dict[str, Any]]:
    """Return each point's folder name, and the whole sweep's "runs" and "points"."""
    earlier = dict(
        zip(begun.get("runs", []), begun.get("points", itertools.repeat({})), strict=False)
    )
    keys = list(dict.fromkeys([*next(iter(earlier.values()), {}), *points[0].swept]))
    points = [
        Point(_filled(x.swept, keys, asdict(x.plan.problem.settings)), x.plan) for x in points
    ]
    taken = (int(path.name.partition("-")[0]) for path in folder.glob("[0-9][0-9][0-9]-*"))
    numbers = itertools.count(max([*taken, len(earlier) - 1]) + 1)
    names, runs, short = list[str](), {}, ShortNames()
    for point in points:
        label = ",".join(f"{key}={short(key, value)}" for key, value in point.swept.items())
        free = [name for name in earlier if name not in runs]
        same = (name for name in free if point.is_in(folder / name))
        # A run that failed or never began leaves its name to the next try.
        spare = (x for x in free if earlier[x] == point.swept and _is_spare(folder / x))
        name = next(itertools.chain(same, spare), None) or f"{next(numbers):03d}-{slug(label)}"
        names.append(name)
        runs[name] = point.swept
    for name in (name for name in earlier if name not in runs and _is_finished(folder / name)):
        swept = _filled(earlier[name], keys, read_yaml(folder / name / CONFIG))
        if _is_kept(folder / name, swept, points, begun["status"] == "complete"):
            runs[name] = swept
    order = list(earlier) if runs.keys() == earlier.keys() else list(runs)
    if earlier and runs.keys() != earlier.keys():
        order.sort(key=lambda name: [_rank(runs, key, runs[name][key]) for key in keys])
    return names, {"runs": order, "points": [runs[name] for name in order]}


def _is_spare(folder: Path) -> bool:
    return not stored_identity(folder) or read_manifest(folder).get("status") == "failed"

"""Score stored runs under several test conditions, into a folder that ``compare`` reads."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError, typed
from distest_cli.base.files import data_hash, write_json, write_table
from distest_cli.base.progress import track, transcript
from distest_cli.base.settings import MAX_JOBS
from distest_cli.comparison.entries import (
    EVALUATED,
    EVALUATION,
    Entry,
    cell,
    entries_in,
    worst_case,
)
from distest_cli.comparison.growth import slug
from distest_cli.comparison.plot import draw_comparison
from distest_cli.comparison.sweep import sweep_table
from distest_cli.comparison.table import Comparison
from distest_cli.runs.manifest import MANIFEST, read_manifest
from distest_cli.runs.run import Run
from distest_cli.runs.workspace import workspace
from distest_cli.sources.inputs import tested_under
from distest_cli.sources.user_code import UserCode

Keys = Mapping[str, Any]
FILES = [EVALUATED, "sweep.csv", "sweep.png"]


def _opened(entry: Entry, classes: Sequence[UserCode], device: str) -> Run:
    """Open a run, with the one among the user's ``classes`` that it was trained with."""
    run = Run.load(Path(entry.name), device)
    if not run.settings.design.is_users:
        return run
    kind = run.settings.design.kind
    name = kind.removesuffix(">").replace(" ", ":").replace(".", ":").rpartition(":")[2]
    alike = [code for code in classes if code.target.__name__ == name]
    same = [code for code in alike if code.name == kind] or alike
    if len(same) != 1:
        asked = typed("design", kind)
        raise InputError(
            f"{entry.name} is of your own class, which must be named again: add {asked}"
        )
    return run.with_design(same[0])


def _tested(entry: Entry, run: Run, swept: Keys, changes: Keys, number: int) -> Entry:
    """Return the entry under other conditions. A swept key that they change is "trained.KEY"."""
    with transcript(echo=False):
        assessed = run.assess(changes, worst=True)
    s = tested_under(run.settings, {k: x for k, x in changes.items() if not k.startswith("data.")})
    if "seed" not in swept:  # so that the seeds of training are still pooled
        s = replace(s, seed=run.settings.seed)
    contents = dict(entry.contents)
    if path := changes.get("data.path"):
        s, contents["data"] = (
            replace(s, data=replace(s.data, path=path)) if s.data.path else s,
            path,
        )
    both = (changes.keys() - {"seed"}) | swept.keys()
    own = {f"trained.{key}" if key in both else key: x for key, x in entry.swept.items()}
    values = own | {key: cell(x) for key, x in swept.items()}
    name = f"{number:03d}-" + slug(
        ",".join(f"{key}={x}" for key, x in values.items() if "/" not in str(x))
    )
    worst = worst_case(assessed.tables["errors"]) if "errors" in assessed.tables else None
    return Entry(
        name, s, assessed.tables["metrics"], contents, assessed.warnings, values, worst=worst
    )


def _stored(entry: Entry) -> dict[str, Any]:
    own = {key: getattr(entry, key) for key in ("name", "contents", "warnings", "swept", "worst")}
    return own | {"config": asdict(entry.settings), "metrics": entry.metrics.to_dict("list")}


def _check_output(output: Path) -> None:
    is_ours = (output / MANIFEST).is_file() and read_manifest(output).get("kind") == EVALUATION
    if output.exists() and not is_ours and (output.is_file() or any(output.iterdir())):
        raise InputError(f"{output} already holds other work; choose another folder as output")
    if any((parent / MANIFEST).is_file() for parent in output.absolute().parents[:1]):
        raise InputError(f"{output} lies in a stored folder; choose another folder as output")


def evaluate_all(
    folder: Path,
    conditions: Sequence[tuple[Keys, Keys]],
    designs: Sequence[str],
    device: str,
    output: Path | None,
) -> Comparison:
    """Score a run or a sweep under each of the (swept values, changed keys) ``conditions``.

    ``output`` may hold an earlier evaluation, which is replaced unless it has been edited.
    """
    if output:
        _check_output(output)
    if read_manifest(folder).get("kind") == EVALUATION:
        raise InputError(f"{folder} holds scores but no designs; give a run or a sweep as run")
    found, classes = entries_in(folder), [UserCode.of("design", name) for name in designs]
    if len(found.entries) * len(conditions) > MAX_JOBS:
        raise InputError(f"runs × conditions must be at most {MAX_JOBS:,}; split the sweep")
    runs = [(entry, _opened(entry, classes, device)) for entry in found.entries]
    pairs = list(itertools.product(runs, conditions))
    entries = [
        _tested(*run, *condition, number)
        for number, (run, condition) in enumerate(track(pairs, "evaluating", "run"))
    ]
    made = Comparison.of(entries, one_sweep=True)
    if output:
        stored = list(map(_stored, entries))
        plan = {"scores": data_hash(stored)}
        with workspace(output, EVALUATION, plan["scores"], grow=lambda _: plan) as space:
            if not space.finished:
                space.claim(FILES)
                write_json(output / EVALUATED, stored)
                write_table(output / "sweep.csv", sweep_table(entries))
                draw_comparison(made, output / "sweep.png")
                space.finish()
    return replace(made, warnings=found.warnings + made.warnings)

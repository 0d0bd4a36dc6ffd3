"""A sweep: one run folder a point, one combined table and one plot."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from distest_cli.base.devices import pick_device
from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, write_table
from distest_cli.base.settings import Settings
from distest_cli.comparison.entries import Entry, cell
from distest_cli.comparison.growth import Point, place, slug
from distest_cli.comparison.plot import draw_comparison
from distest_cli.comparison.table import Comparison
from distest_cli.problems.measured import keeping_table
from distest_cli.runs.identity import after_edits, edits_since, stored_identity
from distest_cli.runs.jobs import LAUNCHER_FILES, Launcher, common_device, run_jobs
from distest_cli.runs.manifest import Manifest, is_whole, open_finished, read_manifest
from distest_cli.runs.model import Plan, train_run
from distest_cli.runs.workspace import workspace
from distest_cli.sources.environment import Hashes
from distest_cli.sources.inputs import Inputs

SWEEPS = Path("results/sweeps")


@dataclass(frozen=True)
class _RunJob:
    name: str
    settings: Settings
    device: str

    @property
    def runs_with(self) -> Settings:
        return self.settings

    def is_done(self) -> bool:
        folder = Path(str(self.settings.out))
        try:
            return is_whole(folder, open_finished(folder, "run"))
        except (InputError, OSError):
            return False

    def run(self, number: int) -> None:
        plan = Plan.checked(self.settings, Inputs.named_by(self.settings))
        train_run(plan, pick_device(self.device, number), echo=False)


@dataclass(frozen=True)
class Sweep:
    """A finished sweep.

    ``comparison`` is that of the runs that finished, and ``failures`` are the others' errors.
    """

    folder: Path
    comparison: Comparison | None
    failures: dict[str, str]


def sweep_table(entries: Sequence[Entry]) -> pd.DataFrame:
    """Return sweep.csv: the swept keys, each run's name, and all its metrics."""
    labels = (pd.DataFrame([{**x.swept, "run": x.name}], dtype=object) for x in entries)
    tables = (row.merge(x.metrics, how="cross") for row, x in zip(labels, entries, strict=True))
    return pd.concat(tables, ignore_index=True)


@keeping_table()
def run_sweep(asked: list[tuple[dict[str, Any], Settings]], launcher: Launcher) -> Sweep:
    """Train every (swept values, settings) point. All are checked before the first starts."""
    designs, out = [s for _, s in asked], asked[0][1].out
    devices = {name: common_device(name, designs, launcher) for name in {s.device for s in designs}}
    points = [
        Point({key: cell(x) for key, x in values.items()}, Plan.checked(s, Inputs.named_by(s)))
        for values, s in asked
    ]

    def folder_of(identity: str) -> Path:
        return SWEEPS / f"{slug('-'.join(points[0].swept))}-{identity[:8]}"

    def edits_in(identity: str) -> Hashes:
        folder = folder_of(identity)
        names = read_manifest(folder).get("runs", []) if stored_identity(folder) else []
        inputs = zip(names, (point.plan.problem.inputs for point in points), strict=False)
        return {k: x for name, own in inputs for k, x in edits_since(folder / name, own).items()}

    identity = data_hash([[point.swept, point.plan.identities] for point in points])
    folder = (
        Path(out).expanduser() if out else folder_of(identity := after_edits(identity, edits_in))
    )
    names: list[str] = []

    def grow(begun: Manifest) -> dict[str, Any]:
        names[:], plan = place(folder, points, begun)
        return plan

    with workspace(folder, "sweep", identity, grow=grow) as space:
        jobs = [
            _RunJob(name, replace(s, out=str(folder.absolute() / name)), devices[s.device])
            for name, s in zip(names, designs, strict=True)
        ]
        failures = run_jobs(jobs, launcher, folder)
        runs = zip(space.plan["runs"], space.plan["points"], strict=True)
        entries = [Entry.of(folder / name, name, x) for name, x in runs if name not in failures]
        made = Comparison.of(entries, one_sweep=True) if entries else None
        if not space.finished:
            space.claim(["sweep.csv", "sweep.png"] if made else [])
            if made:
                write_table(folder / "sweep.csv", sweep_table(entries))
                draw_comparison(made, folder / "sweep.png")
            space.finish("incomplete" if failures else "complete", failures=failures)
        if not failures:
            for leftover in folder.glob(f"{LAUNCHER_FILES}*"):
                shutil.rmtree(leftover, ignore_errors=True)
    return Sweep(folder, made, failures)

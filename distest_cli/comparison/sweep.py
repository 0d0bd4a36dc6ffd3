"""A sweep: one run folder a point, one combined table and one plot."""

import json
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from distest_cli.base.devices import pick_device
from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, write_table
from distest_cli.base.settings import Settings
from distest_cli.comparison.entries import Entry, ShortNames, cell
from distest_cli.comparison.plot import draw_comparison
from distest_cli.comparison.table import Comparison
from distest_cli.problems.measured import keeping_table
from distest_cli.runs.identity import after_edits, edits_since, stored_identity
from distest_cli.runs.jobs import LAUNCHER_FILES, Launcher, common_device, run_jobs
from distest_cli.runs.manifest import is_whole, open_finished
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
        train_run(plan, pick_device(self.device, number))


@dataclass(frozen=True)
class Sweep:
    """A finished sweep.

    ``comparison`` is that of the runs that finished, and ``failures`` are the others' errors.
    """

    folder: Path
    comparison: Comparison | None
    failures: dict[str, str]


def _cell(value: Any) -> Any:
    return (
        json.dumps(value, ensure_ascii=False)
        if value is None or isinstance(value, list | dict)
        else value
    )


def _slug(text: str) -> str:
    return re.sub(r"[^\w=.,+-]+", "_", text)[:60]


@keeping_table()
def run_sweep(points: list[tuple[dict[str, Any], Settings]], launcher: Launcher) -> Sweep:
    """Train every (swept values, settings) point. All are checked before the first starts."""
    keys, out = list(points[0][0]), points[0][1].out
    designs = [s for _, s in points]
    devices = {name: common_device(name, designs, launcher) for name in {s.device for s in designs}}
    asked, runs, short = [], {}, ShortNames()
    for index, (values, s) in enumerate(points):
        asked.append([values, Plan.checked(s, inputs := Inputs.named_by(s)).identities])
        label = ",".join(f"{key}={short(key, _cell(value))}" for key, value in values.items())
        runs[f"{index:03d}-{_slug(label)}"] = inputs

    def folder_of(identity: str) -> Path:
        return Path(out).expanduser() if out else SWEEPS / f"{_slug('-'.join(keys))}-{identity[:8]}"

    def edits_in(identity: str) -> Hashes:
        folder = folder_of(identity)
        own = runs.items() if stored_identity(folder) == identity else ()
        return {k: x for name, inputs in own for k, x in edits_since(folder / name, inputs).items()}

    folder = folder_of(identity := after_edits(data_hash(asked), edits_in))
    jobs = [
        _RunJob(name, replace(s, out=str(folder.absolute() / name)), devices[s.device])
        for name, (_, s) in zip(runs, points, strict=True)
    ]
    planned = [{key: cell(value) for key, value in values.items()} for values, _ in points]

    with workspace(folder, "sweep", identity) as space:
        failures = run_jobs(jobs, launcher, folder)
        tables, entries = [], []
        for job, (values, _), swept in zip(jobs, points, planned, strict=True):
            if job.name not in failures:
                entries.append(entry := Entry.of(folder / job.name, job.name, swept))
                labels = {key: _cell(value) for key, value in values.items()} | {"run": job.name}
                tables.append(pd.DataFrame([labels]).merge(entry.metrics, how="cross"))
        made = Comparison.of(entries, one_sweep=True) if entries else None
        if not space.finished:
            space.claim(["sweep.csv", "sweep.png"] if made else [])
            if made:
                write_table(folder / "sweep.csv", pd.concat(tables, ignore_index=True))
                draw_comparison(made, folder / "sweep.png")
            status = "incomplete" if failures else "complete"
            space.finish(status, runs=list(runs), points=planned, failures=failures)
        if not failures:
            for leftover in folder.glob(f"{LAUNCHER_FILES}*"):
                shutil.rmtree(leftover, ignore_errors=True)
    return Sweep(folder, made, failures)

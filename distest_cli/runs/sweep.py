"""A sweep: one run folder a point, one combined table and one plot."""

import json
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, write_table
from distest_cli.base.settings import Settings
from distest_cli.plots.sweep import draw_sweep
from distest_cli.problems.measured import keeping_table
from distest_cli.problems.scores import at_nearest, trained_for_another
from distest_cli.runs.jobs import LAUNCHER_FILES, Launcher, check_device, run_jobs
from distest_cli.runs.manifest import is_whole, open_finished
from distest_cli.runs.model import Plan, train_run
from distest_cli.runs.run import Run
from distest_cli.runs.workspace import workspace
from distest_cli.sources.inputs import Inputs

SWEEPS = Path("results/sweeps")
COUNT_KEYS = ("k", "k_s", "k_f", "eval.sensors", "data.readings", "data.use")


@dataclass(frozen=True)
class _RunJob:
    name: str
    settings: Settings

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
        train_run(Plan.checked(self.settings, Inputs.named_by(self.settings)), number)


@dataclass(frozen=True)
class Sweep:
    """A finished sweep.

    ``table`` holds the finished runs' metrics at K_F; ``failures`` the others' errors.
    """

    folder: Path
    table: pd.DataFrame
    failures: dict[str, str]
    warnings: list[str]


def _cell(value: Any) -> Any:
    return (
        json.dumps(value, ensure_ascii=False)
        if value is None or isinstance(value, list | dict)
        else value
    )


def _slug(text: str) -> str:
    return re.sub(r"[^\w=.,+-]+", "_", text)[:60]


def _unlike_counts(headline: pd.DataFrame, keys: list[str]) -> list[str]:
    """Warn if runs are scored at different K, though no swept key asked for that."""
    asked = [key for key in keys if key in COUNT_KEYS]
    groups = [rows for _, rows in headline.groupby(asked)] if asked else [headline]
    counts = max((sorted(set(rows.sensors)) for rows in groups), key=len)
    warning = (
        f"the rows are for different numbers of sensors (K = {', '.join(map(str, counts))}), so "
        f"they do not compare like with like; k={counts[0]} gives simulated runs the same number"
    )
    return [warning] * (len(counts) > 1)


@keeping_table()
def run_sweep(points: list[tuple[dict[str, Any], Settings]], launcher: Launcher) -> Sweep:
    """Train every (swept values, settings) point. All are checked before the first starts."""
    keys, out = list(points[0][0]), points[0][1].out
    for device in {s.device for _, s in points}:
        check_device(device, launcher)
    plans = ((values, Plan.checked(s, Inputs.named_by(s))) for values, s in points)
    identity = data_hash([[values, plan.identities] for values, plan in plans])
    folder = Path(out).expanduser() if out else SWEEPS / f"{_slug('-'.join(keys))}-{identity[:8]}"
    jobs = []
    for index, (values, settings) in enumerate(points):
        label = ",".join(f"{key}={_cell(value)}" for key, value in values.items())
        place = folder.absolute() / f"{index:03d}-{_slug(label)}"
        jobs.append(_RunJob(place.name, replace(settings, out=str(place))))

    with workspace(folder, "sweep", identity) as space:
        failures = run_jobs(jobs, launcher, folder)
        tables, at_k_f, warnings = [], [], []
        for job, (values, _) in zip(jobs, points, strict=True):
            if job.name not in failures:
                run = Run.load(folder / job.name)
                labels = {key: _cell(value) for key, value in values.items()}
                table = pd.DataFrame([labels | {"run": job.name}]).merge(run.metrics, how="cross")
                tables.append(table)
                at_k_f.append(rows := at_nearest(table, run.settings.k_f))
                doubts = [*run.problem.caveats, *run.manifest.get("warnings", ())]
                doubts += trained_for_another(run.settings, rows.sensors.iloc[0])
                warnings += [f"{job.name}: {line}" for line in doubts]
        headline = pd.concat(at_k_f, ignore_index=True) if tables else pd.DataFrame()
        warnings += _unlike_counts(headline, keys) if tables else []
        if not space.finished:
            if tables:
                write_table(folder / "sweep.csv", pd.concat(tables, ignore_index=True))
                draw_sweep(folder / "sweep.png", headline, keys)
            files = ["sweep.csv", "sweep.png"] if tables else []
            status = "incomplete" if failures else "complete"
            space.finish(files, status, runs=[job.name for job in jobs], failures=failures)
        if not failures:
            for leftover in folder.glob(f"{LAUNCHER_FILES}*"):
                shutil.rmtree(leftover, ignore_errors=True)
    return Sweep(folder, headline, failures, warnings)

"""Score the trials of a tuning on validation draws or rows, and keep its folder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from distest_cli.base.devices import pick_device, working_on
from distest_cli.base.errors import DistestError
from distest_cli.base.files import can_write, data_hash, read_yaml, write_table, write_yaml
from distest_cli.base.progress import transcript
from distest_cli.base.settings import Settings
from distest_cli.comparison.entries import cell
from distest_cli.runs.jobs import Launcher, run_jobs
from distest_cli.runs.model import Model, Plan
from distest_cli.runs.store import STORE, read_record, write_record
from distest_cli.runs.workspace import Workspace
from distest_cli.sources.inputs import Inputs

BEST, TRIALS, SCORES = "best.yaml", "trials.csv", "scores"


@dataclass(frozen=True)
class _ValidationJob:
    name: str
    runs_with: Settings
    device: str
    file: Path

    def is_done(self) -> bool:
        record = read_record(self.file)
        return bool(record) and not Inputs.named_by(self.runs_with).edits(record["used"])

    def run(self, number: int) -> None:
        s, device = self.runs_with, pick_device(self.device, number)
        plan, store = Plan.checked(s, Inputs.named_by(s)), STORE if can_write(STORE) else None
        with working_on(device, s.threads), transcript(echo=False):
            mse = plan.problem.validation_mse(device, lambda: Model(plan, device, store).design)
        write_record(self.file, {"mse": mse, "used": plan.problem.inputs.used})


@dataclass
class Tuning:
    """The ``rows`` of the trials so far, each with its tuned keys and its validation MSE."""

    space: Workspace
    launcher: Launcher
    device: str
    rows: list[tuple[dict[str, Any], float]] = field(default_factory=list)

    def _job(self, number: int, s: Settings) -> _ValidationJob:
        identity = data_hash([Plan.checked(s, Inputs.named_by(s)).identities, self.device])[:20]
        (folder := self.space.folder.absolute() / SCORES).mkdir(exist_ok=True)
        return _ValidationJob(
            f"trial {number} ({identity[:6]})", s, self.device, folder / f"{identity}.json"
        )

    def scores(
        self, trials: Sequence[tuple[dict[str, Any], Sequence[Settings]]]
    ) -> list[float | DistestError]:
        """Return each trial's error, or else its geometric mean MSE over its problems and seeds."""
        jobs = [
            [self._job(number, s) for s in designs]
            for number, (_, designs) in enumerate(trials, len(self.rows))
        ]
        distinct = {job.file: job for own in jobs for job in own}
        failures = run_jobs(list(distinct.values()), self.launcher, self.space.folder)
        results: list[float | DistestError] = []
        for (keys, _), own in zip(trials, jobs, strict=True):
            if failed := [x.name for job in own if (x := distinct[job.file]).name in failures]:
                self.rows.append((keys, math.nan))
                results.append(DistestError(f"{failed[0]}, with {keys}: {failures[failed[0]]}"))
            else:
                logs = [math.log(max(read_record(job.file)["mse"], 1e-300)) for job in own]
                self.rows.append((keys, mse := math.exp(sum(logs) / len(logs))))
                results.append(mse)
        return results

    def finish(self) -> None:
        """Write the trials, and the best one's keys as a preset."""
        cells = [{key: cell(x) for key, x in keys.items()} for keys, _ in self.rows]
        table = pd.DataFrame(cells).assign(validation_mse=[mse for _, mse in self.rows])
        self.space.claim([BEST, TRIALS])
        write_yaml(self.space.folder / BEST, self.rows[int(table.validation_mse.argmin())][0])
        write_table(self.space.folder / TRIALS, table.rename_axis("trial").reset_index())
        self.space.finish()


def best_lines(folder: Path) -> list[str]:
    errors = pd.read_csv(folder / TRIALS).validation_mse
    return [
        f"The best of {len(errors)} trials has a validation MSE of {errors.min():.3e}",
        *(f"  {key}={cell(value)}" for key, value in read_yaml(folder / BEST).items()),
    ]

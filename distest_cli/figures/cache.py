"""Train and score what experiments ask for, once: results are cached by what they depend on."""

import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from distest_cli.base.files import data_hash, write_json, write_table
from distest_cli.base.imports import uncollected
from distest_cli.base.settings import EvalSettings
from distest_cli.figures.experiment import Experiment, Request
from distest_cli.figures.opened import OpenedInputs
from distest_cli.runs.identity import device_types
from distest_cli.runs.jobs import Launcher, check_device, run_jobs
from distest_cli.runs.manifest import FIGURE_CODE, code_hash

DIGITS = 7  # of a figure's table


def store_entry(path: Path, value: Any) -> None:
    write_json(path, {"hash": data_hash(value), "value": value})


def stored_entry(path: Path) -> Any:
    """Return a cached value, or None if it is absent or damaged and so must be made again."""
    try:
        entry = json.loads(path.read_bytes())
        return entry["value"] if entry["hash"] == data_hash(entry["value"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_answered(path: Path, request: Request, inputs: OpenedInputs) -> bool:
    """Say whether the cache has this answer, from the user's files as they are now."""
    entry = stored_entry(path)
    pairs = zip((request.design, request.test), entry["used"] if entry else (), strict=False)
    return bool(entry) and not any(s and inputs.of(s).edits(used) for s, used in pairs)


@dataclass(frozen=True)
class Cache:
    experiments: list[Experiment]
    folder: Path
    device: str

    @cached_property
    def _inputs(self) -> OpenedInputs:
        return OpenedInputs()

    @cached_property
    def _places(self) -> dict[str, list[Path]]:
        return {}

    def _place(self, request: Request) -> Path:
        design, test = (s and self._inputs.of(s).essence(s) for s in (request.design, request.test))
        design = design and replace(design, eval=EvalSettings(None, 0))
        # The job finds its device, so an entry goes by what was asked for, and records what ran.
        folder = data_hash([repr(design), code_hash(FIGURE_CODE), device_types(self.device)])[:20]
        name = data_hash([repr(test), request.quantity, request.method, request.values])[:20]
        return self.folder.absolute() / folder / f"{name}.json"

    def places_of(self, experiment: Experiment) -> list[Path]:
        """Return the file that holds each point's answer."""
        if (key := str(experiment.path)) not in self._places:
            self._places[key] = [self._place(point.request) for point in experiment.points]
        return self._places[key]

    def compute(self, launcher: Launcher) -> dict[str, str]:
        """Fill the cache, and return the error of each job that failed."""
        check_device(self.device, launcher)
        self.folder.mkdir(parents=True, exist_ok=True)
        asked = (
            (path, point.request)
            for experiment in self.experiments
            for point, path in zip(experiment.points, self.places_of(experiment), strict=True)
        )
        if all(is_answered(path, request, self._inputs) for path, request in asked):
            return {}
        with uncollected():  # a full cache needs no torch
            from distest_cli.designs.choice import check_trainable
            from distest_cli.figures.design_job import DesignJob

        jobs: dict[Path, DesignJob] = {}
        for experiment in self.experiments:
            for point, path in zip(experiment.points, self.places_of(experiment), strict=True):
                design, cells, entry = point.request.design, point.cells, path.parent
                if entry not in jobs:
                    if design:
                        check_trainable(design, self._inputs.of(design))
                    name = f"{experiment.path.name}, {cells['series']}, seed {cells['seed']}"
                    name += f" ({entry.name[:6]})"
                    jobs[entry] = DesignJob(name, entry, design, self.device, {}, self._inputs)
                jobs[entry].requests[path.name] = point.request
        return run_jobs(sorted(jobs.values(), key=lambda job: -job.cost), launcher, self.folder)

    @property
    def places(self) -> set[Path]:
        """The files that hold the experiments' answers."""
        return {path for experiment in self.experiments for path in self.places_of(experiment)}

    def devices(self) -> str:
        """Return the types of device that filled the cache. A diagram needs only the CPU."""
        return (
            ", ".join(sorted({x for at in self.places for x in stored_entry(at)["devices"]}))
            or "cpu"
        )

    def write(self, experiment: Experiment, path: Path) -> None:
        """Write the figure's rows, with more digits if its x lies far from 0 beside its range."""
        table = self.table(experiment)
        x = table.groupby("panel").x.agg(["min", "max"]).query("min < max")
        ratio = (x.abs().max(axis=1) / (x["max"] - x["min"])).max() if len(x) else 1
        write_table(path, table, min(DIGITS + max(int(math.log10(ratio)), 0), 17))

    def table(self, experiment: Experiment) -> pd.DataFrame:
        """Return the figure's rows, from a filled cache."""
        rows = []
        for point, path in zip(experiment.points, self.places_of(experiment), strict=True):
            columns = stored_entry(path)["columns"]
            cells = {k: str(v) if isinstance(v, list | dict) else v for k, v in point.cells.items()}
            values = zip(*columns.values(), strict=True)
            rows += [cells | dict(zip(columns, row, strict=True)) for row in values]
        table = pd.DataFrame(rows)
        last = [name for name in ("seed", "group", "message", "x", "y", "stderr") if name in table]
        return table[[name for name in table if name not in last] + last]

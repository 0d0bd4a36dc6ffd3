"""Train and score what experiments ask for, once: results are cached by what they depend on."""

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from distest_cli.base.devices import pick_device, working_on
from distest_cli.base.files import data_hash, file_hash, write, write_json
from distest_cli.base.settings import EvalSettings, Settings
from distest_cli.figures.answers import answer
from distest_cli.figures.experiment import Experiment, Request
from distest_cli.figures.opened import OpenedInputs
from distest_cli.models.design import Design
from distest_cli.runs.identity import device_types
from distest_cli.runs.jobs import Launcher, check_device, run_jobs
from distest_cli.runs.locks import locked
from distest_cli.runs.manifest import FIGURE_CODE, MODEL, code_hash
from distest_cli.runs.model_file import design_bytes, load_design
from distest_cli.runs.workspace import CHECKPOINT
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.design import check_trainable, train_design
from distest_cli.training.optimisers import Losses


def store_entry(path: Path, value: Any) -> None:
    write_json(path, {"hash": data_hash(value), "value": value})


def stored_entry(path: Path) -> Any:
    """Return a cached value, or None if it is absent or damaged and so must be made again."""
    try:
        entry = json.loads(path.read_bytes())
        return entry["value"] if entry["hash"] == data_hash(entry["value"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


@dataclass(frozen=True)
class _DesignJob:
    """One design, or none for baselines, with the requests that it answers, by file name."""

    name: str
    folder: Path
    design: Settings | None
    device: str
    requests: dict[str, Request]
    inputs: OpenedInputs

    @property
    def cost(self) -> int:
        """A rough rank, so that long jobs start first and the cores finish together."""
        if not (s := self.design):
            return len(self.requests)
        smooth = s.quantizer == "table" and s.groups == 1
        slow = s.recipe == "paper" or bool(s.robust.snr_db) or (smooth and s.effort >= 1)
        slow |= s.prior.size > 1
        return s.bits + 2 * (smooth or bool(s.feedback) or len(s.noise.scales) > 1) + 8 * slow

    @property
    def runs_with(self) -> Settings | None:
        return self.design or next(iter(self.requests.values())).test

    def _waiting(self) -> list[str]:
        return [name for name in self.requests if stored_entry(self.folder / name) is None]

    def is_done(self) -> bool:
        return not self._waiting()

    def _trained(self, settings: Settings, device: torch.device) -> tuple[Design, Losses, str]:
        model, record = self.folder / MODEL, stored_entry(self.folder / "training.json")
        if not (record and model.is_file() and record["model"] == file_hash(model)):
            progress = self.folder / f".{device.type}{CHECKPOINT}"
            checkpoint = Checkpoint(device, progress)
            design, losses = train_design(settings, device, checkpoint, self.inputs.of(settings))
            write(model, design_bytes(design))
            record = {
                "settings": asdict(settings),
                "model": file_hash(model),
                "losses": losses,
                "device": device.type,
            }
            store_entry(self.folder / "training.json", record)
            progress.unlink(missing_ok=True)
        return load_design(model, settings, device)[0], record["losses"], record["device"]

    def run(self, number: int) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        device = pick_device(self.device, number)
        with locked(self.folder), working_on(device, self.design.threads if self.design else 1):
            design, losses, trained_on = None, Losses(), device.type
            if self.design:
                design, losses, trained_on = self._trained(self.design, device)
            for name in self._waiting():
                request = self.requests[name]
                world = self.inputs.world(request.test)
                columns = answer(request, design, losses, world, device)
                devices = sorted({device.type, trained_on})
                store_entry(self.folder / name, {"columns": columns, "devices": devices})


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
        design = design and replace(design, eval=EvalSettings(None, 0, None))
        # The job finds its device, so an entry goes by what was asked for, and records what ran.
        folder = data_hash([repr(design), code_hash(FIGURE_CODE), device_types(self.device)])[:20]
        name = data_hash([repr(test), request.quantity, request.method])[:20]
        return self.folder.absolute() / folder / f"{name}.json"

    def places_of(self, experiment: Experiment) -> list[Path]:
        """Return the file that holds each point's answer."""
        if (key := str(experiment.path)) not in self._places:
            self._places[key] = [self._place(point.request) for point in experiment.points]
        return self._places[key]

    def compute(self, launcher: Launcher) -> dict[str, str]:
        """Fill the cache, and return the error of each job that failed."""
        check_device(self.device, launcher)
        jobs: dict[Path, _DesignJob] = {}
        for experiment in self.experiments:
            for point, path in zip(experiment.points, self.places_of(experiment), strict=True):
                request, cells = point.request, point.cells
                if path.parent not in jobs:
                    if request.design:
                        check_trainable(request.design, self._inputs.of(request.design))
                    name = (
                        f"{experiment.path.name}, {cells['series']}, seed {cells['seed']}"
                        f" ({path.parent.name[:6]})"
                    )
                    jobs[path.parent] = _DesignJob(
                        name, path.parent, request.design, self.device, {}, self._inputs
                    )
                jobs[path.parent].requests[path.name] = request
        self.folder.mkdir(parents=True, exist_ok=True)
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

    def table(self, experiment: Experiment) -> pd.DataFrame:
        """Return the figure's rows, from a filled cache."""
        rows = []
        for point, path in zip(experiment.points, self.places_of(experiment), strict=True):
            columns = stored_entry(path)["columns"]
            cells = {
                key: str(v) if isinstance(v, list | dict) else v for key, v in point.cells.items()
            }
            rows += [
                cells | dict(zip(columns, row, strict=True))
                for row in zip(*columns.values(), strict=True)
            ]
        table = pd.DataFrame(rows)
        last = [name for name in ("seed", "group", "message", "x", "y", "stderr") if name in table]
        return table[[name for name in table if name not in last] + last]

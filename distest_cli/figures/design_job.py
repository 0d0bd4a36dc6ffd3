"""The job that trains one design, and stores its answers in the cache."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from distest_cli.base.devices import pick_device, working_on
from distest_cli.base.files import file_hash, write
from distest_cli.base.settings import Settings
from distest_cli.designs.choice import train_design
from distest_cli.figures.answers import answer
from distest_cli.figures.cache import is_answered, store_entry, stored_entry
from distest_cli.figures.experiment import Request
from distest_cli.figures.opened import OpenedInputs
from distest_cli.runs.locks import locked
from distest_cli.runs.manifest import MODEL
from distest_cli.runs.model_file import design_bytes, load_design
from distest_cli.runs.workspace import CHECKPOINT
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.sources.world import World


@dataclass(frozen=True)
class DesignJob:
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
        asked = self.requests.items()
        return [name for name, x in asked if not is_answered(self.folder / name, x, self.inputs)]

    def is_done(self) -> bool:
        return not self._waiting()

    def _trained(self, settings: Settings, device: torch.device) -> tuple[TrainingResult, Any]:
        """Return the design, and the record of its training."""
        model, record = self.folder / MODEL, stored_entry(self.folder / "training.json")
        inputs = self.inputs.of(settings)
        whole = record and model.is_file() and record["model"] == file_hash(model)
        if not whole or inputs.edits(record["used"]):
            progress = self.folder / f".{device.type}{CHECKPOINT}"
            checkpoint = Checkpoint(device, progress)
            result = train_design(TrainingTask(settings, device, checkpoint, inputs))
            write(model, design_bytes(result.design, result.baselines))
            record = {
                "settings": asdict(settings),
                "model": file_hash(model),
                "losses": result.losses,
                "device": device.type,
                "used": inputs.used,
            }
            store_entry(self.folder / "training.json", record)
            progress.unlink(missing_ok=True)
        design, baselines, _ = load_design(model, settings, device)
        design = design.with_code(inputs.design) if inputs.design else design
        return TrainingResult(design, record["losses"], baselines=baselines), record

    def _world(self, s: Settings, last: dict[str, Tabulation]) -> World:
        """Return the world to score in. Requests in a row mostly share the ``last`` samples."""
        if not (tried := self.inputs.of(s).function):
            return AdditiveWorld.of(s.tested)
        name = repr([tried.mark, s.sensor, s.prior, s.sampling])
        world = SampledWorld.tested(s, tried.sensor, last.get(name))
        last.clear()
        last[name] = world.table
        return world

    def run(self, number: int) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        device = pick_device(self.device, number)
        with locked(self.folder), working_on(device, self.design.threads if self.design else 1):
            trained: TrainingResult | None = None
            record: Any = {"device": device.type, "used": {}}
            if self.design:
                trained, record = self._trained(self.design, device)
            tables: dict[str, Tabulation] = {}
            for name in self._waiting():
                request = self.requests[name]
                world = self._world(request.test, tables)
                columns = answer(request, trained, world, device)
                entry = {
                    "columns": columns,
                    "devices": sorted({device.type, record["device"]}),
                    "used": [record["used"], self.inputs.of(request.test).used],
                }
                store_entry(self.folder / name, entry)

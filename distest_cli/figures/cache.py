"""Train and score what experiments ask for, once: results are cached by what they depend on."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import pandas as pd

from distest_cli.base.errors import DistestError
from distest_cli.base.files import data_hash, write_table
from distest_cli.base.resources import uncollected
from distest_cli.base.settings import Settings
from distest_cli.figures.experiment import Experiment, Request
from distest_cli.runs.jobs import Launcher, common_device, run_jobs
from distest_cli.runs.manifest import code_hash
from distest_cli.runs.store import entry_of, read_record, stored_design, write_record
from distest_cli.sources.inputs import Inputs

ANSWERING_CODE = ("figures/answers.py",)
DIGITS = 7  # of a figure's table


@dataclass
class OpenedInputs:
    """A job in another process gets only the ``marks``, and must find the same things there."""

    marks: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _inputs: dict[str, Inputs] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.marks,)

    def of(self, s: Settings) -> Inputs:
        name = repr([s.sensor, s.prior, s.k_f, s.quantizer, s.design.kind])
        if name not in self._inputs:
            self._inputs[name] = Inputs.named_by(s)
            essence = self._inputs[name].essence(s)
            mark = (essence.sensor.kind, essence.quantizer, essence.design.kind)
            if self.marks.setdefault(name, mark) != mark:
                raise DistestError("a function, a class or a quantizer's file changed meanwhile")
        return self._inputs[name]


def is_answered(path: Path, request: Request, inputs: OpenedInputs) -> bool:
    """Say whether the cache has this answer, from the user's files as they are now."""
    entry = read_record(path)
    pairs = zip((request.design, request.test), entry["used"] if entry else (), strict=False)
    return bool(entry) and not any(s and inputs.of(s).edits(used) for s, used in pairs)


@dataclass(frozen=True)
class AnswerJob:
    """The requests of one design, or of none for baselines, by their answers' files."""

    name: str
    folder: Path
    design: Settings | None
    device: str
    requests: dict[str, Request]
    inputs: OpenedInputs

    @property
    def runs_with(self) -> Settings:
        return self.design or next(iter(self.requests.values())).test

    def _waiting(self) -> dict[str, Request]:
        asked = self.requests.items()
        return {name: x for name, x in asked if not is_answered(self.folder / name, x, self.inputs)}

    def is_done(self) -> bool:
        return not self._waiting()

    def run(self, number: int) -> None:
        from distest_cli.base.devices import pick_device, working_on
        from distest_cli.figures.answers import answer, world_of
        from distest_cli.problems import problem_class

        self.folder.mkdir(parents=True, exist_ok=True)
        device, trained = pick_device(self.device, number), None
        record: dict[str, Any] = {"device": device.type, "used": {}}
        with working_on(device, self.runs_with.threads):
            if s := self.design:
                problem = problem_class(s)(s, self.inputs.of(s))
                trained, record = stored_design(problem, device, self.folder)
            samples: dict[str, Any] = {}
            for name, request in self._waiting().items():
                inputs = self.inputs.of(request.test)
                entry = {
                    "columns": answer(
                        request, trained, world_of(request.test, inputs, samples), device
                    ),
                    "devices": sorted({device.type, record["device"]}),
                    "used": [record["used"], inputs.used],
                }
                write_record(self.folder / name, entry)


@dataclass(frozen=True)
class Cache:
    experiments: list[Experiment]
    folder: Path
    device: str

    @classmethod
    def on(
        cls, device: str, launcher: Launcher, experiments: list[Experiment], folder: Path
    ) -> Self:
        """Return the cache for the one device that all these experiments' jobs will use."""
        designs = [s for e in experiments for point in e.points if (s := point.request.design)]
        return cls(experiments, folder, common_device(device, designs, launcher))

    @cached_property
    def _inputs(self) -> OpenedInputs:
        return OpenedInputs()

    @cached_property
    def _places(self) -> dict[str, list[Path]]:
        return {}

    def _place(self, request: Request) -> Path:
        design, test, inputs = request.design, request.test, self._inputs
        entry = (
            self.folder.absolute() / data_hash([code_hash(), self.device.partition(":")[0]])[:20]
        )
        if design:
            entry = entry_of(self.folder, design, inputs.of(design), self.device)
        asked = (
            repr(inputs.of(test).essence(test)),
            request.quantity,
            request.method,
            request.values,
        )
        return entry / f"{data_hash([asked, code_hash(ANSWERING_CODE)])[:20]}.json"

    def places_of(self, experiment: Experiment) -> list[Path]:
        """Return the file that holds each point's answer."""
        if (key := str(experiment.path)) not in self._places:
            self._places[key] = [self._place(point.request) for point in experiment.points]
        return self._places[key]

    def compute(self, launcher: Launcher) -> dict[str, str]:
        """Fill the cache, and return the error of each job that failed."""
        self.folder.mkdir(parents=True, exist_ok=True)
        asked = (
            (path, point.request)
            for experiment in self.experiments
            for point, path in zip(experiment.points, self.places_of(experiment), strict=True)
        )
        if all(is_answered(path, request, self._inputs) for path, request in asked):
            return {}
        with uncollected():  # a full cache needs no torch
            from distest_cli.designs import cost
            from distest_cli.designs.choice import check_trainable

            import_module("distest_cli.figures.answers")  # once, before the workers are forked

        jobs: dict[Path, AnswerJob] = {}
        for experiment in self.experiments:
            for point, path in zip(experiment.points, self.places_of(experiment), strict=True):
                design, cells, entry = point.request.design, point.cells, path.parent
                if entry not in jobs:
                    if design:
                        check_trainable(design, self._inputs.of(design))
                    name = f"{experiment.path.name}, {cells['series']}, seed {cells['seed']}"
                    name += f" ({entry.name[:6]})"
                    jobs[entry] = AnswerJob(name, entry, design, self.device, {}, self._inputs)
                jobs[entry].requests[path.name] = point.request
        # Long jobs start first, so that the cores finish together.
        order = sorted(
            jobs.values(), key=lambda x: -(cost(x.design) if x.design else len(x.requests))
        )
        return run_jobs(order, launcher, self.folder)

    @property
    def places(self) -> set[Path]:
        """The files that hold the experiments' answers."""
        return {path for experiment in self.experiments for path in self.places_of(experiment)}

    def devices(self) -> str:
        """Return the types of device that filled the cache. A diagram needs only the CPU."""
        return (
            ", ".join(sorted({x for at in self.places for x in read_record(at)["devices"]}))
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
            columns = read_record(path)["columns"]
            cells = {k: str(v) if isinstance(v, list | dict) else v for k, v in point.cells.items()}
            values = zip(*columns.values(), strict=True)
            rows += [cells | dict(zip(columns, row, strict=True)) for row in values]
        table = pd.DataFrame(rows)
        last = [name for name in ("seed", "group", "message", "x", "y", "stderr") if name in table]
        return table[[name for name in table if name not in last] + last]

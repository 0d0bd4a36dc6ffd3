"""A design that has just been trained, and storing it as a run folder."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import torch

from distest_cli.base.devices import working_on
from distest_cli.base.errors import InputError, suggest, warn
from distest_cli.base.files import can_write, write, write_table, write_yaml
from distest_cli.base.progress import printed, transcript
from distest_cli.base.settings import Settings
from distest_cli.problems import problem_class
from distest_cli.problems.problem import Assessment, Problem
from distest_cli.problems.trained import Trained
from distest_cli.runs.identity import (
    current_identity,
    device_types,
    difference,
    identities,
    run_folder,
)
from distest_cli.runs.manifest import CONFIG, LAW, LOG, MODEL
from distest_cli.runs.model_file import design_bytes
from distest_cli.runs.run import Run
from distest_cli.runs.store import STORE, entry_of, stored_design, trained
from distest_cli.runs.workspace import Workspace, workspace
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.rows import Rows

if TYPE_CHECKING:
    from distest_cli.sources.functions.tabulation import Tabulation
    from distest_cli.tables.files import Table


@dataclass(frozen=True)
class Plan:
    """A problem that has passed every check, and its run's identity on each type of device.

    No device has been looked for: the machine that checks need not be the one that trains.
    """

    problem: Problem
    identities: dict[str, str]

    @classmethod
    def checked(cls, settings: Settings, inputs: Inputs) -> Self:
        problem, types = (
            problem_class(settings).posed(settings, inputs),
            device_types(settings.device),
        )
        return cls(problem, dict(zip(types, identities(settings, inputs, *types), strict=True)))

    def workspace(
        self, device: torch.device, out: str | None = None
    ) -> AbstractContextManager[Workspace]:
        """Return the run's folder, or else ``out``, for exclusive use."""
        problem = self.problem
        settings = replace(problem.settings, out=out or problem.settings.out)
        current = {
            kind: current_identity(settings, problem.inputs, identity)
            for kind, identity in self.identities.items()
        }
        folder = run_folder(settings, problem.label, current[device.type])
        why = partial(difference, folder, problem.settings, problem.inputs)
        return workspace(folder, "run", current[device.type], current.values(), why)


class Model(Trained):
    """A design that lives in memory. It is scored only when its tables are asked for."""

    def __init__(self, plan: Plan, device: torch.device, store: Path | None = None) -> None:
        """Train it, or take it from the ``store`` of designs if that is given."""
        self._plan, self._device, problem = plan, device, plan.problem
        s = self.settings = problem.settings
        with working_on(device, s.threads):
            if store:
                entry = entry_of(store, s, problem.inputs, device.type)
                result, self._record = stored_design(problem, device, entry)
            else:
                result, self._record = trained(problem, device)
        self.design, self.baselines, self._losses = result.design, result.baselines, result.losses
        self._posed = replace(problem, baselines=self.baselines)
        self._timings = {"training": self._record["seconds"]}

    def __repr__(self) -> str:
        s = self.settings
        return f"<Model: {self._posed.label}, {s.k_f} sensors, {s.scheme}, bits={s.bits}>"

    def held_out(self, tables: Sequence[Table] | None = None) -> Rows | None:
        return self._posed.holdout

    @cached_property
    def facts(self) -> dict[str, Any]:
        return self._posed.facts(self.design)

    @property
    def table_hashes(self) -> list[str]:
        return self._posed.inputs.marks

    def _tabulation(self) -> Tabulation | None:
        return self._posed.table

    @cached_property
    def _assessed(self) -> Assessment:
        design, s, started = self.design, self.settings, time.perf_counter()
        with working_on(self._device, s.threads):
            scored = self._posed.assess(design)
        self._timings["evaluation"] = time.perf_counter() - started
        steps = [
            (stage, step, loss * design.scale.half**2)
            for stage, values in self._losses.items()
            for step, loss in enumerate(values, 1)
        ]
        history = pd.DataFrame(steps, columns=["stage", "step", "loss"])
        tables = scored.tables | {"history": history} | design.tables(s.k_f)
        lines, warnings = design.described(s)
        return Assessment(tables, scored.report + lines, scored.fields, scored.warnings + warnings)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return self._assessed.tables

    def table(self, name: str) -> pd.DataFrame:
        if name not in (tables := self._tables()):
            raise InputError(f'this design has no table "{name}"{suggest(name, tables)}')
        return tables[name].reset_index(drop=True).copy()

    def store(self, space: Workspace) -> None:
        """Score it, and fill a folder that is held for it."""
        folder, assessed, law = space.folder, self._assessed, self._tabulation()
        files = [CONFIG, MODEL, "summary.png", *(f"{name}.csv" for name in assessed.tables)]
        # A design from the store has printed nothing here but what scoring made it print.
        log = self._record["printed"] + printed().removeprefix(self._record["printed"])
        space.claim([*files, *(name for name, kept in ((LAW, law), (LOG, log)) if kept)])
        if log:
            write(folder / LOG, log)
        write_yaml(folder / CONFIG, asdict(replace(self.settings, out=None)))
        write(folder / MODEL, design_bytes(self.design, self.baselines))
        if law:
            from distest_cli.sources.functions.tabulation import save_law

            save_law(folder / LAW, law)
        for name, table in assessed.tables.items():
            write_table(folder / f"{name}.csv", table)
        self._posed.draw(folder / "summary.png", assessed.tables, self.design.panels)
        inputs = self._posed.inputs
        space.finish(
            device=str(self._device),
            threads=self.settings.threads,
            timings={name: round(seconds, 3) for name, seconds in self._timings.items()},
            resumed=self._record["resumed"],
            contents=self._record["contents"],
            used={key: self._record["used"][key] | files for key, files in inputs.used.items()},
            tables=self._posed.places(folder),
            report=assessed.report,
            warnings=assessed.warnings,
            **assessed.fields,
        )

    def save(self, out: str | PathLike[str] | None = None) -> Run:
        """Write the run folder that ``train`` would have, and open it."""
        with self._plan.workspace(self._device, fspath(out) if out else None) as space:
            if not space.finished:
                self.store(space)
        run = Run.load(space.folder).with_inputs(self._plan.problem.inputs)
        warn(run.manifest["warnings"])
        return run


def train_run(plan: Plan, device: torch.device, echo: bool = True) -> Path:
    """Return the finished run folder. With ``echo``, what a class prints is shown too."""
    with plan.workspace(device) as space, transcript(echo):
        try:
            if not space.finished:
                Model(plan, device, STORE if can_write(STORE) else None).store(space)
        except InputError:  # what the class printed may show why
            if printed() and not space.files and not space.claimed:
                space.claim([LOG])
                write(space.folder / LOG, printed())
                space.finish("failed")
            raise
    return space.folder

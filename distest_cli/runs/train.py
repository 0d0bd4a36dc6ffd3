"""Train, evaluate and store one run; or carry on with it; or find it finished."""

import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import torch

from distest_cli.base.devices import pick_device, working_on
from distest_cli.base.files import write_table, write_yaml
from distest_cli.base.settings import Settings
from distest_cli.models.design import Design
from distest_cli.problems.kinds import kind_of
from distest_cli.problems.problem import Problem
from distest_cli.runs.identity import device_types, identities, run_folder
from distest_cli.runs.law_file import save_law
from distest_cli.runs.manifest import CONFIG, LAW, MODEL
from distest_cli.runs.model_file import save_design
from distest_cli.runs.tables import feedback_tables, history_table, quantizer_table
from distest_cli.runs.workspace import CHECKPOINT, Workspace, workspace
from distest_cli.sources.inputs import Inputs
from distest_cli.training.checkpoint import Checkpoint

SHOWN_ROUNDS = 8


@dataclass(frozen=True)
class Plan:
    """A problem that has passed every check, and its run's identity on each type of device.

    No device has been looked for: the machine that checks need not be the one that trains.
    """

    problem: Problem
    identities: dict[str, str]

    @classmethod
    def checked(cls, settings: Settings, inputs: Inputs) -> Self:
        problem, types = kind_of(settings).posed(settings, inputs), device_types(settings.device)
        return cls(problem, dict(zip(types, identities(settings, inputs, *types), strict=True)))


def train_run(plan: Plan, job: int = 0) -> Path:
    """Return the finished run folder. ``job`` picks the GPU when there are several."""
    settings = plan.problem.settings
    device = pick_device(settings.device, job)
    identity = plan.identities[device.type]
    folder = run_folder(settings, plan.problem.label, identity)
    with workspace(folder, "run", identity, plan.identities.values()) as space:
        if not space.finished:
            with working_on(device, settings.threads):
                _fill(space, plan.problem, device)
    return folder


def _described(design: Design, s: Settings) -> tuple[list[str], list[str]]:
    """Return the lines that say what kind of design it is, and any warning about that."""
    if not (timetable := design.timetable):
        useless = "feedback gains nothing here, so all sensors report at once and need no broadcast"
        return [f"Groups: {design.quantizer.groups}"] * (s.groups != 1), [useless] * bool(
            s.feedback
        )
    sizes = [str(part.stop - part.start) for _, part in timetable.turns(s.k_f)]
    shown = sizes if len(sizes) <= SHOWN_ROUNDS else [*sizes[: SHOWN_ROUNDS - 1], "...", sizes[-1]]
    down = (len(sizes) - 1) * timetable.bits
    return [
        f"Sensors in each of {len(sizes):,} rounds: {', '.join(shown)}",
        f"Broadcasts: {len(sizes) - 1:,} of {timetable.bits} bits, so {down:,} bits down "
        f"for {s.k_f * s.bits:,} up",
    ], []


def _fill(space: Workspace, problem: Problem, device: torch.device) -> None:
    settings, folder, started = problem.settings, space.folder, time.perf_counter()
    checkpoint = Checkpoint(device, folder / CHECKPOINT)
    design, losses = problem.train(device, checkpoint)
    trained = time.perf_counter()
    assessed = problem.assess(design)
    timings = {"training": trained - started, "evaluation": time.perf_counter() - trained}
    tables = assessed.tables | {
        "history": history_table(losses, design),
        "quantizer": quantizer_table(design.opening),
        **feedback_tables(design, settings.k_f),
    }
    lines, cautions = _described(design, settings)

    write_yaml(folder / CONFIG, asdict(replace(settings, out=None)))
    save_design(folder / MODEL, design, problem.holdout)
    if problem.table:
        save_law(folder / LAW, problem.table)
    for name, table in tables.items():
        write_table(
            folder / f"{name}.csv",
            table,
            digits=15 if name in ("quantizer", "aimed", "holdout") else 10,
        )
    problem.draw(folder / "summary.png", tables)
    space.finish(
        [
            CONFIG,
            MODEL,
            *[LAW] * bool(problem.table),
            "summary.png",
            *(f"{name}.csv" for name in tables),
        ],
        device=str(device),
        threads=settings.threads,
        timings={name: round(seconds, 3) for name, seconds in timings.items()},
        resumed=checkpoint.resumed,
        report=assessed.report + lines,
        warnings=assessed.warnings + cautions,
        **assessed.fields,
    )

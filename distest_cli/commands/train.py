"""distest train"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from distest_cli.base.errors import InputError
from distest_cli.base.progress import say_once
from distest_cli.base.resources import uncollected
from distest_cli.base.settings import Settings
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import jobs_of, presets_of
from distest_cli.commands.printing import print_report, raise_failures
from distest_cli.runs.identity import finished_run
from distest_cli.runs.manifest import open_finished
from distest_cli.sources.inputs import Inputs, settings_of

if TYPE_CHECKING:
    from distest_cli.commands.launch import HydraLauncher


def main(arguments: Arguments) -> None:
    if (base := presets_of(arguments, multirun=True)[1][0]).tunes:
        from distest_cli.commands.tune import tune

        tune(arguments, base)
        return
    given = jobs_of(arguments)
    jobs = [(swept, settings_of(config)) for swept, config in given.points]
    if given.multirun:
        from distest_cli.commands.launch import HydraLauncher

        jobs = [(swept or {"seed": settings.seed}, settings) for swept, settings in jobs]
        _sweep(jobs, HydraLauncher.checked(arguments, given))
        return
    if any("hydra.launcher." in word or "hydra/launcher" in word for word in arguments.hydra):
        raise InputError("a launcher runs sweeps only; add -m")
    if given.preset.names_launcher:
        say_once("the preset's launcher is for sweeps, so this run stays here; add -m to use it")
    _single(jobs[0][1])


def _single(settings: Settings) -> None:
    inputs = Inputs.named_by(settings)
    if not (folder := finished_run(settings, inputs)):
        with uncollected():
            from distest_cli.base.devices import pick_device
            from distest_cli.runs.model import Plan, train_run

        folder = train_run(Plan.checked(settings, inputs), pick_device(settings.wanted_device))
    manifest = open_finished(folder, "run")
    print_report(manifest["report"], manifest.get("warnings", []))
    print(f"Run folder: {folder}")


def _sweep(jobs: list[tuple[dict[str, Any], Settings]], launcher: HydraLauncher) -> None:
    with uncollected():
        from distest_cli.comparison.sweep import run_sweep
        from distest_cli.comparison.text import plain_lines

    sweep = run_sweep(jobs, launcher)
    if made := sweep.comparison:
        print_report(plain_lines(made), made.warnings)
    print(f"Sweep folder: {sweep.folder}")
    raise_failures(sweep.failures)

"""distest train"""

from dataclasses import asdict
from typing import Any

import yaml

from distest_cli.base.errors import InputError
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import Settings
from distest_cli.commands.arguments import parse
from distest_cli.commands.compose import points
from distest_cli.commands.launch import HydraLauncher
from distest_cli.commands.printing import print_grid, print_scores, raise_failures, skipped_rows


def main(words: list[str]) -> None:
    arguments = parse("train", words)
    jobs = [(swept, resolve(config)) for swept, config in points(arguments)]
    if arguments.show_config:
        configs = (asdict(settings) for _, settings in jobs)
        print(yaml.safe_dump_all(configs, sort_keys=False, allow_unicode=True), end="")
    elif arguments.multirun:
        jobs = [(swept or {"seed": settings.seed}, settings) for swept, settings in jobs]
        _sweep(jobs, HydraLauncher.checked(arguments.hydra, "basic"))
    elif arguments.hydra:
        raise InputError("a launcher runs sweeps only; add -m")
    else:
        _single(jobs[0][1])


def _single(settings: Settings) -> None:
    from distest_cli.runs.run import Run
    from distest_cli.runs.train import Plan, train_run

    run = Run.load(train_run(Plan.checked(settings)))
    if data := run.manifest.get("data"):
        print(
            f"Rows: {data['rows_trained'] + data['rows_held_out']:,} used ({data['rows_trained']:,}"
            f" to train, {data['rows_held_out']:,} held out), {skipped_rows(data['rows_skipped'])}"
        )
        print(
            f"The {run.settings.k_f} sensors are assumed alike and independent given the true"
            " value."
            if data["assumes_independence"]
            else "The law of the messages is taken row by row: no independence is assumed."
        )
    print_scores(run.metrics, run.settings.k_f, root=bool(data))
    if data:
        print(f"{data['within_2_std']:.1%} of held-out true values lie within ±2 std")
    if run.settings.groups != 1:
        print(f"Groups: {run.design.quantizer.groups}")
    print(f"Run folder: {run.path}")


def _sweep(jobs: list[tuple[dict[str, Any], Settings]], launcher: HydraLauncher) -> None:
    from distest_cli.runs.sweep import run_sweep

    sweep = run_sweep(jobs, launcher)
    if len(sweep.table):
        print("MSE at k_f")
        print_grid(sweep.table, list(jobs[0][0]))
    print(f"Sweep folder: {sweep.folder}")
    raise_failures(sweep.failures)

"""Train, evaluate and store one run; or carry on with it; or find it finished."""

import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
import torch

from distest_cli.base.devices import pick_device, thread_limit
from distest_cli.base.files import data_hash, file_hash, write_table, write_yaml
from distest_cli.base.settings import Settings
from distest_cli.evaluation.holdout import Holdout
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.plots.summary import draw_summary
from distest_cli.runs.manifest import code_hash
from distest_cli.runs.model_file import save_design
from distest_cli.runs.run import CONFIG, MODEL
from distest_cli.runs.tables import history_table, mismatch_table, quantizer_table
from distest_cli.runs.workspace import CHECKPOINT, Workspace, workspace
from distest_cli.sources.calibration.reading import Calibration, read_calibration, sized_to
from distest_cli.sources.calibration.rows import TEST_FOLD
from distest_cli.tables.files import table_files
from distest_cli.training.calibration.candidates import train_on_rows
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.design import train_design
from distest_cli.training.networks.minibatch import check_fits

RUNS = Path("results/runs")
MOST_HELD_VALUES = 1_000_000  # test readings that are evaluated, and kept in the model file


@dataclass(frozen=True)
class Plan:
    """Settings that have passed every check, with the table that they name."""

    settings: Settings
    calibration: Calibration | None
    identity: str

    @classmethod
    def checked(cls, settings: Settings) -> Self:
        """Refuse whatever can be refused before a folder is made."""
        device = pick_device(settings.device)
        if settings.recipe == "paper":
            check_fits(settings)
        calibration, data = None, settings.data
        if data.path:
            calibration = read_calibration(data)
            settings = sized_to(settings, calibration.rows, calibration.long)
            data = replace(data, path=[file_hash(file) for file in table_files(data)])
        essence = replace(settings, out=None, device=device.type, data=data)
        return cls(settings, calibration, data_hash([asdict(essence), code_hash()]))

    @property
    def folder(self) -> Path:
        s = self.settings
        noise = "noiseless" if s.snr_db is None else f"{s.snr_db:g}db"
        name = f"{s.scheme}-{'measured' if s.data.path else noise}-{self.identity[:8]}"
        return Path(s.out).expanduser() if s.out else RUNS / name


def train_run(plan: Plan, job: int = 0) -> Path:
    """Return the finished run folder. ``job`` picks the GPU when there are several."""
    with workspace(plan.folder, "run", plan.identity) as space:
        if not space.finished:
            with thread_limit(plan.settings.threads):
                _fill(space, plan, pick_device(plan.settings.device, job))
    return plan.folder


def _fill(space: Workspace, plan: Plan, device: torch.device) -> None:
    settings, folder, started = plan.settings, space.folder, time.perf_counter()
    checkpoint = Checkpoint(device, folder / CHECKPOINT)
    tables: dict[str, pd.DataFrame] = {}
    extra: dict[str, Any] = {}
    test = None
    if plan.calibration is None:
        design, losses = train_design(settings, device, checkpoint)
        trained = time.perf_counter()
        tables["metrics"] = metrics_table(design, settings, device)
        tables["mismatch"] = mismatch_table(design, settings)
    else:
        known, held = plan.calibration.rows.split(TEST_FOLD)
        design, losses = train_on_rows(settings, known, device, checkpoint)
        trained, columns = time.perf_counter(), known.readings.shape[1]
        test = held.thinned(MOST_HELD_VALUES // columns)
        holdout = Holdout.of(design, known.thinned(4 * len(test)), test, settings)
        tables |= {"metrics": holdout.metrics, "holdout": holdout.points}
        extra["data"] = {
            "form": "long" if plan.calibration.long else "wide",
            "assumes_independence": settings.k_f != columns,
            "rows_trained": len(known),
            "rows_held_out": len(held),
            "rows_skipped": plan.calibration.skipped,
            "within_2_std": holdout.coverage,
        }
    timings = {"training": trained - started, "evaluation": time.perf_counter() - trained}
    tables |= {
        "history": history_table(losses, design),
        "quantizer": quantizer_table(design.quantizer),
    }

    write_yaml(folder / CONFIG, asdict(replace(settings, out=None)))
    save_design(folder / MODEL, design, test)
    for name, table in tables.items():
        write_table(
            folder / f"{name}.csv", table, digits=15 if name in ("quantizer", "holdout") else 10
        )
    draw_summary(folder / "summary.png", tables, settings)
    space.finish(
        [CONFIG, MODEL, "summary.png", *(f"{name}.csv" for name in tables)],
        device=str(device),
        threads=settings.threads,
        timings={name: round(seconds, 3) for name, seconds in timings.items()},
        resumed=checkpoint.resumed,
        **extra,
    )

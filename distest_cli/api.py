"""The functions for notebooks. Keys are those of the command line; dotted ones become dicts."""

from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from distest_cli.base.resolve import resolve
from distest_cli.base.schema import flatten, merge
from distest_cli.commands.compose import composed
from distest_cli.runs.identity import finished_run
from distest_cli.runs.run import Run
from distest_cli.runs.train import Plan, train_run

__all__ = ["Run", "evaluate", "load_run", "train"]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return fspath(value) if isinstance(value, PathLike) else value


def _changes(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: _plain(value) for key, value in flatten(keys).items()}


def train(scenario: str | None = None, **keys: Any) -> Run:
    """Train, evaluate and store a design, as in ``train("snr4db", eval={"sensors": [50]})``."""
    settings = resolve(merge(composed("train", scenario), _changes(keys)))
    return Run.load(finished_run(settings) or train_run(Plan.checked(settings)))


def load_run(path: str | PathLike[str], device: str = "cpu") -> Run:
    """Open a run folder, checking its hashes. Nothing in the folder is executed."""
    return Run.load(Path(path), device)


def evaluate(run: Run | str | PathLike[str], **conditions: Any) -> pd.DataFrame:
    """Return ``method, sensors, mse, stderr`` under other conditions, such as ``snr_db=0``."""
    return (run if isinstance(run, Run) else load_run(run)).evaluate(_changes(conditions))

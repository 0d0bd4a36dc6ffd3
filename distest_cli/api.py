"""The functions for notebooks. Keys are those of the command line; dotted ones become dicts."""

import warnings
from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from distest_cli.base.errors import DistestWarning, InputError
from distest_cli.base.schema import build, convert, flatten, merge
from distest_cli.base.settings import ColumnsFormat, Layout, Seed
from distest_cli.commands.presets import composed
from distest_cli.deploy.outputs import as_frame
from distest_cli.deploy.streams import Conversion, encoding, estimation
from distest_cli.runs.identity import finished_run
from distest_cli.runs.run import Run
from distest_cli.runs.train import Plan, train_run
from distest_cli.sources.inputs import Inputs, settings_of, without_function
from distest_cli.tables.files import Frame, Table, table_files

__all__ = ["Run", "encode", "estimate", "evaluate", "load_run", "train"]

Place = str | PathLike[str]
Tables: TypeAlias = pd.DataFrame | Place | list[pd.DataFrame | Place] | Mapping[str, pd.DataFrame]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return fspath(value) if isinstance(value, PathLike) else value


def _changes(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _plain(value) for key, value in flatten(keys).items()}


def _tables(given: Any, key: str) -> list[Table]:
    """Return files and DataFrames as tables. The keys of a dict serve as file stems."""
    if not isinstance(given, Mapping):
        items = given if isinstance(given, list | tuple) else [given]
        given = {f"DataFrame{i if len(items) > 1 else ''}": x for i, x in enumerate(items, 1)}
    tables: list[Table] = []
    for name, item in given.items():
        if not isinstance(item, pd.DataFrame | str | PathLike):
            raise InputError(f"{key} must be DataFrames or paths, got {type(item).__name__}")
        framed = isinstance(item, pd.DataFrame)
        tables += [Frame(str(name), item)] if framed else table_files([fspath(item)], key)
    if not tables:
        raise InputError(f"{key} is required")
    return tables


def _with_frames(keys: dict[str, Any]) -> tuple[dict[str, Any], list[Table] | None]:
    """Return dotted keys and, if ``data.path`` holds DataFrames, the tables that it names."""
    keys = dict(keys)
    if isinstance(keys.get("data"), pd.DataFrame):
        keys["data.path"] = keys.pop("data")
    if isinstance(data := keys.get("data"), Mapping) and "path" in data:
        keys["data"] = dict(data)
        keys["data.path"] = keys["data"].pop("path")
    given = keys.get("data.path")
    items = given if isinstance(given, list | tuple) else [given]
    if not any(isinstance(item, pd.DataFrame | Mapping) for item in items):
        return _changes(keys), None
    tables = _tables(given, "data.path")
    return _changes(keys | {"data.path": list(map(str, tables))}), tables


def _warn(lines: Iterable[str], depth: int = 3) -> None:
    for line in lines:
        warnings.warn(line, DistestWarning, stacklevel=depth)


def _opened(run: Run | Place) -> Run:
    return run if isinstance(run, Run) else load_run(run)


def train(scenario: str | None = None, **keys: Any) -> Run:
    """Train, evaluate and store a design, as in ``train("snr4db", eval={"sensors": [50]})``.

    ``data={"path": frame, ...}`` trains from a DataFrame, or from a list or dict of them.
    ``sensor=read`` trains for the sensors that a function ``read(theta, rng)`` simulates.
    """
    changes, tables = _with_frames(keys)
    changes, function = without_function(changes)
    settings = settings_of(merge(composed("train", scenario), changes))
    inputs = Inputs.named_by(settings, tables, function)
    run = Run.load(finished_run(settings, inputs) or train_run(Plan.checked(settings, inputs)))
    _warn(run.manifest.get("warnings", ()))
    return run


def load_run(path: Place, device: str = "cpu") -> Run:
    """Open a run folder, checking its hashes. Nothing in the folder is executed."""
    return Run.load(Path(path), device)


def evaluate(run: Run | Place, **conditions: Any) -> pd.DataFrame:
    """Return ``method, sensors, mse, stderr`` under other conditions, such as ``snr_db=0``.

    ``data={"path": table}`` scores the design on another file or DataFrame. A user's
    function is run only if it is given again as ``sensor``.
    """
    assessed = _opened(run).assess(*_with_frames(conditions))
    _warn(assessed.warnings)
    return assessed.tables["metrics"]


def _frame(conversion: Conversion, given: Tables) -> pd.DataFrame:
    frame = as_frame(conversion, given if isinstance(given, pd.DataFrame) else None)
    _warn(conversion.warnings, depth=4)
    return frame


def _kept(keep: Iterable[str] | str) -> list[str]:
    return convert(list[str], _plain(keep), "keep")


def encode(
    run: Run | Place,
    readings: Tables,
    *,
    keep: Iterable[str] | str = (),
    seed: int = 0,
    data: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return a column of messages for each sensor, with NA where its reading is missing."""
    form, tables = build(Layout, _changes(data or {}), "data"), _tables(readings, "readings")
    seed = convert(Seed, _plain(seed), "seed")
    return _frame(encoding(_opened(run), tables, form, _kept(keep), seed), readings)


def estimate(
    run: Run | Place,
    messages: Tables,
    *,
    keep: Iterable[str] | str = (),
    fusion: Literal["posterior", "network"] | None = None,
    data: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return ``estimate``, ``std`` and ``sensors`` for each row of messages."""
    form = Layout(**vars(build(ColumnsFormat, _changes(data or {}), "data")))
    fusion = convert(Literal["posterior", "network"] | None, fusion, "fusion")
    tables = _tables(messages, "messages")
    return _frame(estimation(_opened(run), tables, form, _kept(keep), fusion), messages)

"""The functions for notebooks. Keys are those of the command line; dotted ones become dicts."""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch

from distest_cli.base.devices import pick_device
from distest_cli.base.errors import InputError, warn
from distest_cli.base.progress import transcript
from distest_cli.base.resolve import FRAME
from distest_cli.base.schema import build, convert, flatten, merge
from distest_cli.base.settings import ColumnsFormat, FusionName, Layout, Metric, Seed, Settings
from distest_cli.commands.presets import composed
from distest_cli.comparison.table import Comparison
from distest_cli.comparison.text import write_comparison
from distest_cli.deploy.export import export_c
from distest_cli.deploy.streams import Conversion, as_frame, encoding, estimation
from distest_cli.problems.trained import Trained
from distest_cli.runs.identity import finished_run
from distest_cli.runs.model import Model, Plan, train_run
from distest_cli.runs.run import Run
from distest_cli.sources.inputs import Inputs, settings_of, without_code
from distest_cli.tables.files import Frame, Table, table_files

Scenario: TypeAlias = str | pd.DataFrame | None
Class: TypeAlias = type | str | None
Place = str | PathLike[str]
Tables: TypeAlias = pd.DataFrame | Place | list[pd.DataFrame | Place] | Mapping[str, pd.DataFrame]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return fspath(value) if isinstance(value, PathLike) else value


def _changes(keys: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in (flat := flatten(keys)).items():
        if isinstance(value, pd.DataFrame):
            raise InputError(f"{key} cannot be a DataFrame; only data.path and quantizer can")
    return {key: _plain(value) for key, value in flat.items()}


def _tables(given: Any, key: str) -> list[Table]:
    """Return files and DataFrames as tables. The keys of a dict serve as file stems."""
    if not isinstance(given, Mapping):
        items = given if isinstance(given, list | tuple) else [given]
        given = {f"DataFrame{i if len(items) > 1 else ''}": x for i, x in enumerate(items, 1)}
    tables: list[Table] = []
    for name, item in given.items():
        if not isinstance(item, pd.DataFrame | str | PathLike):
            raise InputError(f"{key} must be DataFrames or paths, got {type(item).__name__}")
        if isinstance(item, pd.DataFrame):  # a run may read it again after the user has added to it
            tables.append(Frame(str(name), item.copy(deep=False)))
        else:
            tables += table_files([fspath(item)], key)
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


def _opened(run: Trained | Place, design: Class = None) -> Trained:
    return (run if isinstance(run, Trained) else load_run(run)).with_design(design)


def _posed(scenario: Scenario, keys: dict[str, Any]) -> tuple[Settings, Inputs]:
    if isinstance(scenario, pd.DataFrame):
        data = keys.get("data", {})
        if not isinstance(data, Mapping) or "path" in data or "data.path" in keys:
            raise InputError("the table is given twice: as the first argument, and as data.path")
        scenario, keys = None, keys | {"data.path": scenario}
    if not isinstance(scenario, str | None):
        raise InputError(
            f"the first argument must be a preset's name or a DataFrame, got "
            f'{type(scenario).__name__}; give a file as data={{"path": ...}}'
        )
    quantizer = None
    if isinstance(keys.get("quantizer"), pd.DataFrame):
        quantizer, keys = Frame("quantizer", keys["quantizer"]), keys | {"quantizer": FRAME}
    changes, tables = _with_frames(keys)
    changes, passed = without_code(changes)
    settings = settings_of(merge(composed("train", scenario), changes), quantizer)
    return settings, Inputs.named_by(settings, tables, passed, quantizer)


@torch.inference_mode(False)
def fit(scenario: Scenario = None, **keys: Any) -> Model:
    """Return the design that ``train`` would give, without scoring it or writing a file.

    >>> from distest_cli import fit
    >>> model = fit(k=3, groups=3, knowledge="model")  # three noiseless bits make eight cells
    >>> estimate, std = model.fusion_centre().update([1, 0, 0])
    >>> round(estimate, 3), round(std, 3)
    (0.875, 0.072)
    """
    plan = Plan.checked(*_posed(scenario, keys))
    warn(plan.problem.notices)
    with transcript(echo=True):
        return Model(plan, pick_device(plan.problem.settings.wanted_device))


@torch.inference_mode(False)
def train(scenario: Scenario = None, **keys: Any) -> Run:
    """Train, evaluate and store a design, as in ``train("snr4db", eval={"sensors": [50]})``.

    ``data={"path": frame, ...}`` trains from a DataFrame, or from a list or dict of them.
    One DataFrame may also be the first argument, in place of a preset's name.
    ``sensor=read`` trains for the sensors that a function ``read(theta, rng)`` simulates, and
    ``design=Threshold`` trains a class of your own.

    >>> from distest_cli import train
    >>> run = train(k=3, groups=3, eval={"sensors": [3]}, out="design")
    >>> list(run.metrics)
    ['method', 'sensors', 'mse', 'stderr']
    """
    settings, inputs = _posed(scenario, keys)
    if not (folder := finished_run(settings, inputs)):
        folder = train_run(Plan.checked(settings, inputs), pick_device(settings.wanted_device))
    run = Run.load(folder)
    warn(run.manifest.get("warnings", ()))
    return run.with_inputs(inputs)


def load_run(path: Place, device: str = "cpu", *, design: Class = None) -> Run:
    """Open a run folder, checking its hashes. Nothing in the folder is executed.

    A run of your own design needs its class again, as ``design``, before it can be used.

    >>> from distest_cli import fit, load_run
    >>> _ = fit(k=3, groups=3, eval={"sensors": [3]}).save("design")
    >>> load_run("design").settings.k_f
    3
    """
    return Run.load(Path(path), device).with_design(design)


def evaluate(run: Trained | Place, **conditions: Any) -> pd.DataFrame:
    """Return ``method, sensors, mse, stderr`` under other conditions, such as ``snr_db=0``.

    ``data={"path": table}`` scores the design on another file or DataFrame. A user's
    function or class is run only if it is given again, as ``sensor`` or ``design``.

    >>> from distest_cli import evaluate, fit
    >>> model = fit(k=3, groups=3, knowledge="model")
    >>> rows = evaluate(model, eval={"sensors": [3]}).set_index("method")
    >>> round(1 / float(rows.mse["posterior"]))  # cells that are 1/4 wide
    192
    """
    assessed = _opened(run).assess(*_with_frames(conditions))
    warn(assessed.warnings)
    return assessed.tables["metrics"]


def compare(
    runs: Run | Place | Iterable[Run | Place],
    output: Place | None = None,
    *,
    x: str | None = None,
    methods: Iterable[str] | str | None = None,
    labels: Iterable[str] | str | None = None,
    metric: Metric | None = None,
) -> pd.DataFrame:
    """Return the errors of run and sweep folders side by side, as means and spreads over seeds.

    With an ``output`` folder, it also writes the table as CSV, Markdown and LaTeX, and a plot.

    >>> from distest_cli import compare, train
    >>> runs = [train(k=3, groups=g, knowledge="model", eval={"sensors": [3]}) for g in (2, 3)]
    >>> compare(runs, methods="design")[["groups", "sensors", "bits", "method", "seeds"]]
       groups  sensors  bits     method  seeds
    0       2        3     1  posterior      1
    1       3        3     1  posterior      1
    """
    given = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]
    if wrong := [run for run in given if not isinstance(run, Run | str | PathLike)]:
        hint = "; its save() returns a run" if isinstance(wrong[0], Model) else ""
        raise InputError(f"runs must be runs or their folders, got {type(wrong[0]).__name__}{hint}")
    folders = [run.path if isinstance(run, Run) else Path(run).expanduser() for run in given]
    methods, labels = (
        convert(list[str] | None, x if isinstance(x, str | None) else list(x), key)
        for key, x in (("methods", methods), ("labels", labels))
    )
    x, metric = convert(str | None, x, "x"), convert(Metric | None, metric, "metric")
    made = Comparison.read(folders, x, methods, labels, metric)
    if output is not None:
        warn(write_comparison(made, Path(output).expanduser()))
    warn(made.warnings)
    return made.table


def export(run: Trained | Place, output: Place, *, fusion: FusionName | None = None) -> list[Path]:
    """Write the C of both ends into the folder ``output``, and return its files.

    >>> from distest_cli import export, fit
    >>> [file.name for file in export(fit(k=3, groups=3), "firmware")][:2]
    ['distest_sensor.h', 'distest_sensor.c']
    """
    folder = Path(output).expanduser()
    return [folder / name for name in export_c(_opened(run), folder, fusion).files]


def _frame(conversion: Conversion, given: Tables) -> pd.DataFrame:
    frame = as_frame(conversion, given if isinstance(given, pd.DataFrame) else None)
    warn(conversion.warnings, depth=4)
    return frame


def _kept(keep: Iterable[str] | str) -> list[str]:
    return convert(list[str], _plain(keep), "keep")


def encode(
    run: Trained | Place,
    readings: Tables,
    *,
    keep: Iterable[str] | str = (),
    seed: int | None = None,
    data: Mapping[str, Any] | None = None,
    design: Class = None,
) -> pd.DataFrame:
    """Return a column of messages for each sensor, with NA where its reading is missing.

    >>> import pandas as pd
    >>> from distest_cli import encode, fit
    >>> readings = pd.DataFrame({"a": [0.9, -0.1], "b": [0.9, -0.1], "c": [0.9, None]})
    >>> encode(fit(k=3, groups=3), readings)
       a  b     c
    0  1  0     0
    1  0  1  <NA>
    """
    form, tables = build(Layout, _changes(data or {}), "data"), _tables(readings, "readings")
    seed = convert(Seed | None, _plain(seed), "seed")
    return _frame(encoding(_opened(run, design), tables, form, _kept(keep), seed), readings)


def estimate(
    run: Trained | Place,
    messages: Tables,
    *,
    keep: Iterable[str] | str = (),
    fusion: FusionName | None = None,
    details: bool = False,
    data: Mapping[str, Any] | None = None,
    design: Class = None,
) -> pd.DataFrame:
    """Return ``estimate``, ``std`` and ``sensors`` for each row of messages.

    With ``details``, it adds ``reading_NAME`` and ``suspect_NAME`` for each sensor.

    >>> import pandas as pd
    >>> from distest_cli import estimate, fit
    >>> messages = pd.DataFrame({"a": [1, 0], "b": [0, 1], "c": [0, None]})
    >>> estimate(fit(k=3, groups=3, knowledge="model"), messages).round(3)
       estimate    std  sensors
    0     0.875  0.072        3
    1    -0.250  0.144        2
    """
    form = Layout(**vars(build(ColumnsFormat, _changes(data or {}), "data")))
    tables = _tables(messages, "messages")
    asked = _kept(keep), fusion, convert(bool, _plain(details), "details")
    return _frame(estimation(_opened(run, design), tables, form, *asked), messages)

"""From arguments to the plain config of each job, in Hydra's grammar."""

import itertools
import json
import math
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Glob, RangeSweep
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from omegaconf import MISSING, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from distest_cli.base.errors import InputError, typed
from distest_cli.base.files import read_yaml
from distest_cli.base.progress import say_once
from distest_cli.base.resources import defaults, presets
from distest_cli.base.schema import build, flatten, merge
from distest_cli.base.settings import MAX_JOBS
from distest_cli.commands.arguments import (
    WORD_OR_PATH_KEYS,
    Arguments,
    is_text,
    key_of,
    split_items,
    text_value,
)
from distest_cli.commands.presets import Config, Preset, preset, with_hydra

T = TypeVar("T")


@dataclass(frozen=True)
class Jobs:
    """The jobs that a command line asks for.

    ``points`` holds (swept values, config) for each job. Without a sweep there is just one.
    """

    points: list[tuple[Config, Config]]
    multirun: bool
    preset: Preset


def _parser() -> OverridesParser:
    """Return Hydra's parser, but for its sort of a range, which can give other numbers."""
    functions = create_functions()
    sort = functions.functions["sort"]

    def listed(value: Any) -> Any:
        if not isinstance(value, RangeSweep):
            return value
        numbers = itertools.islice(value.range(), MAX_JOBS + 1)
        return ChoiceSweep(tags=value.tags, list=list(numbers))

    functions.functions["sort"] = lambda *values, **keys: sort(
        *map(listed, values), **{key: listed(value) for key, value in keys.items()}
    )
    return OverridesParser(functions)


def _values(key: str, text: str, multirun: bool, arguments: Arguments) -> list[Any]:
    """Return the one value of a key or, in a sweep, all of them."""
    if is_text(key, text):
        swept = multirun and (key.startswith("data.") or key in WORD_OR_PATH_KEYS)
        return [text_value(key, item) for item in (split_items(text) if swept else [text])]
    parser = _parser()
    try:
        [override] = parser.parse_overrides([f"key={text}"])
        if not override.is_sweep_override():
            return [override.value()]
        if not multirun:
            raise InputError(
                f"{key}={text} has several values; add -m to sweep, or write "
                + typed(key, f"[{text}]")
            )
        if override.is_interval_sweep():
            raise InputError(
                f"{key}={text} cannot be listed; use '{key}=range(…)', or hydra/sweeper=optuna"
            )
        if isinstance(pattern := override.value(), Glob):
            if key != "scenario":
                raise InputError(f"glob() picks presets, so it goes with +scenario, not {key}")
            if not (names := pattern.filter(sorted(presets(arguments.config_dir)))):
                raise InputError(f"no preset fits {text}; distest list names them")
            return names
        items = itertools.islice(override.sweep_string_iterator(), MAX_JOBS + 1)
        return [parser.parse_overrides([f"key={item}"])[0].value() for item in items]
    except (HydraException, AssertionError, ValueError) as error:
        raise InputError(f'cannot read the value of {key}: "{text}"') from error


def _override_dirname(arguments: Arguments, job: Config) -> str:
    form = job["config"]["override_dirname"]
    excluded = [key.lstrip("+") for key in form["exclude_keys"]]
    words = (
        f"{key}{form['kv_sep']}{text}"
        for key, text in arguments.keys.items()
        if key not in excluded and key.removesuffix(".kind") not in excluded
    )
    return form["item_sep"].join(sorted(words)).replace("${", "{")


def _resolved(value: Any, config: Config, arguments: Arguments, base: Preset) -> Any:
    """Fill in interpolations from a job's config, and from Hydra's as ${hydra.x} or ${hydra:x}."""
    if "${" not in repr(value):
        return value
    hydra = with_hydra(arguments.command, base).hydra
    job = hydra["job"] | {"override_dirname": _override_dirname(arguments, hydra["job"])}
    choices = hydra["runtime"]["choices"] | {"scenario": ",".join(base.scenarios) or MISSING}
    runtime = hydra["runtime"] | {"cwd": os.getcwd(), "choices": choices}
    whole = config | {"hydra": hydra | {"job": job, "runtime": runtime}, "wanted": value}
    # Hydra's own resolver would give None for whatever it lacks.
    node = OmegaConf.create(json.loads(json.dumps(whole).replace("${hydra:", "${hydra.")))
    setup_globals()  # Hydra's other resolvers, such as ${now:...}
    try:
        found = node.wanted
        return OmegaConf.to_container(found, resolve=True) if OmegaConf.is_config(found) else found
    except OmegaConfBaseException as error:
        raise InputError(str(error).splitlines()[0]) from error


def launcher_settings(arguments: Arguments, jobs: Jobs) -> Config:
    """Return the launcher's settings that name a key of the jobs, with that key's value."""
    launcher = with_hydra(arguments.command, jobs.preset).hydra["launcher"]
    named = {key: x for key, x in launcher.items() if re.search(r"\$\{(?!hydra\.|\.)", repr(x))}
    first, *others = (_resolved(named, x, arguments, jobs.preset) for _, x in jobs.points)
    for key in named:
        if any(other[key] != first[key] for other in others):
            raise InputError(
                f"hydra.launcher.{key} differs between the jobs, which share one launcher; give "
                "it one value"
            )
    return first


def _hydra_folder(arguments: Arguments, base: Preset, config: Config, multirun: bool) -> str | None:
    """Return the folder that hydra.run.dir or hydra.sweep.dir names, unless ``out`` comes first."""
    used, other = ("sweep", "run") if multirun else ("run", "sweep")
    typed = arguments.folders.get(used)
    if typed and "out" in arguments.keys:
        raise InputError(f"out and hydra.{used}.dir both name the folder; give one of them")
    if other in arguments.folders and not typed:
        raise InputError(f"hydra.{other}.dir is not for this kind of run; use hydra.{used}.dir")
    folder = typed or ("out" not in arguments.keys and base.hydra.get(used, {}).get("dir"))
    return str(_resolved(folder, config, arguments, base)) if folder else None


def _config(arguments: Arguments, base: Preset, values: Config, multirun: bool) -> Config:
    kept = {
        key: value
        for key, value in flatten(base.keys).items()
        if not any(f"{key}.".startswith(f"{gone}.") for gone in arguments.dropped)
    }
    text = {key: value for key, value in values.items() if is_text(key, str(value))}
    plain = {key: value for key, value in values.items() if key not in text}
    config = merge(merge(defaults(arguments.command), kept), plain)
    config = _resolved(config, config, arguments, base)
    if folder := _hydra_folder(arguments, base, config, multirun):
        text["out"] = folder
    return merge(config, text)


def _preset(arguments: Arguments, scenario: Any) -> Preset:
    names = [] if scenario is None else scenario if isinstance(scenario, list) else [scenario]
    files = [name for name in map(str, names) if name.endswith(".yaml")]
    named = tuple(name for name in map(str, names) if name not in files)
    base = preset(arguments.command, named, arguments.config_dir, tuple(arguments.hydra))
    for file in files:
        if not isinstance(keys := read_yaml(Path(file).expanduser()), dict):
            raise InputError(f"{file} must hold keys and their values")
        base = replace(base, keys=merge(base.keys, keys))
    return base


def texts_of(arguments: Arguments, base: Preset, multirun: bool) -> dict[str, str]:
    """Return each key's text. As in Hydra, the command line wins over a preset's sweep."""
    if base.params and not multirun:
        say_once("hydra.sweeper.params is for sweeps, so it is not used; add -m to sweep")
    texts = {
        key_of(arguments.command, key.lstrip("+"), text): text
        for key, text in base.params.items()
        if multirun
    }
    if "scenario" in texts:
        raise InputError("hydra.sweeper.params cannot sweep presets; write -m +scenario=a,b")
    texts = {key: text for key, text in texts.items() if key not in arguments.dropped}
    return texts | {key: text for key, text in arguments.keys.items() if key != "scenario"}


def _options(arguments: Arguments, base: Preset, multirun: bool) -> dict[str, list[Any]]:
    texts = texts_of(arguments, base, multirun)
    return {key: _values(key, text, multirun, arguments) for key, text in texts.items()}


def presets_of(arguments: Arguments, multirun: bool) -> tuple[list[Any], list[Preset]]:
    """Return each value of +scenario, and what it composes."""
    scenarios = _values("scenario", arguments.keys.get("scenario", "null"), multirun, arguments)
    return scenarios, [_preset(arguments, scenario) for scenario in scenarios]


def jobs_of(arguments: Arguments) -> Jobs:
    multirun = arguments.multirun or any(
        w.upper().endswith("MODE=MULTIRUN") for w in arguments.hydra
    )
    scenarios, bases = presets_of(arguments, multirun)
    multirun, first = multirun or bases[0].sweeps, bases[0]
    launchers = (with_hydra(arguments.command, base).hydra["launcher"] for base in bases)
    if bases[1:] and len(set(map(repr, launchers))) > 1:
        raise InputError("the presets of one sweep name different launchers; sweep them apart")
    grids = [
        {"scenario": [scenario]} | _options(arguments, base, multirun)
        for scenario, base in zip(scenarios, bases, strict=True)
    ]
    if not 1 <= sum(math.prod(map(len, grid.values())) for grid in grids) <= MAX_JOBS:
        raise InputError(
            f"a sweep must have from 1 to {MAX_JOBS:,} runs; split it, or check its ranges"
        )
    varied = {key for grid in grids for key, values in grid.items() if len(values) > 1}
    varied |= {"scenario"} if len(scenarios) > 1 else set()
    order = dict.fromkeys([*arguments.keys, *itertools.chain(*grids)])
    swept, points = [key for key in order if key in varied], []
    for grid, base in zip(grids, bases, strict=True):
        for row in itertools.product(*grid.values()):
            values = dict(zip(grid, row, strict=True))
            keys = {key: value for key, value in values.items() if key != "scenario"}
            config = _config(arguments, base, keys, multirun)
            shown = flatten(config) | values
            points.append(({key: shown.get(key) for key in swept}, config))
    if "scenario" in swept[1:]:  # the last key typed changes fastest
        seen = {key: [repr(values[key]) for values, _ in points] for key in swept}
        before = swept[: swept.index("scenario")]
        points.sort(key=lambda point: [seen[key].index(repr(point[0][key])) for key in before])
    return Jobs(points, multirun, first)


def single(arguments: Arguments) -> Jobs:
    """Return the one job of a command that does not sweep."""
    jobs = jobs_of(arguments)
    if jobs.multirun:
        raise InputError(f"distest {arguments.command} cannot sweep; only train and evaluate can")
    return jobs


def options(schema: type[T], arguments: Arguments) -> T:
    return build(schema, single(arguments).points[0][1])

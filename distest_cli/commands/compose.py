"""From arguments to the plain config of each job, in Hydra's grammar."""

import itertools
import math
import os
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from distest_cli.base.errors import InputError, typed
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
from distest_cli.commands.presets import ONE_SWEEPER, Config, Preset, preset, with_hydra

T = TypeVar("T")


@dataclass(frozen=True)
class Jobs:
    """The jobs that a command line asks for.

    ``points`` holds (swept values, config) for each job. Without a sweep there is just one.
    """

    points: list[tuple[Config, Config]]
    multirun: bool
    preset: Preset


def _values(key: str, text: str, multirun: bool, arguments: Arguments) -> list[Any]:
    """Return the one value of a key or, in a sweep, all of them."""
    if is_text(key, text):
        swept = multirun and (key.startswith("data.") or key in WORD_OR_PATH_KEYS)
        return [text_value(key, item) for item in (split_items(text) if swept else [text])]
    parser = OverridesParser.create()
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
                f"{key}={text} cannot be listed, and {ONE_SWEEPER}; use '{key}=range(…)'"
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


def _resolved(config: Config, arguments: Arguments, base: Preset) -> Config:
    """Fill in the interpolations, which may name Hydra's job as ${hydra.x} or ${hydra:x}."""
    if "${" not in repr(config):
        return config
    words = ",".join(sorted(f"{key}={text}" for key, text in arguments.keys.items()))
    job = {
        "name": base.hydra.get("job", {}).get("name", "distest"),
        "override_dirname": words.replace("${", "{"),
    }
    hydra = {"job": job, "runtime": base.hydra.get("runtime", {}) | {"cwd": os.getcwd()}}
    setup_globals()  # Hydra's resolvers, such as ${now:...}
    holder = HydraConfig.instance()
    outer = holder.cfg
    try:
        holder.cfg = whole = cast(Any, OmegaConf.create(config | {"hydra": hydra}))
        plain = cast(Config, OmegaConf.to_container(whole, resolve=True))
        return {key: plain[key] for key in config}
    except OmegaConfBaseException as error:
        raise InputError(str(error).splitlines()[0]) from error
    finally:
        holder.cfg = outer


def _hydra_folder(arguments: Arguments, base: Preset, config: Config, multirun: bool) -> str | None:
    """Return the folder that hydra.run.dir or hydra.sweep.dir names, unless ``out`` comes first."""
    used, other = ("sweep", "run") if multirun else ("run", "sweep")
    typed = arguments.folders.get(used)
    if typed and "out" in arguments.keys:
        raise InputError(f"out and hydra.{used}.dir both name the folder; give one of them")
    if other in arguments.folders and not typed:
        raise InputError(f"hydra.{other}.dir is not for this kind of run; use hydra.{used}.dir")
    folder = typed or ("out" not in arguments.keys and base.hydra.get(used, {}).get("dir"))
    return str(_resolved(config | {"out": folder}, arguments, base)["out"]) if folder else None


def _config(arguments: Arguments, base: Preset, values: Config, multirun: bool) -> Config:
    kept = {
        key: value
        for key, value in flatten(base.keys).items()
        if not any(f"{key}.".startswith(f"{gone}.") for gone in arguments.dropped)
    }
    text = {key: value for key, value in values.items() if is_text(key, str(value))}
    plain = {key: value for key, value in values.items() if key not in text}
    config = _resolved(merge(merge(defaults(arguments.command), kept), plain), arguments, base)
    if folder := _hydra_folder(arguments, base, config, multirun):
        text["out"] = folder
    return merge(config, text)


def _preset(arguments: Arguments, scenario: Any) -> Preset:
    names = [] if scenario is None else scenario if isinstance(scenario, list) else [scenario]
    words = tuple(arguments.hydra)
    return preset(arguments.command, tuple(map(str, names)), arguments.config_dir, words)


def _options(arguments: Arguments, base: Preset, multirun: bool) -> dict[str, list[Any]]:
    """Return the options of each key. As in Hydra, the command line wins over a preset's sweep."""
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
    texts |= {key: text for key, text in arguments.keys.items() if key != "scenario"}
    return {key: _values(key, text, multirun, arguments) for key, text in texts.items()}


def jobs_of(arguments: Arguments) -> Jobs:
    multirun = arguments.multirun or any(
        w.upper().endswith("MODE=MULTIRUN") for w in arguments.hydra
    )
    scenarios = _values("scenario", arguments.keys.get("scenario", "null"), multirun, arguments)
    bases = [_preset(arguments, scenario) for scenario in scenarios]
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


def single(arguments: Arguments) -> tuple[Config, Preset]:
    """Return the config of a command that does not sweep, and Hydra's settings."""
    jobs = jobs_of(arguments)
    if jobs.multirun:
        raise InputError(f"distest {arguments.command} cannot sweep; only train can")
    return jobs.points[0][1], jobs.preset


def options(schema: type[T], arguments: Arguments) -> T:
    return build(schema, single(arguments)[0])

"""From arguments to plain, resolved config data, through Hydra."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.resources import CONF, defaults
from distest_cli.base.schema import build, merge
from distest_cli.base.settings import MAX_JOBS
from distest_cli.commands.arguments import (
    WORD_OR_PATH_KEYS,
    Arguments,
    is_text,
    split_items,
    text_value,
)

T = TypeVar("T")
Config = dict[str, Any]


@contextmanager
def hydra_session(problem: str) -> Iterator[None]:
    """Make conf/ Hydra's config folder, and report Hydra's errors in one line."""
    outer = GlobalHydra.instance().hydra  # a user's own Hydra app may be calling us
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise InputError(f"{problem}: {str(error).strip().splitlines()[0]}") from error
    finally:
        GlobalHydra.instance().hydra = outer


def quoted(text: str) -> str:
    """Return text as one value of Hydra's grammar, with no interpolation."""
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def presets(config_dir: Path | None = None) -> dict[str, Path]:
    folders = [folder / "scenario" for folder in (config_dir, CONF) if folder]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


@cache
def composed(command: str, scenario: str | None = None, config_dir: Path | None = None) -> Config:
    """Return a command's defaults under a preset."""
    if scenario is None:
        return defaults(command)
    known = presets(config_dir)
    if scenario not in known:
        raise InputError(f'unknown scenario "{scenario}"{suggest(scenario, known)}')
    words = [f"+scenario={quoted(scenario)}"]
    if config_dir:
        words.append(f"hydra.searchpath=[{quoted(f'file://{config_dir}')}]")
    with hydra_session(str(known[scenario])):
        config = cast(Config, OmegaConf.to_container(compose(command, words)))
    # A preset without the @package line lands under its group's name.
    nested = config.pop("scenario", {})
    try:
        return merge(merge(defaults(command), config), nested)
    except InputError as error:
        raise InputError(f"{known[scenario]}: {error}") from error


def _values(key: str, text: str, multirun: bool) -> list[Any]:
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
            raise InputError(f"{key}={text} has several values; add -m to sweep, or write a [list]")
        items = itertools.islice(override.sweep_string_iterator(), MAX_JOBS + 1)
        return [parser.parse_overrides([f"key={item}"])[0].value() for item in items]
    except (HydraException, AssertionError, ValueError) as error:
        raise InputError(f'cannot read the value of {key}: "{text}"') from error


def _config(arguments: Arguments, values: Config) -> Config:
    values = dict(values)
    scenario = values.pop("scenario", None)
    base = composed(arguments.command, scenario and str(scenario), arguments.config_dir)
    text = {key: values.pop(key) for key in list(values) if is_text(key, str(values[key]))}
    config = merge(base, values)
    if "${" in repr(config):
        try:
            config = cast(Config, OmegaConf.to_container(OmegaConf.create(config), resolve=True))
        except OmegaConfBaseException as error:
            raise InputError(str(error).splitlines()[0]) from error
    return merge(config, text)


def points(arguments: Arguments) -> list[tuple[Config, Config]]:
    """Return (swept values, config) for each job; without -m there is just one."""
    options = {key: _values(key, text, arguments.multirun) for key, text in arguments.keys.items()}
    if not 1 <= math.prod(map(len, options.values())) <= MAX_JOBS:
        raise InputError(
            f"a sweep must have from 1 to {MAX_JOBS:,} runs; split it, or check its ranges"
        )
    swept = [key for key, values in options.items() if len(values) > 1]
    chosen = (dict(zip(options, row, strict=True)) for row in itertools.product(*options.values()))
    return [({key: values[key] for key in swept}, _config(arguments, values)) for values in chosen]


def options(schema: type[T], arguments: Arguments) -> T:
    """Return the checked keys of a command that does not sweep."""
    return build(schema, points(arguments)[0][1])

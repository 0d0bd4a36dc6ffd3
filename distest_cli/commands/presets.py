"""What Hydra composes for us: presets, and its own settings as they and the user give them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, cast

from hydra import compose, version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.resources import CONF, defaults, presets
from distest_cli.base.schema import flatten, merge

Config = dict[str, Any]
ROOT = "distest_root"
ONE_SWEEPER = "only Hydra's basic and optuna sweepers are supported"
OPTUNA = ".OptunaSweeper"
# The settings of that sweeper which are followed.
TUNING = tuple(f"sweeper.{x}" for x in ("sampler.", "n_trials", "n_jobs", "max_failure_rate"))
SUBMITIT_LAUNCHERS = ("slurm", "submitit_slurm", "submitit_local")
# Hydra's settings that are followed, or that are its own business.
FOLLOWED = (
    "launcher.",
    "sweeper.params",
    "mode",
    "run.dir",
    "sweep.dir",
    "job.name",
    "job.override_dirname",
    "job.config.",
    "job_logging",
    "hydra_logging",
    "verbose",
    "overrides.",
    "runtime.",
)


@contextmanager
def hydra_session(problem: str, config_dir: Path | None = None) -> Iterator[None]:
    """Let Hydra search the user's folder and then conf/, and report its errors in one line."""
    outer = GlobalHydra.instance().hydra  # a user's own Hydra app may be calling us
    GlobalHydra.instance().clear()
    try:
        version.setbase("1.3")
        path = create_config_search_path(str(CONF))
        if config_dir:
            path.prepend("user", f"file://{config_dir}", SearchPathQuery(provider="main"))
        Hydra.create_main_hydra2("distest", path)
        yield
    except (HydraException, OmegaConfBaseException, YAMLError, RecursionError) as error:
        raise InputError(f"{problem}: {_reason(error)}") from error
    finally:
        GlobalHydra.instance().hydra = outer


def _reason(error: Exception) -> str:
    missing = getattr(error, "missing_cfg_file", None) or ""
    group, _, name = missing.rpartition("/")
    if group == "hydra/sweeper":
        return f"{missing} needs: pip install '.[tune]'" if name == "optuna" else ONE_SWEEPER
    if group == "hydra/launcher" and name in SUBMITIT_LAUNCHERS:
        return f"{missing} needs: pip install hydra-submitit-launcher"
    if group == "hydra/launcher":
        known = GlobalHydra.instance().config_loader().get_group_options(group)
        return f'unknown launcher "{name}"{suggest(name, known)}'
    if isinstance(error, RecursionError):
        return "its defaults list includes itself; to build on a preset, give yours another name"
    return (str(error).strip() or str(error.__cause__).strip()).splitlines()[0]


def quoted(text: str) -> str:
    """Return text as one value of Hydra's grammar, with no interpolation."""
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


def rooted(words: Sequence[str]) -> DictConfig:
    return compose(ROOT, list(words), return_hydra_config=True)


def _plain(config: DictConfig) -> Config:
    return cast(Config, OmegaConf.to_container(config, enum_to_str=True))


@dataclass(frozen=True)
class Preset:
    """A command's ``keys`` under some presets, Hydra's settings, and the words that gave them."""

    keys: Config
    hydra: Config = field(default_factory=dict)
    words: tuple[str, ...] = ()
    scenarios: tuple[str, ...] = ()

    @property
    def sweeps(self) -> bool:
        return self.hydra.get("mode") == "MULTIRUN"

    @property
    def tunes(self) -> bool:
        return self.hydra.get("sweeper", {}).get("_target_", "").endswith(OPTUNA)

    @property
    def params(self) -> dict[str, str]:
        params = flatten(self.hydra.get("sweeper", {}).get("params") or {})
        return {key: "null" if value is None else str(value) for key, value in params.items()}

    @property
    def names_launcher(self) -> bool:
        choices = self.hydra.get("runtime", {}).get("choices", {})
        return choices.get("hydra/launcher", "local") not in ("local", "basic")


def _check_followed(hydra: Config, where: str) -> None:
    tunes = Preset({}, hydra).tunes
    usual = flatten(_plain(rooted(["hydra/sweeper=optuna"] if tunes else []))["hydra"])
    for key, value in flatten(hydra).items():
        if value != usual.get(key) and not key.startswith(FOLLOWED + TUNING if tunes else FOLLOWED):
            reason = ONE_SWEEPER if key == "sweeper._target_" else f"hydra.{key} is not supported"
            raise InputError(f"{where}: {reason}")


@cache
def preset(
    command: str,
    scenarios: tuple[str, ...] = (),
    config_dir: Path | None = None,
    words: tuple[str, ...] = (),
) -> Preset:
    """Compose these presets in order, with the user's ``words`` for Hydra."""
    if not scenarios and not words:
        return Preset(defaults(command))
    known = presets(config_dir)
    for name in scenarios:
        if name not in known:
            raise InputError(f'unknown scenario "{name}"{suggest(name, known)}')
    where = ", ".join(str(known[name]) for name in scenarios) or "cannot set up Hydra"
    whole = ((f"+scenario=[{','.join(map(quoted, scenarios))}]",) if scenarios else ()) + words
    with hydra_session(where, config_dir):
        config = _plain(rooted(whole))
        hydra = config.pop("hydra")
        if config_dir or words:
            _check_followed(hydra, where)
    # A preset without the @package line lands under its group's name.
    nested = config.pop("scenario", {})
    if "hydra" in nested:
        raise InputError(f'{where}: its hydra keys need "# @package _global_" as the first line')
    try:
        return Preset(merge(merge(defaults(command), config), nested), hydra, whole, scenarios)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def with_hydra(command: str, given: Preset) -> Preset:
    """Return the preset with Hydra's settings, which are not composed until someone needs them."""
    return given if given.words else preset(command, (), None, ("hydra/launcher=local",))


def composed(command: str, scenario: str | None = None) -> Config:
    """Return a command's defaults under a built-in preset."""
    return preset(command, () if scenario is None else (scenario,)).keys

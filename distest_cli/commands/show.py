"""--cfg: print a command's config, and run nothing."""

from dataclasses import asdict
from typing import Any

import yaml

from distest_cli.base.errors import InputError, suggest
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import jobs_of
from distest_cli.commands.presets import with_hydra
from distest_cli.sources.inputs import settings_of

HYDRA_KEYS = ("mode", "run", "sweep", "launcher", "sweeper")  # those that can be set


def _part(config: Any, package: str | None) -> Any:
    for name in package.split(".") if package and package != "_global_" else ():
        known = config if isinstance(config, dict) else {}
        if name not in known:
            raise InputError(f'the config has no part "{package}"{suggest(name, known)}')
        config = known[name]
    return config


def main(arguments: Arguments) -> None:
    jobs, trains = jobs_of(arguments), arguments.command == "train"
    configs = [asdict(settings_of(config)) if trains else config for _, config in jobs.points]
    if arguments.show != "job":
        settings = with_hydra(arguments.command, jobs.preset).hydra
        hydra = {"hydra": {key: settings[key] for key in HYDRA_KEYS}}
        configs = [hydra] if arguments.show == "hydra" else [hydra | each for each in configs]
    parts = (_part(config, arguments.package) for config in configs)
    print(yaml.safe_dump_all(parts, sort_keys=False, allow_unicode=True), end="")

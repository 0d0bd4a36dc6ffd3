"""Shell completion, asked for as in Hydra: --shell-completion install=bash."""

import itertools
import os
import shlex
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from distest_cli.base.errors import InputError
from distest_cli.base.resources import EXPERIMENTS, presets
from distest_cli.base.settings import ADDITIVE, AUTO, PATH_LOSS, TRAINED_QUANTIZERS, Settings
from distest_cli.commands.arguments import FLAGS, LAUNCHING, key_of, known_keys

QUERY = "distest --shell-completion query="
ZSH = f"""(( $+functions[compdef] )) || {{ autoload -Uz compinit && compinit }}
_distest() {{
  local -a found=(${{(f)"$(COMP_LINE="${{words[1,CURRENT-1]}} $PREFIX" {QUERY}zsh)"}})
  compadd -S '' -- ${{(M)found:#*=}}
  compadd -- ${{found:#*=}}
  (( $#found )) || {{ compset -P '*='; _files }}
}}
compdef _distest distest"""
SCRIPTS = {
    "install=bash": f"complete -o nospace -o default -C '{QUERY}bash' distest",
    "install=zsh": ZSH,
    "install=fish": f"complete -c distest -a '(env COMP_LINE=(commandline -cp) {QUERY}fish)'",
    "uninstall=bash": "complete -r distest",
    "uninstall=zsh": "compdef -d distest",
    "uninstall=fish": "complete -e -c distest",
}
WORDS = {
    "device": ("auto", "cpu", "cuda"),
    "quantizer": TRAINED_QUANTIZERS,
    "design.kind": (AUTO,),
    "sensor.kind": (ADDITIVE, PATH_LOSS),
    "hydra/launcher": ("local", "basic", "joblib", "submitit_local", "slurm"),
    "quick": ("true", "false"),
    "details": ("true", "false"),
    "prune": ("true", "false"),
}


def _words_of(hint: Any) -> list[str]:
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [word for part in get_args(hint) for word in _words_of(part)]


def _values(command: str, key: str, config_dir: Path | None) -> Iterable[str]:
    with suppress(InputError):
        key = key_of(command, key)
    if key == "scenario":
        return presets(config_dir)
    if key == "only":
        return ["paper", *(path.stem for path in EXPERIMENTS.glob("*.yaml"))]
    hint: Any = Settings
    for name in key.split("."):
        hint = get_type_hints(hint).get(name) if is_dataclass(hint) else None
    return WORDS.get(key) or _words_of(hint)


def candidates(line: str, commands: Iterable[str]) -> list[str]:
    """Return the whole words that could take the place of the line's last."""
    try:
        *before, last = shlex.split(line + "\0")[1:] or [""]
    except ValueError:  # inside quotation marks
        return []
    last, command = last.rstrip("\0"), next((w for w in before if w in commands), None)
    key, equals, value = last.partition("=")
    if not command:
        options = list(commands)
    elif before[-1] in ("--config-dir", "-cd"):
        options = []
    elif equals:
        folders = [b for a, b in itertools.pairwise(before) if a in ("--config-dir", "-cd")]
        head = last[: len(last) - len(value.lstrip("[").rpartition(",")[2])]
        folder = Path(folders[-1]).expanduser() if folders else None
        options = [head + word for word in _values(command, key.lstrip("+"), folder)]
    else:
        names = [name.removesuffix(".kind") for name in known_keys(command)]
        if command in LAUNCHING:
            names.append("hydra/launcher")
        sign = last[: len(last) - len(last.lstrip("+~"))]
        options = [*FLAGS, *(sign + name + ("=" if sign != "~" else "") for name in names)]
    return sorted(option for option in options if option.startswith(last))


def complete(request: str, commands: Iterable[str]) -> None:
    if request in SCRIPTS:
        print(SCRIPTS[request])
        return
    if not request.startswith("query="):
        raise InputError("--shell-completion needs install=bash, install=zsh or install=fish")
    line = os.environ.get("COMP_LINE", "")
    line = line[: int(os.environ.get("COMP_POINT") or len(line))]
    for word in candidates(line, commands):
        if request == "query=bash" and "=" in line.rpartition(" ")[2]:
            word = word.partition("=")[2]  # to bash, = ends a word
        print(word + (" " if request == "query=bash" and not word.endswith("=") else ""))

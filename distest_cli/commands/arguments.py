"""Sort the words of a command line, and read paths and column names as plain text.

Hydra's grammar rejects brackets, equals signs and most scripts, all of which occur in real
paths and headers. So those keys never reach it.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.resources import defaults
from distest_cli.base.schema import flatten, full_key

TEXT_KEYS = {
    "out",
    "run",
    "output",
    "results",
    "against",
    "cache",
    "beside",
    "x",
    "data.every",
    "data.sheet",
    "data.encoding",
}
LIST_KEYS = {
    "data.path",
    "data.readings",
    "data.missing",
    "data.truth",
    "data.join",
    "data.use",
    "data.angles",
    "data.sensor",
    "data.zone",
    "input",
    "keep",
    "only",
    "runs",
    "labels",
    "methods",
    "sensor",
    "design",
}
WORD_OR_PATH_KEYS = {"quantizer", "sensor.kind", "design.kind"}
FLAGS = ("--multirun", "--cfg", "--resolve", "--package", "--config-dir", "--help")
SHORT = {"-m": "--multirun", "-c": "--cfg", "-p": "--package", "-cd": "--config-dir", "-r": "--run"}
UNSUPPORTED = (
    *("--config-name", "-cn", "--config-path", "-cp", "--info", "-i"),
    *("--hydra-help", "--experimental-rerun"),
)
SHOWN = ("job", "hydra", "all")
LAUNCHING = ("train", "figures", "verify")


@dataclass
class Arguments:
    """A parsed command line.

    ``keys`` maps each full key to its value as typed, and ``dropped`` holds those after a ~.
    ``hydra`` has the words for Hydra itself, but for its run and sweep ``folders``. ``show`` is
    what --cfg asks for, and ``package`` the part of it.
    """

    command: str
    keys: dict[str, str] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)
    hydra: list[str] = field(default_factory=list)
    folders: dict[str, str] = field(default_factory=dict)
    multirun: bool = False
    show: str | None = None
    package: str | None = None
    config_dir: Path | None = None


def known_keys(command: str) -> dict[str, Any]:
    return flatten(defaults(command)) | ({"scenario": None} if command == "train" else {})


def key_of(command: str, key: str, value: str = "") -> str:
    """Return the full key. With a dict as its value, it may be a parent of other keys."""
    known = known_keys(command)
    parent = any(name.startswith(f"{key}.") for name in known)
    return key if parent and value.startswith("{") else full_key(key, known)


def _flag(arguments: Arguments, flag: str, value: str, rest: list[str]) -> None:
    """Take in one flag. If its value is the next word, that is taken from ``rest``."""
    if flag == "--multirun":
        arguments.multirun = True
    elif flag == "--cfg":
        arguments.show = value or (rest.pop(0) if rest and rest[0] in SHOWN else "job")
        if arguments.show not in SHOWN:
            raise InputError(f"--cfg takes {', '.join(SHOWN)}, got {value!r}")
    elif flag in ("--package", "--config-dir"):
        if not (value := value or (rest.pop(0) if rest else "")):
            raise InputError(f"{flag} needs a value")
        if flag == "--package":
            arguments.package = value
        elif not (folder := Path(value).expanduser()).is_dir():
            raise InputError(f"--config-dir {value} is not a folder")
        else:
            arguments.config_dir = folder.absolute()
    elif flag in UNSUPPORTED:
        raise InputError(f"Hydra's {flag} is not supported; use --config-dir and --cfg")
    elif flag not in ("--run", "--resolve"):  # a config is always shown resolved
        name = flag.lstrip("-").replace("-", "_")
        hint = f"; write {name}=VALUE" if name in known_keys(arguments.command) else ""
        raise InputError(f'unknown option "{flag}"{hint or suggest(flag, FLAGS)}')


def _for_hydra(arguments: Arguments, word: str, key: str, value: str) -> None:
    command = arguments.command
    if key in ("hydra.run.dir", "hydra.sweep.dir") and "out" in defaults(command):
        if not value:
            raise InputError(f"{key} needs a folder")
        arguments.folders[key.split(".")[1]] = _unquoted(value)
    elif command not in LAUNCHING or key in ("hydra.run.dir", "hydra.sweep.dir"):
        raise InputError(f"{key} is not supported by distest {command}")
    else:
        arguments.hydra.append(word.lstrip("+") if key.startswith("hydra/") else word)


def parse(command: str, words: list[str]) -> Arguments:
    """Return the arguments; flags may stand anywhere, and a leading + is always allowed."""
    arguments, rest = Arguments(command), list(words)
    while rest:
        typed, equals, value = (word := rest.pop(0)).partition("=")
        key = typed.lstrip("+~")
        if key.startswith("-"):
            _flag(arguments, SHORT.get(key, key), value, rest)
        elif key.startswith(("hydra.", "hydra/")):
            _for_hydra(arguments, word, key, value)
        elif typed.startswith("~"):
            arguments.dropped.append(key := key_of(command, key, "{"))
            for name in [name for name in arguments.keys if f"{name}.".startswith(f"{key}.")]:
                del arguments.keys[name]
        elif not equals:
            raise InputError(f'expected key=value, got "{word}"; see distest {command} --help')
        else:
            arguments.keys[key_of(command, key, value)] = value
    if not arguments.show and (arguments.package or "--resolve" in words):
        raise InputError("--resolve and --package go with --cfg")
    return arguments


def is_text(key: str, text: str) -> bool:
    """Say whether a value is taken as typed. A word may be Hydra's, as in choice(network,table)."""
    if key in WORD_OR_PATH_KEYS:
        return not text.startswith(("${", "choice(")) and any(mark in text for mark in ".:/")
    return key in TEXT_KEYS | LIST_KEYS and not (key in ("sensor", "design") and text[:1] == "{")


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if quoted else text


def split_items(text: str) -> list[str]:
    """Split at the commas that lie outside quotes and brackets."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"" and items[-1].strip()[-1:] in ("", "[", ","):
            quote = character
        elif character == "," and depth <= 0:
            items.append("")
            continue
        else:
            depth += (character in "([{") - (character in ")]}")
        items[-1] += character
    return [item.strip() for item in items]


def _is_file(key: str, text: str) -> bool:
    return key in ("input", "data.path") and os.path.isfile(text)


def text_value(key: str, text: str) -> str | list[str] | None:
    """Return a value that is taken as typed."""
    if text == "null":
        return None
    if key in LIST_KEYS and text.startswith("[") and text.endswith("]") and not _is_file(key, text):
        return [_unquoted(item) for item in split_items(text[1:-1]) if item]
    if key in (
        "only",
        "sensor",
        "methods",
        "data.missing",
    ):  # these hold no comma, so brackets are optional
        return [_unquoted(item) for item in split_items(text)]
    return _unquoted(text)

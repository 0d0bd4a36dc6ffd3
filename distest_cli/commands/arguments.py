"""Sort the words of a command line, and read paths and column names as plain text.

Hydra's grammar rejects brackets, equals signs and most scripts, all of which occur in real
paths and headers. So those keys never reach it.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path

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
    "data.every",
    "data.sensor",
    "data.zone",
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
    "input",
    "keep",
    "only",
    "sensor",
}
WORD_OR_PATH_KEYS = {"quantizer", "sensor.kind"}
FLAGS = ("-m", "--multirun", "--cfg", "--config-dir")
LAUNCHING = ("train", "figures", "verify")


@dataclass
class Arguments:
    """``keys`` maps each full key to its value as typed; ``hydra`` holds the launcher's words."""

    command: str
    keys: dict[str, str] = field(default_factory=dict)
    hydra: list[str] = field(default_factory=list)
    multirun: bool = False
    show_config: bool = False
    config_dir: Path | None = None


def parse(command: str, words: list[str]) -> Arguments:
    """Return the arguments; flags may stand anywhere, and a leading + is always allowed."""
    known = flatten(defaults(command)) | ({"scenario": None} if command == "train" else {})
    arguments, remaining = Arguments(command), iter(words)
    for word in remaining:
        key, equals, value = word.partition("=")
        key = key.lstrip("+")
        if command == "train" and key in (*FLAGS, "-c", "-cd"):
            if key in ("--config-dir", "-cd"):
                arguments.config_dir = Path(value or next(remaining, "")).absolute()
            arguments.multirun |= key in ("-m", "--multirun")
            arguments.show_config |= key in ("--cfg", "-c")
        elif word == "job" and arguments.show_config:  # Hydra spells it --cfg job
            continue
        elif key.startswith("-"):
            name = key.lstrip("-").replace("-", "_")
            hint = f"; write {name}=VALUE" if name in known else ""
            flags = FLAGS if command == "train" else ()
            raise InputError(f'unknown option "{key}"{hint or suggest(key, (*flags, "--help"))}')
        elif not equals:
            raise InputError(f'expected key=value, got "{word}"; see distest {command} --help')
        elif key.startswith(("hydra/launcher", "hydra.launcher.")) and command in LAUNCHING:
            arguments.hydra.append(word)
        elif key.startswith(("hydra.", "hydra/")):
            raise InputError(
                f'"{key}" is not used: only the launcher can be set; use out= for the folder'
            )
        else:
            arguments.keys[full_key(key, known)] = value
    return arguments


def is_text(key: str, text: str) -> bool:
    """Say whether a value is taken as typed. A word may be Hydra's, as in choice(network,table)."""
    if key in WORD_OR_PATH_KEYS:
        return not text.startswith(("${", "choice(")) and any(mark in text for mark in ".:/")
    return key in TEXT_KEYS | LIST_KEYS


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
        "data.missing",
    ):  # these never hold a comma, so brackets are optional
        return [_unquoted(item) for item in split_items(text)]
    return _unquoted(text)

"""Build typed dataclasses from plain data, with errors that name the key."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from distest_cli.base.errors import InputError, suggest

T = TypeVar("T")
# The mappings whose keys are the user's own.
ARGS, SHARED, DESIGN_ARGS = "sensor.args", "sensor.shared", "design.args"


@dataclass(frozen=True)
class Between:
    """The inclusive range of a number, for use in ``Annotated``."""

    low: float = -math.inf
    high: float = math.inf


def flatten(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested mappings as one mapping with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def is_open(key: str) -> bool:
    """Say whether a dotted key is one of those mappings, or lies in one."""
    return f"{key}.".startswith((f"{ARGS}.", f"{SHARED}.", f"{DESIGN_ARGS}."))


def full_key(key: str, known: Mapping[str, Any]) -> str:
    """Return the dotted key that ``key`` names, reading ``prior`` as ``prior.kind``."""
    if is_open(key) and f"{key.partition('.')[0]}.kind" in known:
        return key
    for candidate in (key, f"{key}.kind"):
        if candidate in known:
            return candidate
    inside = [f'; did you mean "{name}"?' for name in known if name.endswith(f".{key}")]
    hint = (
        inside[0]
        if inside
        else suggest(key, [*known, *(name.removesuffix(".kind") for name in known)])
    )
    raise InputError(f'unknown key "{key}"{hint or "; --help lists the keys"}')


def overridden(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return dotted keys with ``changes`` applied. A new count of sensors displaces the base's."""
    counted = any(changes.get(key) is not None for key in ("k", "total_bits"))
    displaced = ("k", "k_s", "k_f", "total_bits") if counted else ()
    return {**base, **{key: None for key in displaced if key in base}, **changes}


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``base`` with nested or dotted ``changes`` applied; unknown keys are refused."""
    flat = flatten(base)
    flat = overridden(flat, {full_key(key, flat): x for key, x in flatten(changes).items()})
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, leaf = key.split(".")
        level = nested
        for parent in parents:
            if not isinstance(level := level.setdefault(parent, {}), dict):
                raise InputError(f"{key} cannot be set, since {parent} has a value of its own")
        level[leaf] = value
    return nested


@cache
def _hints(cls: type) -> dict[str, Any]:
    return get_type_hints(cls, include_extras=True)


def build(cls: type[T], data: Any, path: str = "") -> T:
    """Return the dataclass ``cls`` filled from a mapping, checking every type and range."""
    if not isinstance(data, Mapping):
        raise InputError(f"{path or 'the top level'} must be a mapping of keys, got {data!r}")
    hints, prefix = _hints(cls), f"{path}." if path else ""  # type: ignore[arg-type]
    for key in data:
        if key not in hints:
            raise InputError(f'unknown key "{prefix}{key}"{suggest(str(key), hints)}')
    for field in fields(cls):  # type: ignore[arg-type]
        if field.name not in data and field.default is field.default_factory is MISSING:
            raise InputError(f"{prefix}{field.name} is required")
    return cls(**{key: convert(hints[key], value, prefix + key) for key, value in data.items()})


def convert(hint: Any, value: Any, key: str) -> Any:
    """Return ``value`` as the type ``hint``. A lone value stands for a list of one."""
    origin, args = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        if value is None and NoneType in args:
            return None
        if get_origin(args[0]) is list and get_args(args[0]) == args[1:2]:  # one, or a list
            items = convert(args[0], value, key)
            return items[0] if len(items) == 1 else items
        words = [word for arg in args if get_origin(arg) is Literal for word in get_args(arg)]
        return value if value in words else convert(args[0], value, key)
    if value is None and hint is not Any:
        raise InputError(f"{key} is required")
    if origin is Literal:
        if value not in args:
            options = ", ".join(args)
            raise InputError(
                f"{key} must be one of {options}, got {value!r}{suggest(str(value), args)}"
            )
        return value
    if origin is list:
        items = list(value) if isinstance(value, list | tuple) else [value]
        nested = is_dataclass(args[0])
        return [convert(args[0], x, f"{key}[{i}]" if nested else key) for i, x in enumerate(items)]
    if origin is dict:
        if not isinstance(value, Mapping):
            raise InputError(f"{key} must be a mapping of keys, got {value!r}")
        return {str(name): convert(args[1], x, f"{key}.{name}") for name, x in value.items()}
    if origin is Annotated:
        return _number(args[0], args[1], value, key)
    if hint in (int, float):
        return _number(hint, Between(), value, key)
    if isinstance(hint, type) and is_dataclass(hint):
        return build(hint, value, key)
    if hint is bool and not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, got {value!r}")
    if hint in (str, Path):
        if isinstance(value, list | Mapping) or value == "":
            raise InputError(f"{key} must be text, got {value!r}")
        return str(value) if hint is str else Path(str(value)).expanduser()
    return value


def _number(kind: type, bounds: Between, value: Any, key: str) -> Any:
    if isinstance(value, str):  # YAML reads 1e-3 as text
        with suppress(ValueError):
            value = float(value)
    numeric = isinstance(value, int | float) and not isinstance(value, bool)
    finite = numeric and abs(value) < 1e300
    if finite and bounds.low <= value <= bounds.high and (kind is float or value == int(value)):
        return kind(value)
    noun = "a whole number" if kind is int else "a finite number"
    span = f" from {bounds.low:,} to {bounds.high:,}" if math.isfinite(bounds.low) else ""
    raise InputError(f"{key} must be {noun}{span}, got {value!r}")

"""The class that a user names as ``design``, with a hash that changes when it is edited."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Self

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, file_hash
from distest_cli.sources.user_code import code_parts, is_library, load, passed_name


def _names(parts: list[Any]) -> Iterator[str]:
    """Yield the global names in the result of ``code_parts``, and in the functions within it."""
    yield from parts[1]
    for inner in parts[2]:
        yield from _names(inner) if isinstance(inner, list) else ()


def _made_of(thing: Any, home: str, seen: set[int]) -> Iterator[Any]:
    """Yield the files, the code and the constants that a class uses, but not those of libraries."""
    thing = getattr(thing, "fget", thing) if isinstance(thing, property) else thing
    thing = thing.__func__ if isinstance(thing, staticmethod | classmethod) else thing
    if isinstance(thing, int | float | str):
        yield thing
    elif hasattr(type(thing), "__array_interface__"):
        yield repr(thing.tolist())
    elif isinstance(thing, tuple):
        for item in thing:
            yield from _made_of(item, home, seen)
    elif isinstance(thing, type | FunctionType | ModuleType) and id(thing) not in seen:
        seen.add(id(thing))
        module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or home
        if module != home and is_library(module):
            return
        used: tuple[Any, ...] = ()
        if isinstance(thing, ModuleType):
            yield Path(getattr(thing, "__file__", None) or "")
        elif isinstance(thing, type):
            own = (x for name, x in vars(thing).items() if callable(x) or name[:2] != "__")
            used = (*own, *thing.__bases__)
        else:
            yield from (Path(thing.__code__.co_filename), parts := code_parts(thing.__code__))
            bound = {**inspect.getclosurevars(thing).nonlocals, **(thing.__kwdefaults__ or {})}
            used = (thing.__defaults__, *bound.values(), *map(thing.__globals__.get, _names(parts)))
        yield from _made_of(used, home, seen)


@dataclass(frozen=True)
class UserClass:
    """A user's design class, ``cls``, under the ``name`` that the settings give it.

    ``mark`` changes with the ``files``, the code and the constants that it uses. ``source`` leaves
    out the code where there are files, and so is the same in every version of Python.
    """

    name: str
    cls: type
    mark: str
    source: str
    files: list[str]

    @classmethod
    def of(cls, design: object) -> Self:
        """Take a class, or run the file or module that a name gives."""
        found, named = load("design", design) if isinstance(design, str) else (design, None)
        if not isinstance(found, type):
            raise InputError(f"design must be a class, got {type(found).__name__}")
        parts = list(_made_of(found, found.__module__, set()))
        paths = {path for path in (named, *parts) if isinstance(path, Path) and path.is_file()}
        hashes = sorted({file_hash(path) for path in paths})
        code = repr([part for part in parts if not isinstance(part, Path)])
        constants = repr([part for part in parts if not isinstance(part, Path | list)])
        name = design if isinstance(design, str) else passed_name(found)
        mark = data_hash([found.__name__, hashes, code])
        source = data_hash([hashes, constants] if hashes else code)
        places = {str(part) for part in parts if isinstance(part, Path)}
        return cls(name, found, mark, source, sorted(places))

"""The code and the values that a user's function or class holds in memory.

A file's hash says nothing of a notebook's cells, or of a value that was set after an import.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from distest_cli.sources.environment import is_users


class Code(NamedTuple):
    """A function's bytecode, which differs between versions of Python."""

    instructions: bytes
    names: tuple[str, ...]
    constants: list[Any]

    @classmethod
    def of(cls, code: CodeType) -> "Code":
        constants = [cls.of(x) if isinstance(x, CodeType) else _sorted(x) for x in code.co_consts]
        return cls(code.co_code, code.co_names, constants)

    def all_names(self) -> Iterator[str]:
        """Yield the global and attribute names in it, and in the functions within it."""
        yield from self.names
        for inner in self.constants:
            if isinstance(inner, Code):
                yield from inner.all_names()


def _sorted(value: Any) -> Any:
    """A set's order differs from one process to the next."""
    return sorted(value, key=repr) if isinstance(value, set | frozenset) else value


def _is_library(module: str | None, home: str | None) -> bool:
    if module is None or module == home:
        return False
    if file := getattr(sys.modules.get(module), "__file__", None):
        return not is_users(os.path.abspath(file))
    return module.partition(".")[0] in sys.stdlib_module_names - {"__main__"}


def _globals(function: FunctionType, names: list[str], home: str | None) -> list[Any]:
    """Return what these names mean to a function, also as attributes of the user's modules."""
    values = [function.__globals__.get(name) for name in names]
    modules = []
    for value in values:  # which grows
        users = isinstance(value, ModuleType) and not _is_library(value.__name__, home)
        if users and value not in modules:
            modules.append(value)
            values += [vars(value).get(name) for name in names]
    return values


def _members(thing: Any, home: str | None) -> Iterable[Any]:
    """Return the values that an object holds, unless they are a library's business."""
    if isinstance(thing, tuple | list | set | frozenset):
        return _sorted(thing)
    if isinstance(thing, dict):
        return [*thing, *thing.values()]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, type):
        if _is_library(thing.__module__, home):
            return []
        own = (x for name, x in vars(thing).items() if callable(x) or name[:2] != "__")
        return [*own, *thing.__bases__]
    attributes = getattr(thing, "__dict__", {})
    if "__wrapped__" in attributes:
        return [attributes["__wrapped__"]]
    holds_values = isinstance(thing, SimpleNamespace) or "_parameters" in attributes
    if holds_values or not _is_library(type(thing).__module__, home):
        return [type(thing), attributes]
    return []


def parts_of(thing: Any, home: str | None, seen: dict[int, Any]) -> Iterator[Any]:
    """Yield the ``Code``, the constants and the source files that ``thing`` uses.

    ``home`` is the name of the user's module, which may have been installed as a library.
    """
    if isinstance(thing, int | float | str):
        yield thing
    elif hasattr(type(thing), "tolist"):
        yield repr(thing.tolist())
    elif id(thing) not in seen:
        seen[id(thing)] = thing  # held, so that no other object takes its id
        members = list(_members(thing, home))
        if isinstance(thing, FunctionType) and not _is_library(thing.__module__, home):
            yield from (Path(thing.__code__.co_filename), code := Code.of(thing.__code__))
            members += [thing.__defaults__, *(thing.__kwdefaults__ or {}).values()]
            for cell in thing.__closure__ or ():
                with suppress(ValueError):  # it is still empty
                    members.append(cell.cell_contents)
            members += _globals(thing, list(code.all_names()), home)
        for member in members:
            yield from parts_of(member, home, seen)


def state_behind(cls: type, methods: list[str]) -> str:
    """Return the values outside an instance that these methods of a class can reach."""
    names, parts, seen = list(methods), [], {id(base): base for base in cls.__mro__}
    for name in names:  # which grows
        for base in cls.__mro__:
            for part in parts_of(vars(base).get(name), cls.__module__, seen):
                parts.append(part)
                if isinstance(part, Code):
                    names += [x for x in dict.fromkeys(part.all_names()) if x not in names]
    return repr(parts)

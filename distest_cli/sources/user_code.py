"""Find the function or class that a user names. This is the only place that runs a user's file."""

import importlib.util
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple, Self

from distest_cli.base.errors import DistestError, InputError, describe, suggest
from distest_cli.base.files import data_hash, file_hash
from distest_cli.base.resolve import FUNCTION, PASSED
from distest_cli.sources.environment import Environment, is_users

Function = Callable[..., Any]

MODULE = "distest_user_code"  # the name under which a user's file runs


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

    A file's hash says nothing of a notebook's cells, or of a value that was set after an import.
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


def passed_name(function: Function) -> str:
    if isinstance(function, type):
        return f"<class {function.__qualname__}>"
    while isinstance(function, partial):
        function = function.func
    inner = function if hasattr(function, "__code__") else type(function).__call__
    return f"<function {getattr(inner, '__qualname__', '?')}>"


def failure(error: BaseException) -> str:
    """Return an error in a user's code as one line, with the user's line that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [x.lineno for x in frames if is_users(x.filename) and "<frozen" not in x.filename]
    return describe(error)[:300] + (f" (line {lines[-1]})" if lines else "")


def _run(path: Path, package: str, environment: Environment) -> ModuleType:
    module = ModuleType(MODULE)
    module.__file__, module.__package__ = str(path), package
    sys.modules[MODULE] = module  # dataclasses look for it there
    environment.imported[str(path)] = None
    environment.imported[str(path)] = file_hash(path)
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return module


def _import(key: str, place: str, environment: Environment) -> ModuleType:
    if not (spec := importlib.util.find_spec(place)):
        raise InputError(f"{key}: there is no module {place}; a file's name ends in .py")
    top = sys.modules[place.partition(".")[0]] if spec.parent not in ("", place) else None
    for folder in top.__path__ if top else spec.submodule_search_locations or ():
        if not is_users(Path(folder, "x.py")):  # an installed package, whose imports go unnoticed
            environment.imported |= {str(x): file_hash(x) for x in Path(folder).rglob("*.py")}
    if not (spec.origin or "").endswith(".py"):
        return importlib.import_module(place)
    return _run(Path(str(spec.origin)), spec.parent or "", environment)


def _load(key: str, name: str) -> tuple[Function, Environment]:
    """Return what ``key`` names as ``FILE.py:NAME`` or ``package.module:NAME``."""
    noun = "class" if key == "design" else "function"
    if PASSED.fullmatch(name) or not (parts := FUNCTION.fullmatch(name)):
        raise InputError(f"{key} {name} was given from Python; pass the {noun} again")
    place, path = parts["place"], Path(parts["place"]).expanduser().absolute()
    is_file = place.endswith(".py") or not all(map(str.isidentifier, place.split(".")))
    if is_file and not path.is_file():
        raise InputError(f"{key}: {place} does not exist, or is not a file")
    environment = Environment.own(path.parent if is_file else Path.cwd())
    importlib.invalidate_caches()
    try:
        with environment.entered():
            module = _run(path, "", environment) if is_file else _import(key, place, environment)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: cannot load {place}: {failure(error)}") from error
    try:
        function = reduce(getattr, parts["name"].split("."), module)
    except AttributeError:
        hint = suggest(parts["name"], [known for known, x in vars(module).items() if callable(x)])
        raise InputError(f'{key}: {place} has no "{parts["name"]}"{hint}') from None
    if not callable(function):
        raise InputError(f"{key} {name} must be a {noun}, got {type(function).__name__}")
    return function, environment


@dataclass(frozen=True)
class UserCode:
    """A user's function or class, the ``target``, under the ``name`` that the settings give it.

    It must be called within its ``environment``. ``mark`` changes with the files that loading it
    imported, and with its code and constants. ``source`` leaves out the code where there are
    files, and so is the same in every version of Python.
    """

    key: str
    name: str
    target: Any
    environment: Environment
    mark: str
    source: str

    @classmethod
    def of(cls, key: str, given: object) -> Self:
        """Take a function or a class, or run the file or module that a name gives."""
        target: Any
        if isinstance(given, str):
            name, (target, environment) = given, _load(key, given)
        else:
            name, target, environment = None, given, Environment.shared()
        if key == "design" and not isinstance(target, type):
            raise InputError(f"design must be a class, got {type(target).__name__}")
        with environment.entered():
            parts = list(parts_of(target, getattr(target, "__module__", None), {}))
        for path in (part for part in parts if isinstance(part, Path)):
            environment.note_import(str(path))
        hashes = sorted(map(str, set(environment.imported.values())))
        code = repr([part for part in parts if not isinstance(part, Path)])
        constants = repr([part for part in parts if not isinstance(part, Path | Code)])
        mark = data_hash([getattr(target, "__name__", ""), hashes, code])
        source = data_hash([hashes, constants] if hashes else code)
        return cls(key, name or passed_name(target), target, environment, mark, source)

    @property
    def is_named(self) -> bool:
        return self.environment.modules is not None

    def copy(self) -> Self:
        """Return it imported anew, as far as that can be done. Both keep one record of files."""
        own = self.environment
        if not self.is_named:
            return replace(self, environment=replace(own))
        target, environment = _load(self.key, self.name)
        if any(own.imported.get(path, x) != x for path, x in environment.imported.items()):
            raise DistestError(f"{self.name} changed meanwhile; run the command again")
        environment.imported, environment.opened = own.imported, own.opened
        return replace(self, target=target, environment=environment)

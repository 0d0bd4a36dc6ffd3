"""Find the function or class that a user names. This is the only place that runs a user's file."""

import hashlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from distest_cli.base.errors import InputError, describe, suggest
from distest_cli.base.resolve import FUNCTION, PASSED

Function = Callable[..., Any]

_HELPERS: set[str] = set()  # the user's own modules that running a file has imported


def _inner(function: Function) -> Any:
    """Return the plain function behind a partial or an object that can be called."""
    while isinstance(function, partial):
        function = function.func
    return function if hasattr(function, "__code__") else type(function).__call__


def passed_name(function: Function) -> str:
    if isinstance(function, type):
        return f"<class {function.__qualname__}>"
    return f"<function {getattr(_inner(function), '__qualname__', '?')}>"


def failure(error: BaseException, *files: str | None) -> str:
    """Return an error in a user's code as one line, with the line of ``files`` that raised it."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
    return describe(error)[:300] + (f" (line {lines[-1]})" if lines else "")


def file_of(function: Function) -> str | None:
    return getattr(getattr(_inner(function), "__code__", None), "co_filename", None)


def _search_too(folder: str) -> None:
    """Let a user's imports find this folder: last, so that nothing in it hides a library."""
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()


def is_library(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    known = module.partition(".")[0] in {*sys.stdlib_module_names, "distest_cli"}
    return known or bool({"site-packages", "dist-packages"} & set(Path(file).parts))


def _run(path: Path, package: str) -> ModuleType:
    """Run the file and its own helpers as they are now. An import might give an old module."""
    while _HELPERS:
        sys.modules.pop(_HELPERS.pop(), None)
    module = ModuleType(f"distest_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__, module.__package__ = str(path), package
    sys.modules[module.__name__] = module  # dataclasses look for it there
    before = set(sys.modules)
    try:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    finally:
        for name in sys.modules.keys() - before:
            file = vars(sys.modules[name]).get("__file__") or ""
            if Path(file).is_relative_to(path.parent) and not is_library(name):
                _HELPERS.add(name)
    return module


def _module(key: str, place: str) -> tuple[ModuleType, Path | None]:
    path: Path | None = None
    try:
        if place.endswith(".py") or not all(map(str.isidentifier, place.split("."))):
            if not (path := Path(place).expanduser().absolute()).is_file():
                raise InputError(f"{key}: {place} does not exist, or is not a file")
            _search_too(str(path.parent))
            return _run(path, ""), path
        _search_too(os.getcwd())
        if not (spec := importlib.util.find_spec(place)):
            raise InputError(f"{key}: there is no module {place}; a file's name ends in .py")
        if not (spec.origin or "").endswith(".py"):
            return importlib.import_module(place), None
        path = Path(str(spec.origin))
        return _run(path, spec.parent or ""), path
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: cannot load {place}: {failure(error, str(path))}") from error


def load(key: str, name: str) -> tuple[Function, Path | None]:
    """Return what ``key`` names as ``FILE.py:NAME`` or ``package.module:NAME``, and that file."""
    noun = "class" if key == "design" else "function"
    if PASSED.fullmatch(name) or not (parts := FUNCTION.fullmatch(name)):
        raise InputError(f"{key} {name} was given from Python; pass the {noun} again")
    module, path = _module(key, parts["place"])
    try:
        function = reduce(getattr, parts["name"].split("."), module)
    except AttributeError:
        hint = suggest(parts["name"], [known for known, x in vars(module).items() if callable(x)])
        raise InputError(f'{key}: {parts["place"]} has no "{parts["name"]}"{hint}') from None
    if not callable(function):
        raise InputError(f"{key} {name} must be a {noun}, got {type(function).__name__}")
    return function, path


def code_parts(code: CodeType) -> list[Any]:
    constants = [
        code_parts(x) if isinstance(x, CodeType) else x
        for x in code.co_consts
        if not isinstance(x, frozenset)  # whose order differs from one process to the next
    ]
    return [code.co_code, code.co_names, constants]


def definition(function: Function, named: Path | None) -> bytes:
    """Return what can be seen of how a function is made: its files, its code and its constants."""
    inner, paths = _inner(function), [named, Path(file_of(function) or "")]
    files = [path.read_bytes() for path in paths if path and path.is_file()]
    if not (code := getattr(inner, "__code__", None)):
        return repr(files).encode()
    bound = [*(inner.__defaults__ or ()), *getattr(function, "keywords", {}).values()]
    bound += [inner.__globals__.get(name) for name in code.co_names]
    bound += [cell.cell_contents for cell in inner.__closure__ or ()]
    return repr([files, code_parts(code), [x for x in bound if isinstance(x, float)]]).encode()

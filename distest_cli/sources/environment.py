"""Keep a user's code apart from the rest of the process, and record the files that it uses."""

import os
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from distest_cli.base.files import file_hash, relative_path
from distest_cli.base.resources import PACKAGE

Hashes = dict[str, str | None]  # by a file's path; None if there is no such file

# torch's global settings: the getter, the setter, and the value in a new process.
TORCH_SETTINGS = (
    ("get_default_dtype", "set_default_dtype", attrgetter("float32")),
    ("get_default_device", "set_default_device", lambda torch: torch.device("cpu")),
    ("get_float32_matmul_precision", "set_float32_matmul_precision", lambda torch: "highest"),
    ("are_deterministic_algorithms_enabled", "use_deterministic_algorithms", lambda torch: False),
    ("is_anomaly_enabled", "set_anomaly_enabled", lambda torch: False),
    ("is_grad_enabled", "set_grad_enabled", lambda torch: True),
    ("get_num_threads", "set_num_threads", lambda torch: torch.get_num_threads()),
)
NOT_KEPT = ("set_grad_enabled", "set_num_threads")  # the caller decides these for each call

SYSTEM = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/")  # whose files libraries read

_RUNNING: list["Environment"] = []
_LIBRARIES = {"__main__", "__mp_main__"}  # the names of modules that are never imported anew


@cache
def _holds_libraries(folder: Path) -> bool:
    if folder.name in ("site-packages", "dist-packages"):
        return True
    return folder in (PACKAGE, Path(sysconfig.get_path("stdlib")))


@cache
def _is_install_target(folder: Path) -> bool:
    return any(folder.glob("*.dist-info"))


def is_users(file: str | Path) -> bool:
    """Say whether a file lies outside Python, distest and the installed libraries."""
    folders = Path(file).parents
    targets = (folder for folder in folders[1:] if str(folder) in sys.path)
    return not (any(map(_holds_libraries, folders)) or any(map(_is_install_target, targets)))


def _users_modules() -> dict[str, ModuleType]:
    """Return the user's imported modules, but for compiled ones, which cannot be imported twice."""
    for name in sys.modules.keys() - _LIBRARIES:
        own = getattr(sys.modules[name], "__dict__", {})
        file = own.get("__file__") or os.path.join(next(iter(own.get("__path__", ())), ""), ".py")
        if not (os.path.isabs(file) and file.endswith(".py") and is_users(file)):
            _LIBRARIES.add(name)
    return {name: sys.modules[name] for name in sys.modules.keys() - _LIBRARIES}


def _swap_modules(modules: Mapping[str, ModuleType]) -> dict[str, ModuleType]:
    before = {name: sys.modules.pop(name) for name in _users_modules()}
    sys.modules.update(modules)
    return before


def _set_path(folders: list[str]) -> None:
    sys.path[:] = folders


def _settings() -> Iterator[tuple[str, Callable[[], Any], Callable[[Any], Any]]]:
    """Yield the name, the getter and the setter of each setting of the whole process."""
    yield "path", sys.path.copy, _set_path
    yield "folder", os.getcwd, os.chdir
    # Python takes stored bytecode for current if an edit kept the file's size and second.
    yield (
        "no bytecode",
        lambda: sys.dont_write_bytecode,
        partial(setattr, sys, "dont_write_bytecode"),
    )
    if numpy := sys.modules.get("numpy"):
        yield "seterr", numpy.geterr, lambda value: numpy.seterr(**value)
    if torch := sys.modules.get("torch"):
        for getter, setter, _ in TORCH_SETTINGS:
            yield setter, getattr(torch, getter), getattr(torch, setter)


def _swap_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """Apply these settings, and return the earlier values of those that changed."""
    before = {}
    for name, getter, setter in _settings():
        if name in values and getter() != values[name]:
            before[name] = getter()
            setter(values[name])
    return before


def _initial_settings() -> dict[str, Any]:
    """Return the settings that a library starts with, in case the user's code imported it first."""
    values: dict[str, Any] = {"seterr": {"all": "warn", "under": "ignore"}}
    if torch := sys.modules.get("torch"):
        values |= {setter: initial(torch) for _, setter, initial in TORCH_SETTINGS}
    return values


def _hash(path: str | Path) -> str | None:
    return file_hash(Path(path)) if os.path.isfile(path) and os.access(path, os.R_OK) else None


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _RUNNING:
        return
    if event == "exec":  # every way of importing ends in this
        _RUNNING[-1].note_import(getattr(arguments[0], "co_filename", ""))
    elif event == "open" and isinstance(arguments[0], str | os.PathLike):
        _RUNNING[-1].note_open(os.fsdecode(arguments[0]), arguments[2])


@cache
def _start_auditing() -> None:
    sys.addaudithook(_audit)


@dataclass(eq=False)
class Environment:
    """The process as a user's code sees it: its settings and, if it has them, its own ``modules``.

    Code that is named by its file has its own modules, and so runs as it would in a new process.
    Code that is passed from Python shares those of its caller. ``imported`` and ``opened`` hold the
    hash that each of the user's files had when the code first used it. Their paths are stored
    relative to ``folder``, so that a project can be moved.
    """

    folder: Path
    modules: dict[str, ModuleType] | None
    settings: dict[str, Any] = field(default_factory=dict)
    imported: Hashes = field(default_factory=dict)
    opened: Hashes = field(default_factory=dict)

    @classmethod
    def own(cls, folder: Path) -> "Environment":
        """Its imports search ``folder`` last, so that nothing there hides a library."""
        return cls(folder, {}, {"path": [*sys.path, str(folder)], "no bytecode": True})

    @classmethod
    def shared(cls) -> "Environment":
        """The code may use any module of the user's that the caller has imported."""
        files = (vars(module).get("__file__") for module in _users_modules().values())
        return cls(Path.cwd(), None, opened={file: _hash(file) for file in files if file})

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Run the user's code in this block. Its changes are undone until the next such block."""
        if self in _RUNNING[-1:]:
            yield
            return
        _start_auditing()
        outer = {name: getter() for name, getter, _ in _settings()}
        _swap_settings(self.settings)
        hidden = None if self.modules is None else _swap_modules(self.modules)
        _RUNNING.append(self)
        try:
            yield
        finally:
            _RUNNING.pop()
            if hidden is not None:
                self.modules = _swap_modules(hidden)
            changed = _swap_settings(_initial_settings() | outer)
            self.settings = {name: x for name, x in changed.items() if name not in NOT_KEPT}

    def note_import(self, file: str) -> None:
        path = os.path.abspath(file)
        if path not in self.imported and is_users(path) and os.path.isfile(path):
            self.imported[path] = None  # since hashing opens it
            self.imported[path] = _hash(path)

    def note_open(self, file: str, flags: int) -> None:
        """Note a file that the code reads. One that it writes is no input, and nor is a cache."""
        path = Path(os.path.abspath(file))
        forms = [path.relative_to(x) for x in (self.folder, Path.cwd()) if path.is_relative_to(x)]
        if not str(path).startswith(SYSTEM):
            forms.append(path)
        shown = any(not any(part.startswith((".", "__")) for part in x.parts) for x in forms)
        if flags & (os.O_WRONLY | os.O_RDWR):
            self.opened[str(path)] = None
        elif shown and is_users(path) and str(path) not in (*self.opened, *self.imported):
            self.opened[str(path)] = None
            self.opened[str(path)] = _hash(path)

    @property
    def used(self) -> Hashes:
        """The files that the code has used so far, in the form that is stored."""
        files = sorted((self.opened | self.imported).items())
        return {relative_path(Path(path), self.folder): mark for path, mark in files if mark}

    def edits(self, used: Mapping[str, str | None]) -> Hashes:
        """Return today's hash of each file that has changed since ``used`` was stored."""
        now = {name: _hash(os.path.normpath(self.folder / name)) for name in used}
        return {name: mark for name, mark in now.items() if mark != used[name]}

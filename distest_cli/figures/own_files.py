"""The user's own files that a figure names, and their copies in a results folder.

The copies lie beside the stored figure file. A quantizer's is used whenever that file is. One that
holds code is run only if the user names the copy itself.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError, typed
from distest_cli.base.files import data_hash, file_hash, outside_folder, write
from distest_cli.base.resolve import FUNCTION
from distest_cli.base.settings import Settings

CODE_KEYS = ("sensor", "design")
Trusted = Mapping[str, list[str]]


def copy_of(figure: Path, name: str) -> Path:
    """Return where a stored figure file keeps the file that it calls ``name``."""
    parent = Path(name).parent.as_posix()  # two folders may hold files of one name
    folder = "" if parent == "." else data_hash(parent)[:8]
    return figure.with_suffix(".files") / folder / Path(name).name


def code_file(name: str) -> str | None:
    """Return the file of ``FILE.py:NAME``, or None for a module or a built-in name."""
    parts = FUNCTION.fullmatch(name)
    return parts["place"] if parts and parts["place"].endswith(".py") else None


def copied_code(figure: Path, name: str) -> str:
    """Return ``FILE.py:NAME`` with the path of the file's copy; any other name is unchanged."""
    file = code_file(name)
    return copy_of(figure, file).as_posix() + name.removeprefix(file) if file else name


def code_in(s: Settings) -> Iterator[tuple[str, str]]:
    """Yield each key that names the user's code, with its value."""
    return ((key, getattr(s, key).kind) for key in CODE_KEYS if getattr(s, key).is_users)


def stand_in(figure: Path, name: str, names: list[str]) -> str | None:
    """Return the one of ``names`` that is the same code, though its file may have moved."""
    copy = Path(copied_code(figure, name)).absolute()
    same = [x for x in names if x == name or Path(x).absolute() == copy]
    return next(iter(same or [x for x in names if Path(x).name == Path(name).name]), None)


def check_unnamed(figure: Path, key: str, name: str, refused: bool) -> None:
    """Refuse code that the user has not named, if it is ``refused`` or differs from its copy."""
    file = code_file(name)
    stored = file and copy_of(figure, file).is_file()
    advice = f"add {typed(key, copied_code(figure, name) if stored else name)}"
    if refused:
        raise InputError(
            f"recomputing {figure.stem} would run {name}; if you trust it, {advice}. "
            "quick=true checks the rest, and runs nothing"
        )
    if file and stored:
        here, fault = Path(file).expanduser(), "does not exist"
        if here.is_file() and file_hash(here) == file_hash(copy_of(figure, file)):
            return
        if here.is_file():
            fault, advice = "has changed", f"{advice}; to run yours, add {typed(key, name)}"
        raise InputError(f"{file} {fault}; to run the copy that {figure} was made with, {advice}")


def with_code(s: Settings, names: Mapping[tuple[str, str], str]) -> Settings:
    """Return the settings with each (key, value) of ``names`` replaced."""
    changed = {key: replace(getattr(s, key), kind=names[key, name]) for key, name in code_in(s)}
    return replace(s, **changed)


def _helpers(file: Path) -> set[Path]:
    """Return a Python file and the modules beside it that it imports. Nothing is run."""
    finder = ModuleFinder([str(file.parent)])
    with suppress(ImportError, SyntaxError):
        finder.run_script(str(file))
    found = (getattr(module, "__file__", None) for module in finder.modules.values())
    return {file, *(Path(name) for name in found if name and name.endswith(".py"))}


def copy_files(figure: Path, files: Mapping[str, Path]) -> None:
    """Copy ``files``, which are listed by the names that the stored ``figure`` calls them."""
    for name, file in files.items():
        target, file = copy_of(figure, name), file.expanduser().absolute()
        for source in _helpers(file) if file.suffix == ".py" else [file]:
            place = target if source == file else target.parent / source.relative_to(file.parent)
            place.parent.mkdir(parents=True, exist_ok=True)
            write(place, source.read_bytes())


@dataclass
class Aliases:
    """Names such as folder1, which stand in a results folder for the user's folders outside it."""

    taken: str = ""  # text in which no alias may occur
    folders: dict[str, str] = field(default_factory=dict)  # by their aliases

    def _alias(self, folder: str) -> str:
        for alias in (f"folder{number}" for number in itertools.count(1)):
            if alias not in self.taken and self.folders.setdefault(alias, folder) == folder:
                break
        return alias

    def hidden(self, data: Any) -> Any:
        """Return a figure file's data with an alias in the place of each outside folder."""
        if isinstance(data, dict):
            return {key: self.hidden(value) for key, value in data.items()}
        if isinstance(data, list):
            return list(map(self.hidden, data))
        folder = outside_folder(data) if isinstance(data, str) else None
        return self._alias(folder) + data.removeprefix(folder) if folder else data

    def real(self, value: Any) -> Any:
        """Return a key's value with the folder in the place of its alias."""
        if isinstance(value, list):
            return list(map(self.real, value))
        alias = re.split(r"[/\\]", value)[0] if isinstance(value, str) else None
        return self.folders[alias] + value.removeprefix(alias) if alias in self.folders else value

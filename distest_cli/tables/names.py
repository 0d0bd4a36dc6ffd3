"""Which of a table's columns a typed name or pattern means."""

import fnmatch
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache

SHOWN = 6  # names in a message
PLACE = re.compile(r"(column:)?\d+")  # a name that may pick a column by its number
# What may follow a name without changing it: a bracket, a comma, a unit after a space or a slash.
_TAIL = re.compile(r"\s*[(\[{,;]|\s*[:/]\s|\s[-–/#]\s?|\s(?:in\s)?(?=\S*[°%μ/])|\ss/?n\b")


def tidy(cell: str) -> str:
    """Return a name without stray spaces and invisible marks."""
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split())


@lru_cache(maxsize=1 << 16)
def normalised(name: str) -> str:
    return tidy(unicodedata.normalize("NFKC", name)).casefold().removeprefix("'")


def natural(name: str) -> list[tuple[int, str]]:
    """Return a key that sorts s2 before s10."""
    parts = re.split(r"(\d+)", name)
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]


def listed(names: Sequence[str]) -> str:
    """Return the first few names, for a message."""
    return ", ".join(names[:SHOWN]) + (", ..." if len(names) > SHOWN else "")


def is_pattern(name: str) -> bool:
    return bool(re.search(r"[*?]|\[.+\]", name))


def fits(pattern: str, name: str) -> bool:
    return fnmatch.fnmatchcase(normalised(name), normalised(pattern))


class Names:
    """A line of cells, taken as the names of columns."""

    def __init__(self, cells: Sequence[str]) -> None:
        self._cells = cells

    @cached_property
    def _whole(self) -> dict[str, list[int]]:
        index = defaultdict(list)
        for column, cell in enumerate(self._cells):
            index[normalised(cell)].append(column)
        return index

    @cached_property
    def _shortened(self) -> dict[str, list[int]]:
        index = defaultdict(list)
        for column, cell in enumerate(self._cells):
            name = normalised(cell).lstrip("#% ")
            for start in {name, *(name[: tail.start()] for tail in _TAIL.finditer(name))}:
                index[start].append(column)
        return index

    def whole(self, name: str) -> list[int]:
        """Return the columns called ``name``: exactly or, failing that, up to case and spacing."""
        alike = self._whole.get(normalised(name), [])
        return [column for column in alike if self._cells[column] == name] or alike

    def matches(self, name: str) -> list[int]:
        """Return those or, failing them, the ones called so but for a unit or a serial number."""
        # In a command, the name [NO] looks like a list of one.
        return self.whole(name) or self._shortened.get(normalised(name)) or self.whole(f"[{name}]")

    def fitting(self, pattern: str) -> list[int]:
        if not is_pattern(pattern):
            return []
        return [column for column, cell in enumerate(self._cells) if cell and fits(pattern, cell)]

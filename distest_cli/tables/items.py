"""The items of a JSON list, which are named by their place and so must keep it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

MOST_VALUES = 1000  # of a field that may name the items


@lru_cache(maxsize=1 << 12)
def item_of(label: str) -> tuple[str, int, str] | None:
    """Return the list, the place and the field of a label such as sensors.0.t."""
    match = re.fullmatch(r"(.+?)\.(\d+)(?:\.(.+))?", label)
    return (match[1], int(match[2]), match[3] or "") if match else None


class Lists:
    """The lengths that each list has had, and the places at which each field's values stood."""

    def __init__(self) -> None:
        self._lengths = defaultdict[str, set[int]](set)
        self._places = defaultdict[tuple[str, str], dict[str, set[int]]](dict)
        self._shared = set[tuple[str, str]]()  # fields that cannot be names

    def add(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Take in one record's labels and cells."""
        lengths, seen = dict[str, int](), set[tuple[str, str, str]]()
        for label, cell in pairs:
            if item := item_of(label):
                name, place, field = item
                lengths[name], places = place + 1, self._places[name, field]
                if (name, field, cell) in seen or len(places) > MOST_VALUES:
                    self._shared.add((name, field))
                else:
                    places.setdefault(cell, set()).add(place)
                seen.add((name, field, cell))
        for name, length in lengths.items():
            self._lengths[name].add(length)

    def change_place(self, name: str) -> bool:
        """Say whether a list's items may: if none has a name, whenever its length varies."""
        names = [
            places
            for (own, field), places in self._places.items()
            if own == name and field and (own, field) not in self._shared
            if 1 < len(places) <= 2 * max(self._lengths[name])
        ]
        if not names:
            return len(self._lengths[name]) > 1
        return all(any(len(own) > 1 for own in places.values()) for places in names)

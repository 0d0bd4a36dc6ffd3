"""Logs in which every line names its own values: JSON lines, and labels such as ref=21.5."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_SENSORS
from distest_cli.tables.monitor import split_stamp, stamp_name
from distest_cli.tables.names import Names
from distest_cli.tables.numbers import Number, is_one_number, looks_like_data, looks_like_time
from distest_cli.tables.text import Lines, TextSheet
from distest_cli.tables.units import split_unit

Record = list[tuple[str, str]]  # labels and cells; a time before the first label has the label ""

LEAST_SHARE = 0.25  # of a file's first lines that must be records
RARE = 0.05  # of the commonest label's lines; a rarer one is a message, unless it is asked for
_JSON = json.JSONDecoder(parse_float=Number, parse_int=Number, parse_constant=Number)
_PIECES = re.compile(r"[|;\t]|,(?!\d)")
_SEVERAL = re.compile(r",(?!\d{3}(?:\s|$))\d")  # numbers, and not a time's milliseconds
_SIGNS = re.compile(r"=|:(?!\d)|(?<!\d):|(?<=[^\W\d]\d):|(?<=[^\W\d]\d\d)(?<![tT]\d\d):")


class Remark(str):
    """A line among records that is none."""


def _flat(value: Any, label: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(part, f"{label}.{key}" if label else str(key))
    else:
        yield label, "" if value is None else value if isinstance(value, str) else str(value)


def json_record(line: str) -> Record:
    """The object may follow a time or a topic, be an item of an array, or end in a comma."""
    lead, brace, rest = line.partition("{")
    try:
        value, end = _JSON.raw_decode(text := brace + re.sub(r",\s*}\s*$", "}", rest))
        pairs = [] if text[end:].strip(",] \t\r\n") else list(_flat(value, ""))
    except (ValueError, RecursionError):
        return []
    return [("", lead.strip(" \t,;"))] * bool(pairs and looks_like_time(lead)) + pairs


def _value_and_label(text: str) -> tuple[str, str]:
    """Part the text between two signs. The value takes any further digits, and a unit."""
    words, size = text.split(), 1
    if len(words) == 1:
        return "", words[0]
    while size < len(words) - 1 and words[size][0].isdigit():
        size += 1
    if size < len(words) - 1 and not (len(words[size]) > 2 and words[size].istitle()):
        size += 1
    return " ".join(words[:size]), " ".join(words[size:])


def labelled_record(line: str) -> Record:
    """A line is no record if a number, other than a first, has no label."""
    pairs: Record = []
    for index, piece in enumerate(_PIECES.split(line)):
        first, *rest = _SIGNS.split(piece)
        lead, label = first.strip(), ""
        if rest:
            match = re.fullmatch(r"((?:\S*\d\S* +)*)(.*)", lead) if lead[:1].isdigit() else None
            lead, label = (match[1].strip(), match[2]) if match else ("", lead)
        if (index and looks_like_data(lead)) or _SEVERAL.search(lead):
            return []
        pairs += [("", lead)] * looks_like_time(lead)
        for text in rest[:-1]:
            value, following = _value_and_label(text)
            pairs, label = [*pairs, (label, value)], following
        pairs += [(label, rest[-1].strip())] if rest else []
    numbers = (part[0] for label, cell in pairs if label and (part := split_unit(cell)))
    return pairs if any("," not in x or is_one_number(x) for x in numbers) else []


@dataclass(frozen=True)
class RecordSheet:
    """Its columns are the labels. A label that comes twice in a line makes two."""

    text: TextSheet
    parse: Callable[[str], Record]
    wanted: Sequence[str]

    @property
    def path(self) -> Path:
        return self.text.path

    def _records(self) -> Iterator[tuple[int, str, dict[tuple[str, int], str]]]:
        for number, line in enumerate(self.text.lines(), 1):
            (stamp, rest), seen, cells = split_stamp(line), Counter[str](), {}
            if pairs := self.parse(rest):
                for label, cell in [("", stamp)] * bool(stamp) + pairs:
                    cells[label, seen[label]] = cell
                    seen[label] += 1
            yield number, rest.strip(), cells

    @cached_property
    def _keys(self) -> list[tuple[str, int]]:
        counts = Counter[tuple[str, int]]()
        for _, _, cells in self._records():
            counts.update(cells.keys())
            if len(counts) > MAX_SENSORS:
                raise InputError(f"{self.path} has over {MAX_SENSORS:,} different labels")
        names = Names([label for label, _ in counts])
        asked = {i for name in self.wanted for i in names.matches(name) or names.fitting(name)}
        least = 0 if self.parse is json_record else RARE * max(counts.values())
        return [
            key
            for i, key in enumerate(counts)
            if (counts[key] > least or (i in asked and not key[1])) and (key[0] or not key[1])
        ]

    @property
    def names(self) -> list[str]:
        labels = [label for label, _ in self._keys]
        return [label or stamp_name(labels) for label in labels]

    def rows(self) -> Lines:
        labelled = {key for key in self._keys if key[0]}
        for number, line, cells in self._records():
            if not labelled.isdisjoint(cells):
                yield number, [cells.get(key, "") for key in self._keys]
            elif line:
                yield number, [Remark(line)]


def _are_wanted(labels: list[str], others: list[str], wanted: Sequence[str]) -> bool:
    """Say whether labels name the columns, and not a header among the ``others``, nor numbers."""
    words = [name for name in wanted if not re.fullmatch(r"(column:)?\d+", name)]
    rows = (cells for line in others if len(cells := re.split(r"[,;|\t]", line)) > 1)
    if any(any(map(Names([x.strip('" \r\n') for x in row]).whole, words)) for row in rows):
        return False
    if words != list(wanted):
        return any(map(Names(labels).matches, words))
    names = Names([*labels, stamp_name(labels)])
    return not words or any(names.matches(name) or names.fitting(name) for name in words)


def record_sheet(sheets: Sequence[TextSheet], wanted: Sequence[str]) -> RecordSheet | None:
    """Return the file as records, if many of its lines are."""
    for text in {sheet.encoding: sheet for sheet in sheets}.values():
        lines = [split_stamp(line)[1] for line in text.opening]
        for parse in (json_record, labelled_record):
            records = list(map(parse, lines))
            if LEAST_SHARE * len(lines) >= sum(map(bool, records)):
                continue
            labels = [label for record in records for label, _ in record]
            others = [line for line, record in zip(lines, records, strict=True) if not record]
            if (parse is json_record and lines[-1].lstrip()[0] == "{") or _are_wanted(
                labels, others, wanted
            ):
                return RecordSheet(text, parse, wanted)
        if re.match(r'\s*(\[\s*)?{\s*"', "".join(lines[:3])):
            raise InputError(f"{text.path} is not JSON lines; write one whole object on each line")
    return None

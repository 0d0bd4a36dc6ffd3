"""Parse one line that names its own values: a JSON object, or labels such as ref=21.5."""

import itertools
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from distest_cli.base.errors import InputError
from distest_cli.tables.files import Frame, Table, opened
from distest_cli.tables.names import Names, natural, normalised
from distest_cli.tables.numbers import Number, is_one_number, looks_like_data
from distest_cli.tables.units import split_unit

JSON = json.JSONDecoder(parse_float=Number, parse_int=Number, parse_constant=Number)
# A string, or a word that C's printf or Python writes where JSON wants a number: nan, -inf, None.
_BARE_WORD = re.compile(r'"(?:[^"\\]|\\.)*"|(?<![\w.])(?!true|false|null)([+-]?[A-Za-z]\w*)')
_LEAD = re.compile(r"(?:(?:[+-]?\d[^\s,;]*|[AP]M|UTC|GMT|Z)(?:[\s,;]+|$))*")
_QUOTED = re.compile(r'(^|[,;\t]) *"([^"]*)"(?= *[,;\t]|\s*$)')
_PIECES = re.compile(r"[|;\t]|,(?!\d)")
_SEVERAL = re.compile(r",(?!\d{3}(?:\s|$))\d")  # numbers, and not a time's milliseconds
# A colon between digits belongs to a time, unless the digits end a label: T10, PM2.5, Sensor 1.
_NUMBERED = re.compile(
    r"(?<=[^\W\d])(?<!\dT)(?:[\d.]*\d|(?<!\bat)(?<!time)[ #-][\d.]*\d(?!:\d\d:\d\d)):", re.I
)
_SIGNS = re.compile(r"=|:(?!\d)|(?<!\d):")
MOST_VALUES = 1000  # of a field that may name the items
Pairs = list[tuple[str, str]]

BEGINNING = re.compile(r'[\s\[]*{\s*"')
LARGEST_OBJECT = 1 << 16  # bytes of a file that is taken for one row
_BETWEEN = re.compile(r"[\s,\[\]]*")
Labels = tuple[str, ...]
REMEMBERED = 1024  # kinds of line


class Record(NamedTuple):
    """A line's labels with their cells, and the time or number and the words before them.

    A ``doubtful`` line has labels but no number, so it may be a message and not a row.
    """

    pairs: list[tuple[str, str]]
    lead: str = ""
    topic: str = ""
    doubtful: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        """Its labels, without a first that has no value and so is the topic."""
        tagged = bool(self.topic) and not self.pairs[0][1] and self.topic.endswith(self.pairs[0][0])
        return tuple(label for label, _ in self.pairs[tagged:])


def flattened(value: Any, label: str = "") -> Iterator[tuple[str, str]]:
    """Yield the labels and cells of a JSON value. A nested one is called outer.inner."""
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flattened(part, f"{label}.{key}" if label else str(key))
    else:
        yield label, "" if value is None else value if isinstance(value, str) else str(value)


def quote_bare_words(text: str) -> str:
    """Return JSON with words such as nan made into strings, which is all that JSON allows."""
    return _BARE_WORD.sub(lambda match: f'"{match[1]}"' if match[1] else match[0], text)


def _lead_and_topic(text: str) -> tuple[str, str]:
    match = _LEAD.match(text := text.strip(" \t,;["))
    lead = match[0].strip(" \t,;") if match else ""
    return (lead, text[len(lead) :].strip(" \t,;")) if looks_like_data(lead) else ("", text)


def json_record(line: str) -> Record:
    """The object may follow a time or a topic, be an item of an array, or end in a comma."""
    before, brace, rest = line.partition("{")
    text = brace + re.sub(r",\s*}\s*$", "}", rest)
    for repair in (str, quote_bare_words):
        try:
            value, end = JSON.raw_decode(text := repair(text))
            pairs = [] if text[end:].strip(",] \t\r\n") else list(flattened(value))
        except (ValueError, RecursionError):
            continue
        return Record(pairs, *_lead_and_topic(before))
    return Record([])


def _value_and_label(text: str) -> tuple[str, str]:
    """Part the text between two signs. The value takes any further digits, and a unit."""
    words, size = text.split(), 1
    if len(words) == 1:
        return "", words[0]
    while size < len(words) - 1 and words[size][0].isdigit():
        size += 1
    if size < len(words) - 1:
        begins_label = (len(words[size]) > 2 and words[size].istitle()) or words[-1].isdecimal()
        size += not begins_label or (words[-1].isdecimal() and size < len(words) - 2)
    return " ".join(words[:size]), " ".join(words[size:])


def labelled_record(line: str) -> Record:
    """A line is no record if a number, other than a first, has no label."""
    pairs, before = list[tuple[str, str]](), list[str]()
    line = _NUMBERED.sub(lambda match: f"{match[0][:-1]}=", _QUOTED.sub(r"\1 \2", line))
    for index, piece in enumerate(_PIECES.split(line)):
        first, *rest = _SIGNS.split(piece)
        lead, label = first.strip(), ""
        if rest:
            match = re.fullmatch(r"((?:\S*\d\S* +)*)(.*)", lead) if lead[:1].isdigit() else None
            lead, label = (match[1].strip(), match[2]) if match else ("", lead)
        if (index and looks_like_data(lead)) or _SEVERAL.search(lead):
            return Record([])
        if not pairs:
            before.append(lead)
        for text in rest[:-1]:
            value, following = _value_and_label(text)
            pairs, label = [*pairs, (label, value)], following
        pairs += [(label, rest[-1].strip())] if rest else []
    pairs = [pair for pair in pairs if pair[0]]
    numbers = (part[0] for _, cell in pairs if (part := split_unit(cell)))
    doubtful = not any("," not in x or is_one_number(x) for x in numbers)
    lead, topic = _lead_and_topic(" ".join(before))
    tag = pairs[0][0] if len(pairs) > 1 and not pairs[0][1] else ""  # as in "north: a=1"
    return Record(pairs, lead, f"{topic} {tag}".strip(), doubtful)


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


def _lists(value: Any) -> Iterator[list[Any]]:
    """Yield the lists of objects within an object."""
    for part in value.values() if isinstance(value, dict) else ():
        if isinstance(part, list) and part and all(isinstance(item, dict) for item in part):
            yield part
        yield from _lists(part)


def _rows(value: Any, wanted: Sequence[str]) -> list[Pairs]:
    """Return an object as one row or, if a list in it has more of the columns, that list's."""

    def hits(rows: list[Pairs]) -> int:
        names = Names(list({label for row in rows for label, _ in row}))
        return sum(bool(names.matches(name) or names.fitting(name)) for name in wanted)

    ways = [[list(flattened(item)) for item in items] for items in ([value], *_lists(value))]
    return max(ways, key=hits) if len(ways) > 1 else ways[0]


def objects(path: Table, text: str, wanted: Sequence[str]) -> Iterator[tuple[int, Pairs]]:
    """Yield the line on which each object of a JSON text begins, and its labels and cells."""
    text, end, start, line = quote_bare_words(text), 0, 0, 1
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        try:
            value, end = JSON.raw_decode(text, start)
            if not isinstance(value, dict):
                raise json.JSONDecodeError("Expecting an object", text, start)
            yield from ((line, row) for row in _rows(value, wanted))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path} line {error.lineno} is broken or cut-off JSON ({error.msg}); correct it"
            ) from error
        except RecursionError as error:
            raise InputError(f"{path} line {line}: its JSON is nested too deeply") from error


def _only_object(table: Table, wanted: Sequence[str]) -> Pairs | None:
    if isinstance(table, Frame) or not table.is_file():
        return None
    with opened(table) as handle:
        content = handle.read(LARGEST_OBJECT)
    try:
        text = content.decode("utf-8-sig")
        rows = list(objects(table, text, wanted)) if BEGINNING.match(text) else []
    except (UnicodeError, InputError):
        return None  # it is read on its own, which reports any fault
    return rows[0][1] if len(rows) == 1 and len(content) < LARGEST_OBJECT else None


def gathered(tables: Sequence[Table], wanted: Sequence[str]) -> Sequence[Table]:
    """Return the tables, with files of one JSON object each made into a table for each folder."""
    found = (_only_object(table, wanted) for table in tables) if len(tables) > 1 else ()
    rows = list(itertools.takewhile(lambda row: row is not None, found))
    if len(rows) < len(tables):
        return tables
    import pandas as pd

    files = [
        (x, dict(y or ())) for x, y in zip(tables, rows, strict=True) if not isinstance(x, Frame)
    ]
    files.sort(key=lambda file: (natural(str(file[0].parent)), natural(file[0].name)))
    folders = [
        (folder, [row for _, row in group])
        for folder, group in itertools.groupby(files, lambda file: file[0].parent.resolve())
    ]
    return [Frame(folder.name, pd.DataFrame(group, dtype=object)) for folder, group in folders]


class Spellings:
    """The spellings of a log's labels. Call ``learn`` on each line, ``settle``, then ``plain``.

    Only labels that stand beside others are compared, since the others show that two lines are of
    one kind. Spellings that share a line, or that ``wanted`` tells apart, stay separate columns.
    With ``prefixed``, a line's first label may have words before it.
    """

    def __init__(self, wanted: Sequence[str], prefixed: bool) -> None:
        self._wanted, self._prefixed = wanted, prefixed
        self._cases: dict[str, dict[str, None]] = defaultdict(dict)
        self._apart = {
            key for key, count in Counter(map(normalised, set(wanted))).items() if count > 1
        }
        self._endings: dict[tuple[str, str], list[str]] = {}
        self._shortened = False
        self.learn = lru_cache(REMEMBERED)(self._learn)
        self.plain = lru_cache(REMEMBERED)(self._plain)

    def _is_wanted(self, label: str) -> bool:
        names = Names([label])
        return any(names.matches(name) or names.fitting(name) for name in self._wanted)

    def _kind(self, labels: Labels) -> tuple[str, str] | None:
        """Return the first label's last word and the next label, if the first may be shortened."""
        if not self._prefixed or len(labels) < 2:
            return None
        last, *others = (normalised(label).rpartition(" ")[2] for label in labels)
        if last in others or (self._is_wanted(labels[0]) and not self._is_wanted(last)):
            return None
        return last, normalised(labels[1])

    def _learn(self, labels: Labels) -> None:
        for label in labels:
            self._cases[normalised(label)][label] = None
        shared = Counter(map(normalised, set(labels)))
        self._apart.update(key for key, count in shared.items() if count > 1 or len(labels) == 1)
        if kind := self._kind(labels):
            words = labels[0].split()
            known = self._endings.setdefault(kind, words)
            size = min(len(words), len(known))
            while (
                normalised(" ".join(words[-size:])) != normalised(" ".join(known[-size:]))
                and size > 1
            ):
                size -= 1
            self._shortened |= size < max(len(words), len(known))
            self._endings[kind] = known[-size:]

    def settle(self) -> bool:
        """Finish learning, and say whether ``plain`` changes any label."""
        absent = {normalised(name) for name in self._wanted} - set(self._cases) - {"time"}
        for kind, words in self._endings.items():
            for size, before in enumerate(words[:-1], 1):
                # A log level, a tag or a dash that every line has, such as INFO or [main].
                marks_end = before.isupper() or not before[-1].isalnum()
                if marks_end and normalised(" ".join(words[size:])) in absent:
                    self._endings[kind], self._shortened = words[size:], True
        cased = (key for key, spellings in self._cases.items() if len(spellings) > 1)
        return self._shortened or not self._apart.issuperset(cased)

    def _plain(self, labels: Labels) -> tuple[str, Labels]:
        """Return the words before a line's first label, and its labels as the columns have them."""
        prefix = ""
        if (kind := self._kind(labels)) in self._endings:
            words = labels[0].split()
            if (extra := len(words) - len(self._endings[kind])) > 0:
                prefix = " ".join(words[:extra])
                labels = (" ".join(self._endings[kind]), *labels[1:])
        return prefix, tuple(
            x if normalised(x) in self._apart else next(iter(self._cases.get(normalised(x), [x])))
            for x in labels
        )

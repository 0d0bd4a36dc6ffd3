"""A log of records as a table: its labels are the columns, and each record is a row."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_SENSORS, Layout, TableFormat
from distest_cli.tables.names import PLACE, Names, listed, normalised
from distest_cli.tables.numbers import NO_VALUE, looks_like_time
from distest_cli.tables.records import (
    BEGINNING,
    LARGEST_OBJECT,
    Lists,
    Record,
    Spellings,
    item_of,
    json_record,
    labelled_record,
    objects,
)
from distest_cli.tables.text import OPENING, Lines, TextSheet, split_log_stamp, stamp_name

Key = tuple[str, int]  # a label, and how often it has come before in its line
Source = Callable[[], Iterator[tuple[int, str, str, Record]]]  # line, stamp, text and record

STAMP, LEAD, TOPIC = ("", 0), ("", 1), ("", 2)  # what stands before a line's labels
LEAST_SHARE = 0.25  # of a file's first lines that must be records
RARE = 0.05  # of the commonest label's lines; a rarer one is a message, unless it is asked for
MOST_JSON_KEYS = 100  # with more, rare keys are left out too, since every row has a cell for each
MOST_TOPICS = 7  # that are remembered for a column: one more than a report lists
_LEVEL = re.compile(r"(?:.*\b(?:debug|info|warn|warning|error)\b\W*)?", re.I)  # is no topic


class Remark(str):
    """A line among records that is none."""


class Absent(str):
    """The cell of a label that a record lacks, as opposed to one that it has with no value."""


class Worded(list[str]):
    """The cells of a line that has labels but no number."""


ABSENT = Absent()


class RecordSheet:
    """A table of records. A label that comes twice in a line makes two columns.

    A number or a topic before the labels is a column only if it is ``wanted``, or if ``form`` joins
    on column 1. With ``labelled``, the records are labelled lines and not JSON.
    """

    def __init__(
        self,
        text: TextSheet,
        source: Source,
        labelled: bool,
        wanted: Sequence[str],
        form: TableFormat,
    ) -> None:
        self.path, self._source = text.path, source
        self._missing = NO_VALUE | {code.strip().casefold() for code in form.missing or ()}
        joins = form.join if isinstance(form, Layout) else None
        self._told = isinstance(form, Layout) and form.is_told_of_sensors
        self._labels = isinstance(form, Layout) and form.sensor_columns
        self._labelled = labelled
        self._first_is_time = bool({"1", "column:1"}.intersection(joins or ()))
        self._spellings, self._respelled = Spellings(wanted, labelled), False
        self._count()
        if self._spellings.settle():
            self._respelled = True
            self._count()
        if len(self._counts) > MAX_SENSORS:
            raise InputError(f"{self.path} has over {MAX_SENSORS:,} different labels")
        self._choose(wanted, labelled or len(self._counts) > MOST_JSON_KEYS)

    def _cells(self, stamp: str, record: Record) -> dict[Key, str]:
        labels, (lead, topic) = tuple(label for label, _ in record.pairs), record[1:3]
        if self._respelled:
            prefix, plain = self._spellings.plain(record.labels)
            plain = (*labels[: len(labels) - len(plain)], *plain)
            self._changes.update(
                (new, old) for old, new in zip(labels, plain, strict=True) if len(old) == len(new)
            )
            labels, topic = plain, f"{topic} {prefix}".strip()
        if not stamp and looks_like_time(lead):
            stamp, lead = lead, ""
        cells = {key: x for key, x in ((STAMP, stamp), (LEAD, lead), (TOPIC, topic)) if x}
        for label, (_, cell) in zip(labels, record.pairs, strict=True):
            repeats = 0
            while (label, repeats) in cells:
                repeats += 1
            cells[label, repeats] = cell
        return cells

    def _count(self) -> None:
        """Count the records that have each key, and note the topics under which it comes."""
        self._counts, self._records = Counter[Key](), 0
        self._topics = defaultdict[Key, Counter[str]](Counter)
        self._changes, self._lists = set[tuple[str, str]](), Lists()
        self._kinds = set[frozenset[Key]]()  # the keys that come together in a record
        for _, stamp, _, record in self._source():
            if not (record.pairs and _has_value(record)):
                continue
            if not self._respelled:
                self._spellings.learn(record.labels)
            if len(self._counts) <= MAX_SENSORS:
                self._counts.update((cells := self._cells(stamp, record)).keys())
                self._records += 1
                self._kinds.add(frozenset(key for key in cells if key[0]))
                if not self._labelled:
                    self._lists.add(record.pairs)
                for key in cells if not _LEVEL.fullmatch(cells.get(TOPIC, "")) else ():
                    if len(self._topics[key]) < MOST_TOPICS or cells[TOPIC] in self._topics[key]:
                        self._topics[key][cells[TOPIC]] += 1

    def _choose(self, wanted: Sequence[str], without_rare: bool) -> None:
        """Set the columns' keys and names."""
        counts = self._counts
        titles = {key: key[0] for key in counts if key[0]}
        least = RARE * max(counts.values(), default=0) * without_rare
        taken = set(map(normalised, titles.values()))
        for key in filter(counts.__contains__, (STAMP, LEAD, TOPIC)):
            free = ("topic", "prefix") if key == TOPIC else ("time", "stamp", "lead")
            taken.add(title := next((x for x in free if x not in taken), free[-1]))
            titles[key] = title
        names, keys = Names(list(titles.values())), list(titles)
        asked = {keys[i] for name in wanted for i in names.matches(name)}
        asked |= {keys[i] for name in wanted for i in names.fitting(name) if keys[i][0]}
        if STAMP not in counts and self._first_is_time and counts[LEAD] > least:
            asked.add(LEAD)
        # A line is a status message, and no row, if its labels never come with any that is wanted.
        kinds = [kind for kind in self._kinds if kind & asked] or self._kinds
        self._companions = set[Key]().union(*kinds)
        unasked = [key for key in (LEAD, TOPIC) if key in counts and key not in asked]
        self._keys = [
            key
            for key, count in counts.items()
            if key not in unasked and (count > least or (key in asked and not (key[0] and key[1])))
        ]
        self._keys.sort(key=lambda key: key == TOPIC or (key == LEAD and STAMP in counts))
        self.names, self._titles = [titles[key] for key in self._keys], titles

    def rows(self) -> Lines:
        """Yield the rows. At their end, the counts become those of the rows that were yielded."""
        labelled, counts, records = self._companions.intersection(self._keys), Counter[Key](), 0
        for number, stamp, line, record in self._source():
            cells = self._cells(stamp, record) if record.pairs else {}
            own = [cell for key, cell in cells.items() if key in labelled]
            # A lone label with words after it is a message, such as "a: calibrating".
            if own and (
                not record.doubtful
                or len(own) >= min(2, len(labelled))
                or own[0].casefold() in self._missing
            ):
                counts.update(cells.keys())
                records += 1
                row = [cells.get(key, ABSENT) for key in self._keys]
                yield number, Worded(row) if record.doubtful else row
            elif line:
                yield number, [Remark(line)]
        for key in self._keys:
            self._counts[key] = counts[key]
        self._records = records

    def notes(self, columns: Sequence[int]) -> list[str]:
        """Say what was left out of the table, and what was assumed about these columns."""
        kept, notes = set(self._keys), []
        if rare := dict.fromkeys(key[0] for key in self._counts if key[0] and key not in kept):
            notes.append(f"labels that few lines have were left out: {listed(list(rare))}")
        for key, what in ((LEAD, "number"), (TOPIC, "text")):
            if key not in kept and self._counts[key] > RARE * self._records:
                title = self._titles[key]
                notes.append(f'the {what} before the labels was not used; it is column "{title}"')
        used = [self._keys[column] for column in columns]
        changes = sorted((new, old) for new, old in self._changes if new != old)
        notes += [f'"{old}" was taken as "{new}"' for new, old in changes if (new, 0) in used]
        counts = ((self._titles[key], self._counts[key]) for key in used)
        if some := [f'"{name}" on {count:,}' for name, count in counts if count < self._records]:
            notes.append(f"of {self._records:,} rows, only some have a label: {listed(some)}")
        return [f"{self.path}: {note}" for note in notes]

    def check(self, columns: Sequence[int]) -> None:
        """Refuse one of these columns if it may hold several sensors, or lack some readings."""
        used = [self._keys[column] for column in columns]
        for key in () if self._told else used:
            # A word that never comes again, such as a line's number, names no sensor.
            topics = [topic for topic, count in self._topics[key].items() if count > 1]
            if len(topics) > 1 and not (self._labels and TOPIC in self._keys):
                raise InputError(
                    f'{self.path}: "{key[0]}" follows different words ({listed(topics)}); '
                    f"set data.sensor={self._titles[TOPIC]} and data.join if they name sensors, "
                    "or else data.sensor=none"
                )
            if (item := item_of(key[0])) and self._lists.change_place(item[0]):
                raise InputError(
                    f'{self.path}: the items of the list "{item[0]}" change place, or some are '
                    "absent; write each on a line with its name, or set data.sensor=none if the "
                    "place is what counts"
                )
        names = {normalised(key[0]): key for key in used}
        for key in () if self._told else self._counts:
            first, _, rest = normalised(key[0]).partition(" ")
            like = names.get(normalised(key[0])) or names.get(rest)
            apart = like and key[0] and not any({key, like} <= kind for kind in self._kinds)
            alike = key in self._companions or _LEVEL.fullmatch(first.upper())
            if like and apart and alike and key not in used and not key[1]:
                raise InputError(
                    f'{self.path}: "{key[0]}" may be "{like[0]}"; spell them '
                    "alike, or set data.sensor=none to leave it out"
                )


def _lines(
    text: TextSheet, parse: Callable[[str], Record]
) -> Iterator[tuple[int, str, str, Record]]:
    with closing(text.lines()) as lines:
        for number, line in enumerate(lines, 1):
            stamp, rest = split_log_stamp(line)
            yield number, stamp, rest.strip(), parse(rest)


def _objects(text: TextSheet, wanted: Sequence[str]) -> Iterator[tuple[int, str, str, Record]]:
    for line, pairs in objects(text.path, text.whole(), wanted):
        yield line, "", "{}", Record(pairs)


def _are_wanted(labels: list[str], others: list[str], wanted: Sequence[str]) -> bool:
    """Say whether labels name the columns, and not a header among the ``others``, nor numbers."""
    words = [name for name in wanted if not PLACE.fullmatch(name)]
    rows = (cells for line in others if len(cells := re.split(r"[,;|\t]", line)) > 1)
    if any(any(map(Names([x.strip('" \r\n') for x in row]).whole, words)) for row in rows):
        return False
    labels = [*labels, *(label.partition(" ")[2] for label in labels)]
    if words != list(wanted):
        return any(map(Names(labels).matches, words))
    names = Names([*labels, stamp_name(labels)])
    return not words or any(names.matches(name) or names.fitting(name) for name in words)


def _is_document(text: TextSheet) -> bool:
    """Say whether a file is JSON whose objects do not each have a line of their own."""
    if not BEGINNING.match(start := text.whole(LARGEST_OBJECT)):
        return False
    lines = [line for line in start.splitlines() if "{" in line][:OPENING]
    whole = [bool(json_record(line).pairs) for line in lines]
    try:
        next(objects(text.path, start, ()))
    except InputError:  # the first object is very long, or is a line that was cut off
        return 2 * sum(whole) < len(lines)
    return not whole[0] or "\n" not in start.strip()


def record_sheet(text: TextSheet, wanted: Sequence[str], form: TableFormat) -> RecordSheet | None:
    """Return the file as records, if it is JSON or if many of its lines are records."""
    if _is_document(text):
        return RecordSheet(text, partial(_objects, text, wanted), False, wanted, form)
    lines = [split_log_stamp(line)[1] for line in text.opening]
    for parse in (json_record, labelled_record):
        records = [record.pairs if _has_value(record) else [] for record in map(parse, lines)]
        if LEAST_SHARE * len(lines) >= sum(map(bool, records)):
            continue
        labels = [label for record in records for label, _ in record]
        others = [line for line, record in zip(lines, records, strict=True) if not record]
        labelled = parse is labelled_record
        if (not labelled and lines[-1].lstrip()[:1] == "{") or _are_wanted(labels, others, wanted):
            return RecordSheet(text, partial(_lines, text, parse), labelled, wanted, form)
    return None


def _has_value(record: Record) -> bool:
    """Say whether a line has a labelled number, or a word such as nan in place of one."""
    return not record.doubtful or any(x and x.casefold() in NO_VALUE for _, x in record.pairs)

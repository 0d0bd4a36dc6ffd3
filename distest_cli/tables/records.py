"""Parse one line that names its own values: a JSON object, or labels such as ref=21.5."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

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
        before += [lead] * (not pairs)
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

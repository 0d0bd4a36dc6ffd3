"""Encode rows of readings, or estimate from rows of messages, one chunk at a time."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError
from distest_cli.base.files import exact, inert, replacing
from distest_cli.base.link import Link
from distest_cli.base.progress import bar
from distest_cli.base.seeds import SecretGenerator, stream
from distest_cli.base.settings import DataSettings, Layout
from distest_cli.deploy.watching import Misfits, OverBudget, Suspects
from distest_cli.models.channel import Faults
from distest_cli.models.ends import starting
from distest_cli.problems.new_table import Screen, check_sensors, check_step
from distest_cli.problems.trained import Trained
from distest_cli.runs.output import Recogniser, delimiter_of
from distest_cli.tables.assembly import stream_like
from distest_cli.tables.files import Table
from distest_cli.tables.names import listed, normalised
from distest_cli.tables.reader import Chunk, skipped_rows
from distest_cli.tables.stream import Stream, Wanted

RESET_COLUMN = "afresh"  # a column of messages that is 1 where both ends start anew
STD_DIGITS = 6  # an estimate has all its digits, since it may be large beside its error
MESSAGE_TYPES = (np.int8, np.int16)
_MESSAGES = np.array([*map(str, range(256)), ""], dtype=object)


@dataclass
class Conversion:
    """A stream of rows, and the columns called ``names`` that are made of each chunk.

    It ``recognises`` a file that holds an earlier table of its ``kind``.
    """

    source: Stream
    names: list[str]
    convert: Callable[[Chunk], list[np.ndarray]]
    kind: str
    recognises: Recogniser
    checks: Sequence[Screen | OverBudget | Misfits]  # may refuse the whole, once it is read
    doubts: Callable[[], list[str]]

    def __post_init__(self) -> None:
        taken = {name.casefold() for name in self.names}
        if clash := [name for name in self.source.kept_names if name.casefold() in taken]:
            raise InputError(f'keep names "{clash[0]}", which is also a column of the output')
        self.rows, self._silent = 0, 0
        self._heard = np.zeros(len(self.source.names), dtype=bool)

    def __iter__(self) -> Iterator[tuple[Chunk, list[np.ndarray]]]:
        for chunk in self.source:
            yield chunk, self.convert(chunk)
            present = np.isfinite(chunk.values[:, -len(self._heard) :])
            self.rows += len(present)
            self._silent += int((~present.any(1)).sum())
            self._heard |= present.any(0)
        if not self.rows:
            raise self.source.no_rows(self.source.table)
        self.source.note(*(line for check in self.checks for line in check.finish()))

    @property
    def report(self) -> list[str]:
        names = self.source.titles
        silent = f" ({self._silent:,} with every sensor missing)" if self._silent else ""
        return [
            *self.source.notes,
            f"Sensors: {len(names)} ({listed(names)})",
            f"Rows: {self.rows:,} used{silent}, {skipped_rows(self.source.skipped)}",
        ]

    @property
    def warnings(self) -> list[str]:
        mute = [
            name for name, heard in zip(self.source.titles, self._heard, strict=True) if not heard
        ]
        lacking = [f"no row has a value for {listed(mute)}"] if mute else []
        return [*self.source.warnings, *lacking, *self.doubts()]


def _are_copies(run: Trained, source: Stream, names: list[str]) -> bool:
    """Say whether columns are ones that ``keep`` could make again, and so not a user's notes."""
    trained = [*(run.settings.data.join or ()), *run.settings.data.truths]
    return set(names) <= set(map(inert, [*source.columns, *source.kept_names, *trained]))


def _are_messages(
    run: Trained, source: Stream, header: list[str], rows: Iterator[list[str]]
) -> bool:
    """Say whether a table holds messages. One of readings may well have the same header."""
    names, kept = ([inert(name) for name in x] for x in (source.titles, source.kept_names))
    width, end = len(header), len(header) - (header[-1:] == [RESET_COLUMN])
    start = end - len(names) if header[:end][-len(names) :] == names else len(kept)
    if not _are_copies(run, source, header[:start]):
        return False
    allowed, cells = {"", *map(str, range(2**run.design.bits))}, Counter[str]()
    for row in rows:
        if len(row) != width or not allowed.issuperset(row[start:]):
            return False
        cells.update(row[start:end])
    # A byte can look like any small reading, but a sensor with a send rate is mostly silent.
    sent, rate = cells.total() - cells[""], run.settings.send_rate or 1
    return bool(cells) and sent <= cells.total() * (1 + rate) / 2


def _are_estimates(
    run: Trained, source: Stream, header: list[str], rows: Iterator[list[str]]
) -> bool:
    kinds = ",".join(name.partition("_")[0] for name in header)
    ours = re.search(r"(^|,)(estimate,)+(std,)+sensors(,reading|,suspect)*$", kinds)
    if not (ours and _are_copies(run, source, header[: -len(ours[0].strip(",").split(","))])):
        return False
    return all(len(row) == len(header) for row in rows)


def encoding(
    run: Trained, tables: Sequence[Table], form: Layout, keep: list[str], seed: int | None
) -> Conversion:
    """Its columns are each sensor's messages, with -1 where the reading is missing.

    If a design with memory meets several time series, one more column marks where each begins.
    Without a ``seed``, the flips of ``privacy`` are ones that nobody can repeat, and so undo.
    """
    s, chain, rng = run.settings, run.design.chain(), stream(seed or 0, "dither")
    flips = SecretGenerator() if seed is None else stream(seed, "privacy")
    wanted = Wanted(form, keep=keep, steps=run.design.remembers)
    source = stream_like(tables, wanted, s.data, s.has_own_columns)
    marked = wanted.steps and source.restarts
    if wanted.steps and RESET_COLUMN in map(normalised, [*source.titles, *source.kept_names]):
        raise InputError(
            f'a design with memory needs the name "{RESET_COLUMN}"; rename that column'
        )

    check_sensors(source, form, run.design, s, run.facts)
    check_step(source, run.design, run.facts)
    screen = Screen(run.usual, source.titles, s)

    def convert(chunk: Chunk) -> list[np.ndarray]:
        if chunk.begins:
            chain.restart()
        shape = chunk.values.shape
        faults = (
            Faults.drawn(shape, s.bits, Link(0, s.private_flips()), flips) if s.privacy else None
        )
        messages = chain.encode(screen(chunk.values), rng.random(shape), faults)
        resets = [starting(len(messages), chunk.begins).astype(int)] if marked else []
        return [*messages.T, *resets]

    names = [*source.titles, RESET_COLUMN] if marked else source.titles
    return Conversion(
        source,
        names,
        convert,
        "this design's messages",
        partial(_are_messages, run, source),
        [screen],
        lambda: run.design.warnings,
    )


def estimation(
    run: Trained,
    tables: Sequence[Table],
    form: Layout,
    keep: list[str],
    fusion: str | None,
    details: bool = False,
) -> Conversion:
    """Its columns are the estimates, their std, and the number of messages that arrived.

    With ``details``, each sensor's decoded reading follows, and then whether each is suspected.
    """
    s, chain = run.settings, run.chain(fusion)
    if details and not run.design.decodes_readings:
        raise InputError(
            "details=true needs a design that decodes each sensor's reading, as memory=sensors and "
            "send_rate do"
        )
    num_messages = 2**run.design.bits
    # Messages are one column a sensor, whatever shape and codes the readings had.
    trained = DataSettings(readings=s.data.sensors or None, truth=s.data.truth)
    if form.readings == s.data.readings and s.has_own_columns:
        form = replace(form, readings=None)
    wanted = Wanted(form, keep=keep, limits=False, steps=run.design.remembers)
    source = stream_like(tables, wanted, trained, s.has_own_columns)
    if marked := wanted.steps and RESET_COLUMN in map(normalised, source.columns):
        source = stream_like(
            tables, replace(wanted, truths=[RESET_COLUMN]), trained, s.has_own_columns
        )

    parts = [f"_{name}" for name in s.components] if len(s.components) > 1 else [""]
    names = [*(kind + part for kind in ("estimate", "std") for part in parts), "sensors"]
    if details:
        names += [f"{kind}_{name}" for kind in ("reading", "suspect") for name in source.titles]
    check_sensors(source, form, run.design, s, run.facts)
    check_step(source, run.design, run.facts)
    suspects, misfits = Suspects(source.titles), Misfits(chain.check, run.design.remembers)
    budget = OverBudget(source.titles, s.send_rate or 1)

    def convert(chunk: Chunk) -> list[np.ndarray]:
        values = chunk.values[:, int(marked) :]
        arrived = ~np.isnan(values)
        if len(wrong := np.argwhere(arrived & ~np.isin(values, range(num_messages)))):
            row, column = wrong[0]
            raise InputError(
                f"{source.table} row {conversion.rows + row + 1} (line {chunk.lines[row]}), column"
                f' "{source.titles[column]}": a message must be a whole number from 0 to'
                f" {num_messages - 1}, got {values[row, column]:g}"
                + ("; leave the cell empty if nothing arrived" if values[row, column] == -1 else "")
            )
        steps = chunk.steps  # a step that has no row is one at which nothing arrived
        heard = np.full((steps.max(initial=-1) + 1, values.shape[1]), -1)
        heard[steps] = np.where(arrived, values, -1)
        resets = starting(len(heard), chunk.begins)
        resets[steps] |= marked & (chunk.values[:, 0] > 0)
        budget.add(heard >= 0, resets)
        pieces = np.split(heard, np.flatnonzero(resets))
        ends, found = [], []
        for index, messages in enumerate(pieces):
            if index:
                chain.restart()
            if len(messages):
                ends.append(np.column_stack(chain.estimate(messages)))
                misfits.add(chain.surprises[messages.max(1) >= 0])
                if chain.details:
                    suspects.add(chain.details)
                    found.append(np.c_[chain.details.readings, chain.details.suspects])
        columns = [*np.concatenate(ends)[steps].T, arrived.sum(1)]
        if details:
            readings, marks = np.split(np.concatenate(found)[steps].T, 2)
            columns += [*readings, *marks.astype(int)]
        return columns

    conversion = Conversion(
        source,
        names,
        convert,
        "estimates",
        partial(_are_estimates, run, source),
        [budget, misfits],
        lambda: run.design.warnings + suspects.warnings,
    )
    return conversion


def _as_text(name: str, values: np.ndarray) -> list[str] | list[int]:
    if values.dtype in MESSAGE_TYPES:
        return _MESSAGES[values].tolist()
    if values.dtype.kind == "i":
        return values.tolist()
    distinct, where = np.unique(values, return_inverse=True)
    form = f"{{:.{STD_DIGITS}g}}".format if name.startswith("std") else exact
    cells = ["" if math.isnan(x) else form(x) for x in distinct.tolist()]
    return np.array(cells, dtype=object)[where].tolist()


def write_rows(conversion: Conversion, output: Path) -> None:
    """Write the kept columns, then the new ones."""
    with (
        replacing(output) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as handle,
        bar("reading", unit="row") as progress,
    ):
        writer = csv.writer(handle, delimiter=delimiter_of(output), lineterminator="\n")
        writer.writerow(map(inert, [*conversion.source.kept_names, *conversion.names]))
        for chunk, columns in conversion:
            kept = [map(inert, column) for column in chunk.kept]
            writer.writerows(zip(*kept, *map(_as_text, conversion.names, columns), strict=True))
            progress.update(len(chunk.lines))


def as_frame(conversion: Conversion, given: pd.DataFrame | None) -> pd.DataFrame:
    """Return the same columns. Rows that are ``given``'s keep its index and its kept values."""
    parts = [[*chunk.kept, *columns] for chunk, columns in conversion]
    kept, frame = conversion.source.kept_names, {}
    for index, values in enumerate(map(np.concatenate, zip(*parts, strict=True))):
        messages = values.dtype in MESSAGE_TYPES
        frame[index] = pd.arrays.IntegerArray(values, values < 0) if messages else values
    result = pd.DataFrame(frame)
    result.columns = [*kept, *conversion.names]
    if given is not None and not conversion.source.found.join:
        result.index = given.index
        for name in given.columns:
            if str(name) in kept:
                result[str(name)] = given[name].array
    return result

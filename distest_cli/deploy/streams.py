"""Encode a table of readings, or estimate from a table of messages, one chunk at a time."""

import csv
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.files import inert, replacing
from distest_cli.base.progress import bar
from distest_cli.base.seeds import stream
from distest_cli.base.settings import MAX_SENSORS, ColumnsFormat
from distest_cli.runs.run import Run
from distest_cli.tables.reader import Chunk, TableReader

ESTIMATE_COLUMNS = ["estimate", "std", "sensors"]


@dataclass(frozen=True)
class Streamed:
    """``silent`` counts the rows in which every sensor is missing."""

    rows: int
    silent: int
    reader: TableReader


def _reader(run: Run, source: Path, form: ColumnsFormat, keep: list[str]) -> TableReader:
    """Open the sensors' columns. A design for a wide table needs its own, in its own order."""
    readings, trained = form.readings, run.settings.data.readings
    if trained and len(trained) == run.settings.k_f:
        if readings and len(readings) != len(trained):
            raise InputError(
                f"data.readings must name {len(trained)} columns, to stand for {', '.join(trained)}"
            )
        readings = readings or trained
    elif trained and not readings:
        # Any number of alike sensors: take every column but the true value, if that is there.
        reader = TableReader(source, None, form, keep)
        known = [name for name in reader.names if name.casefold() in map(str.casefold, trained)]
        others = [
            name
            for name in reader.names
            if name.casefold() != str(run.settings.data.truth).casefold()
        ]
        readings = known if len(known) == len(trained) else others
    reader = TableReader(source, readings, form, keep)
    if len(reader.names) > MAX_SENSORS:
        raise InputError(f"{source} has {len(reader.names):,} sensors; at most {MAX_SENSORS:,} fit")
    return reader


def _write(
    reader: TableReader,
    output: Path,
    names: list[str],
    convert: Callable[[Chunk, int], Iterable[list]],
) -> Streamed:
    """Write the kept columns, then the columns that ``convert`` makes of each chunk."""
    if clash := {name.casefold() for name in reader.kept_names} & {n.casefold() for n in names}:
        raise InputError(f'keep names "{clash.pop()}", which is also a column of the output')
    rows, silent, delimiter = 0, 0, "\t" if output.suffix.lower() == ".tsv" else ","
    with (
        replacing(output) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as handle,
        bar("reading", unit="row") as progress,
    ):
        writer = csv.writer(handle, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(inert, [*reader.kept_names, *names]))
        for chunk in reader:
            kept = [map(inert, column) for column in chunk.kept]
            writer.writerows(zip(*kept, *convert(chunk, rows), strict=True))
            rows += len(chunk.lines)
            silent += int(np.isnan(chunk.values).all(1).sum())
            progress.update(len(chunk.lines))
        if not rows:
            raise InputError(f"{reader.path} has no rows of data under its header")
    return Streamed(rows, silent, reader)


def encode_file(
    run: Run,
    source: Path,
    output: Path,
    form: ColumnsFormat,
    keep: list[str],
    seed: int,
) -> Streamed:
    run.check_output(output, source)
    if form.missing is None:
        form = replace(form, missing=run.settings.data.missing)
    reader, rng = _reader(run, source, form, keep), stream(seed, "dither")
    quantizer = run.design.quantizer
    text = np.array([*map(str, range(quantizer.scheme.levels)), ""], dtype=object)

    def convert(chunk: Chunk, done: int) -> list[list]:
        return text[quantizer.encode(chunk.values, rng.random(chunk.values.shape)).T].tolist()

    return _write(reader, output, reader.names, convert)


def estimate_file(
    run: Run,
    source: Path,
    output: Path,
    form: ColumnsFormat,
    keep: list[str],
    fusion: str,
) -> Streamed:
    run.check_output(output, source)
    if fusion == "network" and not run.design.network:
        raise InputError(f"{run.path} has no fusion network; use fusion=posterior")
    reader, levels = _reader(run, source, form, keep), run.design.quantizer.scheme.levels

    def convert(chunk: Chunk, done: int) -> list[list]:
        arrived = ~np.isnan(chunk.values)
        if len(wrong := np.argwhere(arrived & ~np.isin(chunk.values, range(levels)))):
            row, column = wrong[0]
            raise InputError(
                f"{source} row {done + row + 1} (line {chunk.lines[row]}), column"
                f' "{reader.names[column]}": a message must be a whole number from 0 to'
                f" {levels - 1}, got {chunk.values[row, column]:g}"
            )
        estimates, std = run.design.estimate(
            np.where(arrived, chunk.values, -1).astype(int), fusion
        )
        return [_as_text(estimates, 12), _as_text(std, 6), arrived.sum(1).tolist()]

    return _write(reader, output, ESTIMATE_COLUMNS, convert)


def _as_text(values: np.ndarray, digits: int) -> list[str]:
    distinct, where = np.unique(values, return_inverse=True)
    return np.array([f"{value:.{digits}g}" for value in distinct], dtype=object)[where].tolist()

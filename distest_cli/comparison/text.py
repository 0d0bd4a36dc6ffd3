"""A comparison as text, Markdown and LaTeX, and the folder that ``distest compare`` writes."""

import json
import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from distest_cli.base.errors import FolderError
from distest_cli.base.files import (
    check_replaceable,
    file_hash,
    markdown,
    write,
    write_json,
    write_table,
)
from distest_cli.base.settings import Metric
from distest_cli.comparison.entries import shown
from distest_cli.comparison.latex import latex, needs
from distest_cli.comparison.lines import lines_of, named, panels_of
from distest_cli.comparison.metric import TITLES, last_place, power_of
from distest_cli.comparison.plot import draw_comparison
from distest_cli.comparison.table import BASELINE, ROLES, Comparison
from distest_cli.plots.style import AXIS_LABELS, LOOKS

LIMITS = ("floor", "unquantized", "pcrlb", "bound", "innovations", "raw_best", "raw_linear")
MOST_ZEROS = 3  # in a number in LaTeX, beyond which it gets a power of ten of its own

Escape = Callable[[object], str]
Number = Callable[[float, float], str]
FILES = ("table.csv", "table.md", "table.tex", "plot.pdf", "plot.png")
RECORD = ".distest-compare.json"  # the hashes that each of those files may have, if it is ours


def _line(text: object) -> str:
    return " ".join(str(text).split())


def _rounded(value: float, error: float, place: int, power: int) -> list[str]:
    """Return the value and any error, in units of 10 to that ``power``, down to that ``place``."""
    parts = [f"{round(x, -place) / 10.0**power:.{max(power - place, 0)}f}" for x in (value, error)]
    return parts if float(parts[1]) > 0 else parts[:1]


def _plain_number(value: float, error: float, metric: Metric) -> str:
    place, power = last_place(value, error, metric), power_of(value)
    if metric in ("rmse", "db"):
        return " ± ".join(_rounded(value, error, place, 0))
    texts = _rounded(value, error, min(place, power), power)
    return f"({' ± '.join(texts)})e{power:+03d}" if texts[1:] else f"{texts[0]}e{power:+03d}"


def _latex_number(value: float, error: float, metric: Metric, power: int) -> str:
    """Give it in units of 10 to that ``power``, with a further power if it is far from those."""
    if value == -math.inf:
        return r"$-\infty$"
    own = power_of(value) if value and metric != "db" else power
    own = own if abs(own - power) > MOST_ZEROS else power
    texts = _rounded(value, error, last_place(value, error, metric) if value else own, own)
    text = texts[0].replace("-", r"\textminus") + "".join(
        rf"\textsubscript{{\textpm{x}}}" for x in texts[1:]
    )
    return text if own == power else rf"{text}${{\times}}10^{{{own - power}}}$"


def _grid(
    made: Comparison, escape: Escape, number: Number, heading: Escape
) -> tuple[list[list[str]], int]:
    """Return the headings and a row for each design, and how many columns precede the errors."""
    cases, keys = made.cases, [key for key in made.keys if key != "k"]
    if "label" in keys:  # it stands for the keys that it makes needless
        kept = [key for key in keys if key in ("label", made.x, *made.panel_keys)]
        keys = keys if cases.duplicated([*kept, "sensors", "bits"]).any() else kept
    columns = [
        (heading(key), pd.Series([escape(shown(key, value)) for value in cases[key]]))
        for key in (*keys, "sensors", "bits")
    ]
    rows = made.rows.set_index("case")
    if (seeds := rows.seeds.groupby("case").max()).nunique() > 1:
        columns.append((heading("seeds"), seeds.map(escape)))
    described = len(columns)
    for role, own in rows.groupby("role", sort=False):
        cells = [number(*pair) for pair in zip(own.value, own.error, strict=True)]
        fewer = (own.method_bits.eq(1) & own.bits.gt(1)).fillna(False)
        title = heading(role) + (" (1 bit)" if fewer.any() and role != BASELINE else "")
        columns.append((title, pd.Series(cells, own.index)))
        if role == BASELINE:
            names = own.method.map(heading) + fewer.map({True: " (1 bit)", False: ""})
            columns.append(("", names))
    titles, cells = zip(*columns, strict=True)
    return [list(titles), *pd.concat(cells, axis=1).fillna("").to_numpy().tolist()], described


def _title(name: object) -> str:
    """Return a column's heading in a paper, with any mathematics between dollar signs."""
    titles = (
        AXIS_LABELS
        | {key: x.label.removesuffix(", best fusion") for key, x in LOOKS.items()}
        | ROLES
    )
    return (titles | {"sensors": "$K$", "bits": "Bits", "seeds": "Seeds", "label": "Name"}).get(
        str(name), ""
    )


def _what(made: Comparison) -> str:
    seeds = made.scores.groupby("case").seeds.max()
    count = f"{seeds.max()} " if seeds.nunique() == 1 else ""
    causes = [f"the standard deviation over {count}seeds"] if seeds.max() > 1 else []
    if made.scores.variance.any():
        causes.append("a run's sampling error")
    return TITLES[made.metric] + (f": mean ± {' and '.join(causes)}" if causes else "")


def plain_lines(made: Comparison) -> list[str]:
    """Return the table as the commands print it, with keys and methods under their own names."""
    number = partial(_plain_number, metric=made.metric)
    rows, _ = _grid(made, _line, number, lambda name: "K" if name == "sensors" else str(name))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        _what(made),
        *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
        *made.notes,
    ]


def _xs(made: Comparison) -> list[Any]:
    """Return the values of x that head the columns: none, unless x is a number that varies."""
    values = made.rows[made.x]
    is_axis = pd.api.types.is_numeric_dtype(values) and values.nunique() > 1
    return sorted(values.unique().tolist()) if is_axis else []


def _by_x(
    made: Comparison, escape: Escape, number: Callable[[pd.Series], str], bold: str
) -> list[list[str]]:
    """Return a row for each method, with a cell for each x; and one alone to head each panel.

    The least error that a design or a baseline reaches in a column is formatted with ``bold``.
    """
    grid = []
    for panel in panels_of(made):
        if made.panel_keys:
            grid.append([named(made.panel_keys, panel.iloc[0], escape)])
        least = panel[~panel.method.isin(LIMITS)].groupby(made.x).value.min()
        for look, line in lines_of(made, panel, escape):
            name, cells = look.label, dict.fromkeys(_xs(made), "")
            if set(line.role) == {BASELINE} and line.method.nunique() == 1:
                name = name.replace(ROLES[BASELINE], _title(line.method.iloc[0]))
            for _, row in line.iterrows():
                digits = -last_place(row.value, row.error, made.metric)  # so that ties are all bold
                lowest = round(least.get(row[made.x], -math.inf), digits)
                best = row.method not in LIMITS and round(row.value, digits) <= lowest
                cells[row[made.x]] = bold.format(number(row)) if best else number(row)
            grid.append([name, *cells.values()])
    return grid


def _captions(made: Comparison) -> list[str]:
    """Return the notes for a table by x, which has no column for the best baseline's name."""
    best = made.rows[made.rows.role == BASELINE]
    if best.method.nunique() < 2:
        return made.notes
    places = best.groupby("method", sort=False)[made.x].unique()
    each = (f"{name} at {', '.join(f'{x:g}' for x in xs)}" for name, xs in places.items())
    return [*made.notes, f"The best baseline is {'; '.join(each)}"]


def _shared(made: Comparison) -> str:
    """Return the K, the bits or the budget for a heading, if all the designs share them."""
    names = [("sensors", "$K$"), ("bits", "bits")]
    if made.cases.bits.nunique() > 1:
        names.append(("total_bits", "total bits"))
    return "".join(
        f", {name} = {made.cases[key][0]}" for key, name in names if made.cases[key].nunique() == 1
    )


def markdown_text(made: Comparison) -> str:
    def escape(value: object) -> str:
        return markdown(value) if isinstance(value, str) else str(value)

    number, what, notes = partial(_plain_number, metric=made.metric), _what(made), made.notes
    if xs := _xs(made):
        head = [_title(made.x) or markdown(made.x), *(f"{x:g}" for x in xs)]
        body = _by_x(made, escape, lambda row: number(row.value, row.error), "**{}**")
        body = [row if row[1:] else [f"*{row[0]}*", *[""] * len(xs)] for row in body]
        what, notes = what + _shared(made), _captions(made)
    else:
        (head, *body), _ = _grid(made, escape, number, lambda name: _title(name) or markdown(name))
    rows = [head, ["---"] * len(head), *body]
    return (
        f"{what}\n\n"
        + "".join(f"| {' | '.join(row)} |\n" for row in rows)
        + "".join(f"\n{note}.\n" for note in notes)
    )


def _unit(values: pd.Series, metric: Metric) -> int:
    """Return a power of ten for these values to share, which keeps a table narrow."""
    return power_of(values.median()) if metric != "db" else 0


def _latex_by_x(made: Comparison) -> list[str]:
    """Columns have a power of ten each, unless all can share one."""
    xs, rows = _xs(made), made.rows
    reached = rows[~rows.method.isin(LIMITS)]
    units = {x: _unit(rows.value[rows[made.x] == x], made.metric) for x in xs}
    units |= {x: _unit(part, made.metric) for x, part in reached.groupby(made.x).value}
    if shared := max(units.values()) - min(units.values()) < 2:
        units = dict.fromkeys(xs, min(units.values()))

    def number(row: pd.Series) -> str:
        return _latex_number(row.value, row.error, made.metric, units[row[made.x]])

    title = TITLES[made.metric]
    if shared and units[xs[0]]:
        title += rf" ($\times 10^{{{units[xs[0]]}}}$)"
    head = [[_title(made.x) or latex(made.x), *(f"${x:g}$" for x in xs)]]
    if not shared:
        head.append(["", *(rf"$\times 10^{{{units[x]}}}$" for x in xs)])
    body = [
        row if row[1:] else [rf"\multicolumn{{{len(xs) + 1}}}{{@{{}}l}}{{\emph{{{row[0]}}}}}"]
        for row in _by_x(made, latex, number, r"\textbf{{{}}}")
    ]
    return [
        rf"\begin{{tabular}}{{@{{}}l{'r' * len(xs)}@{{}}}}",
        r"\toprule",
        rf"& \multicolumn{{{len(xs)}}}{{c}}{{{title}{_shared(made)}}} \\",
        rf"\cmidrule(l){{2-{len(xs) + 1}}}",
        *map(_latex_row, head),
        r"\midrule",
        *map(_latex_row, body),
    ]


def _latex_by_design(made: Comparison) -> list[str]:
    power = _unit(made.scores.value, made.metric)
    number = partial(_latex_number, metric=made.metric, power=power)
    grid, described = _grid(made, latex, number, lambda name: _title(name) or latex(name))
    # A K or a number of bits that all the rows share goes in the heading, which is narrower.
    alike = [
        i
        for i in range(described)
        if grid[0][i] in ("$K$", "Bits") and len({row[i] for row in grid[1:]}) == 1
    ]
    head, *body = ([x for i, x in enumerate(row) if i not in alike] for row in grid)
    described, width = described - len(alike), len(head)
    title = TITLES[made.metric] + (rf" ($\times 10^{{{power}}}$)" if power else "") + _shared(made)
    return [
        rf"\begin{{tabular}}{{{'l' * width}}}",
        r"\toprule",
        "& " * described + rf"\multicolumn{{{width - described}}}{{c}}{{{title}}} \\",
        rf"\cmidrule(l){{{described + 1}-{width}}}",
        _latex_row(head),
        r"\midrule",
        *map(_latex_row, body),
    ]


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def latex_text(made: Comparison) -> str:
    """Return a tabular for the package booktabs, in the type and spacing of an IEEE table."""
    table = _latex_by_x(made) if _xs(made) else _latex_by_design(made)
    lines = [
        "% Written by distest compare.",
        rf"% {_what(made).replace('±', '+/-')}. It needs \usepackage{{booktabs}}.",
        *(f"% It needs {need}." for need in needs("".join(table))),
        *(f"% {note}." for note in (_captions(made) if _xs(made) else made.notes)),
        r"{\footnotesize\setlength{\tabcolsep}{1.5pt}%",
        *table,
        r"\bottomrule",
        r"\end{tabular}}",
    ]
    return "\n".join(lines) + "\n"


def _written(folder: Path) -> dict[str, list[str]]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        return {name: list(record[name]) for name in FILES}
    except (OSError, ValueError, KeyError, TypeError):
        return {name: [] for name in FILES}


def write_comparison(made: Comparison, folder: Path) -> list[str]:
    """Write the five files, and return any warning. They replace only unedited ones of ours."""
    with tempfile.TemporaryDirectory() as scratch:
        csv, md, tex, *plots = paths = [Path(scratch, name) for name in FILES]
        write(tex, source := latex_text(made))
        write(md, markdown_text(made))
        write_table(csv, made.table, digits=10)
        draw_comparison(made, *plots)
        written, record = _written(folder), {path.name: [file_hash(path)] for path in paths}
        for name, hashes in record.items():
            check_replaceable(folder / name, hashes + written[name])
            if (folder / name).exists():  # it stays ours if we are stopped before replacing it
                hashes.append(file_hash(folder / name))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FolderError(f"cannot make the folder {folder}: {error.strerror}") from error
        write_json(folder / RECORD, record)
        for path in paths:
            write(folder / path.name, path.read_bytes())
    return [f"table.tex needs {need}" for need in needs(source)]

"""A comparison's table for people to read: as plain text, Markdown and LaTeX."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from distest_cli.base.files import markdown
from distest_cli.comparison.entries import shown
from distest_cli.comparison.latex import latex, needs
from distest_cli.comparison.table import BASELINE, DESIGN, Comparison
from distest_cli.plots.style import AXIS_LABELS, LOOKS

ROLES = {DESIGN: "Design", BASELINE: "Best baseline"}
MOST_ZEROS = 3  # in a number in LaTeX, beyond which it gets a power of ten of its own

Escape = Callable[[object], str]
Number = Callable[[float, float], str]


def _line(text: object) -> str:
    return " ".join(str(text).split())


def _plain_number(mean: float, std: float, rmse: bool) -> str:
    return format(mean, ".4g" if rmse else ".3e") + f" ± {std:{'.2g' if rmse else '.1e'}}" * (
        std > 0
    )


def _latex_number(mean: float, std: float, unit: float) -> str:
    """Give the mean in that unit to four digits, and the spread to the same place."""
    mean, std, suffix = mean / unit, std / unit, ""
    if abs(power := _power(mean)) > MOST_ZEROS:
        mean, std, suffix, power = mean / 10**power, std / 10**power, rf" \times 10^{{{power}}}", 0
    places = 3 - power
    if not std > 0:
        return f"${mean:.{places}f}{suffix}$"
    text = rf"{mean:.{places}f} \pm {std:.{places}f}"
    return f"$({text}){suffix}$" if suffix else f"${text}$"


def _power(number: float) -> int:
    return int(f"{number:.3e}".partition("e")[2])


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
    mean, std = ("rmse", "rmse_std") if made.measured else ("mse", "std")
    rows = made.rows.set_index("case")
    if (seeds := rows.seeds.groupby("case").max()).nunique() > 1:
        columns.append((heading("seeds"), seeds.map(escape)))
    described = len(columns)
    for role, own in rows.groupby("role", sort=False):
        cells = [number(*pair) for pair in zip(own[mean], own[std], strict=True)]
        fewer = (own.method_bits.eq(1) & own.bits.gt(1)).fillna(False)
        title = heading(role) + " (1 bit)" * bool(fewer.any() and role != BASELINE)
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
    count = f"{seeds.max()} " * (seeds.nunique() == 1)
    spread = f": mean ± sample standard deviation over {count}seeds" * bool(seeds.max() > 1)
    return ("RMSE" if made.measured else "MSE") + spread


def plain_lines(made: Comparison) -> list[str]:
    """Return the table as the commands print it, with keys and methods under their own names."""
    number = partial(_plain_number, rmse=made.measured)
    rows, _ = _grid(made, _line, number, lambda name: "K" if name == "sensors" else str(name))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        _what(made),
        *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
        *made.notes,
    ]


def markdown_text(made: Comparison) -> str:
    def escape(value: object) -> str:
        return markdown(value) if isinstance(value, str) else str(value)

    number = partial(_plain_number, rmse=made.measured)
    (head, *body), _ = _grid(made, escape, number, lambda name: _title(name) or markdown(name))
    rows = [head, ["---"] * len(head), *body]
    return (
        f"{_what(made)}\n\n"
        + "".join(f"| {' | '.join(row)} |\n" for row in rows)
        + "".join(f"\n{note}.\n" for note in made.notes)
    )


def latex_text(made: Comparison) -> str:
    """Return a tabular for the package booktabs. MSEs share one power of ten, to keep it narrow."""
    power = 0 if made.measured else _power(made.scores.mse.median())
    number = partial(_latex_number, unit=10.0**power)
    grid, described = _grid(made, latex, number, lambda name: _title(name) or latex(name))
    # A K or a number of bits that all the rows share goes in the heading, which is narrower.
    alike = [
        i
        for i in range(described)
        if grid[0][i] in ("$K$", "Bits") and len({row[i] for row in grid[1:]}) == 1
    ]
    shared = "".join(f", {grid[0][i].replace('Bits', 'bits')} = {grid[1][i]}" for i in alike)
    grid, described = (
        [[x for i, x in enumerate(row) if i not in alike] for row in grid],
        described - len(alike),
    )
    (head, *body), width = (" & ".join(row) + r" \\" for row in grid), len(grid[0])
    error = "RMSE" if made.measured else "MSE" + rf" ($\times 10^{{{power}}}$)" * bool(power)
    lines = [
        "% Written by distest compare.",
        rf"% {_what(made).replace('±', '+/-')}. It needs \usepackage{{booktabs}}.",
        *(f"% It needs {need}." for need in needs(head + "".join(body))),
        *(f"% {note}." for note in made.notes),
        rf"\begin{{tabular}}{{{'l' * width}}}",
        r"\toprule",
        "& " * described + rf"\multicolumn{{{width - described}}}{{c}}{{{error}{shared}}} \\",
        rf"\cmidrule(l){{{described + 1}-{width}}}",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"

"""A comparison as text, Markdown and LaTeX, and the folder that ``distest compare`` writes."""

import json
import re
import tempfile
import unicodedata
from collections.abc import Callable
from functools import partial
from pathlib import Path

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
from distest_cli.comparison.entries import shown
from distest_cli.comparison.plot import draw_comparison
from distest_cli.comparison.table import BASELINE, ROLES, Comparison
from distest_cli.plots.style import AXIS_LABELS, LOOKS

SPECIAL = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # After the end of a row, these would be taken as its options.
    "[": "{[}",
    "*": "{*}",
}
# pdfLaTeX knows Greek only in mathematics, and has no command for a letter that looks Latin.
MATHEMATICS = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (rf"\mathrm{{{x}}}" for x in "ABEZHIKMNOPTX"), strict=True))
MATHEMATICS |= {"ο": "o", "ς": r"\varsigma", "ϵ": r"\epsilon", "ϕ": r"\phi", "ϑ": r"\vartheta"}
MATHEMATICS |= {"ϱ": r"\varrho", "ϖ": r"\varpi", "−": "-", "≤": r"\leq", "≥": r"\geq"}
MATHEMATICS |= {"≈": r"\approx", "≠": r"\neq", "∞": r"\infty"}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    MATHEMATICS[_letter] = "\\" + (_name.capitalize() if _letter.isupper() else _name)
ACCENTS = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde"}
ACCENTS |= {"\u0304": "bar", "\u0306": "breve", "\u0308": "ddot", "\u0342": "tilde"}
# These are missing from LaTeX's default font encoding.
IN_T1 = {x: rf"\k{{{base}}}" for x, base in zip("ąĄęĘįĮųŲǫǪ", "aAeEiIuUoO", strict=True)}
IN_T1 |= {"ð": r"\dh", "Ð": r"\DH", "þ": r"\th", "Þ": r"\TH", "đ": r"\dj", "Đ": r"\DJ"}
IN_T1 |= {"ŋ": r"\ng", "Ŋ": r"\NG", "«": r"\guillemotleft", "»": r"\guillemotright"}
IN_T1 |= {"„": r"\quotedblbase", "‚": r"\quotesinglbase"}
# What pdfLaTeX reads as it is: Latin-1, most of Latin Extended-A, and common punctuation.
UNKNOWN = re.compile("[^\0-\x7f\xa0-\u017eșȘțȚ–—‘’“”†‡•…‰€™→←]|[ĦħĸĿŀŉŦŧ]")
MOST_ZEROS = 3  # in a number in LaTeX, beyond which it gets a power of ten of its own

Escape = Callable[[object], str]
Number = Callable[[float, float], str]
FILES = ("table.csv", "table.md", "table.tex", "plot.pdf", "plot.png")
RECORD = ".distest-compare.json"  # the hashes that each of those files may have, if it is ours


def _character(character: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", character))
    if character in MATHEMATICS:
        return f"${MATHEMATICS[character]}$"
    if base in MATHEMATICS and all(mark in ACCENTS for mark in marks):
        symbol = MATHEMATICS[base]
        for mark in marks:
            symbol = rf"\{ACCENTS[mark]}{{{symbol}}}"
        return f"${symbol}$"
    if character in IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont{IN_T1[character]}}}"
    return SPECIAL.get(character, character)


def latex(text: object) -> str:
    r"""Return text that LaTeX shows as typed, on one line."""
    if isinstance(text, int | float):
        return f"${text}$"
    line = unicodedata.normalize("NFC", " ".join(str(text).split()))
    return re.sub("-(?=-)", "-{}", "".join(map(_character, line)))  # or they would become a dash


def needs(source: str) -> list[str]:
    """Say what it takes to compile this LaTeX, if pdfLaTeX will not do."""
    if not (unknown := "".join(dict.fromkeys(UNKNOWN.findall(source)))):
        return []
    return [f"XeLaTeX or LuaLaTeX, with fontspec and a font that has {unknown[:20]}"]


def _line(text: object) -> str:
    return " ".join(str(text).split())


def _plain_number(mean: float, std: float, rmse: bool) -> str:
    return format(mean, ".4g" if rmse else ".3e") + (
        f" ± {std:{'.2g' if rmse else '.1e'}}" if std > 0 else ""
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
    spread = f": mean ± sample standard deviation over {count}seeds" if seeds.max() > 1 else ""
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
    error = "RMSE" if made.measured else "MSE" + (rf" ($\times 10^{{{power}}}$)" if power else "")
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

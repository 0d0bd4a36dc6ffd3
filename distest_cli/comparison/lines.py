"""A comparison's panels and named lines, which are also the sections and rows of its table."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from distest_cli.base.settings import AUTO, LEARNED
from distest_cli.comparison.entries import shown
from distest_cli.comparison.table import BASELINE, ROLES, Comparison
from distest_cli.plots.style import CYCLE, DASHES, LOOKS, MARKERS, Look

LONGEST = 32  # characters of a value in a legend or on an axis
ROLE_LOOKS = LOOKS | {BASELINE: Look(ROLES[BASELINE], "#777777", "x", DASHES[1])}
Escape = Callable[[str], str]  # keeps a user's text from being read as markup


def panels_of(made: Comparison) -> list[pd.DataFrame]:
    keys, rows = made.panel_keys, made.rows
    return [part for _, part in rows.groupby(keys, sort=False)] if keys else [rows]


def short(key: str, value: object, escape: Escape) -> str:
    text = " ".join(str(shown(key, value)).split())
    return escape(text if len(text) <= LONGEST else f"…{text[1 - LONGEST :]}")


def named(keys: list[str], row: pd.Series, escape: Escape, between: str = ", ") -> str:
    """Return the values of some keys, as a legend or a title gives them."""

    def one(key: str, value: object) -> str:
        text = short(key, value, escape)
        if key == "design.kind":
            return "Built-in" if value == AUTO else text
        if key in ("run", "scenario") or text == "noiseless":
            return text
        if key.removeprefix("trained.") == "snr_db":
            return f"{text} dB" if key == "snr_db" else f"Trained at {text} dB"
        name = "$K$" if key in ("k", "sensors") else escape(key.removesuffix(".kind"))
        return f"{name} = {text}"

    return between.join(one(key, row[key]) for key in keys)


def _line_names(made: Comparison, escape: Escape) -> pd.Series:
    """Return each case's name in the legend. A label stands for the keys that it makes needless."""
    cases, keys = made.cases, [key for key in made.line_keys if key != "label"]
    if "design.kind" in keys:  # a class's name will do without its file's, if it is the only one
        classes = cases["design.kind"].str.rpartition(":")[2]
        if classes.nunique() == cases["design.kind"].nunique():
            cases = cases.assign(**{"design.kind": classes})
    names = cases.apply(lambda row: named(keys, row, escape), axis=1)
    if "label" not in made.line_keys:
        return names
    labels = cases.label.map(lambda text: escape(" ".join(text.split())))
    clash = cases.duplicated([made.x, "label", *made.panel_keys]).any()
    return labels + ", " + names if clash else labels


def lines_of(
    made: Comparison, rows: pd.DataFrame, escape: Escape
) -> Iterator[tuple[Look, pd.DataFrame]]:
    """Yield a panel's lines. Designs that meet the same baseline or floor share one line for it."""
    names = _line_names(made, escape)
    learned = [role for role in made.rows.role.unique() if role in LEARNED]
    order = list(itertools.product(names.unique(), learned))
    for role, own in rows.groupby("role", sort=False):
        look = ROLE_LOOKS[role]
        if role in learned:
            title = ROLES.get(role, look.label)
            for name, line in own.groupby(own.case.map(names), sort=False):
                place = order.index((name, role))
                label = f"{name}: {title}" if name and learned[1:] else name or title
                color, marker = CYCLE[place % 6], MARKERS[place % len(MARKERS)]
                yield Look(label, color, marker, DASHES[learned.index(role) % len(DASHES)]), line
            continue
        counts = ["sensors", "method_bits"]
        counts = [key for key in counts if own.groupby(made.x)[key].nunique().max() > 1]
        counts = counts[-1:] if made.x == "total_bits" else counts  # the bits then decide K
        parts = own.groupby(counts) if counts else [((), own)]
        for place, (_, line) in enumerate(parts):
            first = line.iloc[0]
            words = {"sensors": f"$K$ = {first.sensors}", "method_bits": f"{first.method_bits}-bit"}
            fewer = (line.method_bits.eq(1) & line.bits.gt(1)).any()
            told = dict.fromkeys([*counts, "method_bits"] if fewer else counts)
            label = ", ".join([look.label, *(words[key] for key in told)])
            dashes = DASHES[(2 * place + (role == BASELINE)) % 6] if counts else look.dashes
            best = line.loc[line.groupby(made.x, sort=False).value.idxmin()]
            marker = "1234"[place % 4] if place and len(best) == 1 else look.marker
            yield replace(look, label=label, marker=marker, dashes=dashes), best

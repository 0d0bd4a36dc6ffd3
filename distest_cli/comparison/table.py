"""The table of a comparison: each method's error, as a mean and a spread over seeds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.settings import ESTIMATORS, FIXED, LEARNED, ONE_BIT, TRAINED, Metric, Settings
from distest_cli.comparison.entries import Entry, Found, ShortNames, differing, entries_in, unlike
from distest_cli.comparison.metric import valued
from distest_cli.problems.scores import at_own_rate, first_least

DESIGN, BASELINE = "design", "baseline"  # each run's deployed rule, and its best baseline
USUAL = (DESIGN, BASELINE, "floor")
BASELINES = (*FIXED, *TRAINED, "mean")
COUNTS = ("sensors", "total_bits")
# The bits of the methods that do not send as many as the run's design. Raw readings have no count.
OWN_BITS = dict.fromkeys((*ONE_BIT, "pcrlb", "innovations"), 1) | {"mean": 0}
OWN_BITS |= dict.fromkeys(("unquantized", "raw_best", "raw_linear"), pd.NA)
PROBLEM_KEYS = (
    *("snr_db.", "prior.", "noise.", "sensor.", "data.", "k.", "sensors.", "total_bits."),
    *("failure_prob.", "spike_prob.", "flip_prob.", "privacy.", "channel."),
)
SAME = 1e-9  # relative difference between MSEs that is only rounding
REJECTED = "Where fresh readings contradict a computed MSE, the simulated one is shown"
ROLES = {DESIGN: "Design", BASELINE: "Best baseline"}


def _repeats(entries: Sequence[Entry], one_sweep: bool) -> list[list[Entry]]:
    """Group the runs that differ only in their seed. A run that is found twice counts once."""
    groups: dict[str, dict[int, Entry]] = {}
    for entry in entries:
        swept = [value for key, value in entry.swept.items() if one_sweep and key != "seed"]
        name = repr([entry.label, entry.keys, swept, entry.sensors, entry.contents])
        seeds = groups.setdefault(name, {})
        first = seeds.setdefault(entry.settings.seed, entry)
        both = first.metrics.merge(entry.metrics, on=["method", "sensors"])
        own = both[both.method == entry.settings.method]
        if not np.allclose(own.mse_x, own.mse_y, SAME, 0):
            groups[f"{len(groups)} apart"] = {entry.settings.seed: entry}
    return [list(seeds.values()) for seeds in groups.values()]


def _over_seeds(
    runs: Sequence[Entry], every_count: bool, measure: Callable[[Entry], pd.DataFrame]
) -> pd.DataFrame:
    """Return a row for each K and method, with means and sample standard deviations over the runs.

    The value's ``error`` is its ``spread`` and a run's own sampling error, added in quadrature.
    """
    rows = pd.concat(map(measure, runs))
    rows = rows if every_count else rows[rows.sensors == runs[0].sensors]
    groups = rows.assign(variance=rows.error**2).groupby(["sensors", "method"], sort=False)
    table = groups.agg(
        mse=("mse", "mean"),
        std=("mse", "std"),
        seeds=("mse", "size"),
        value=("value", "mean"),
        spread=("value", "std"),
        variance=("variance", "mean"),
    )
    for spread, mean in (("std", "mse"), ("spread", "value")):
        table[spread] = table[spread].mask(table[spread] < SAME * table[mean].abs(), 0.0)
    return table.assign(error=(table.spread.fillna(0) ** 2 + table.variance) ** 0.5).reset_index()


def _chosen(
    rows: pd.DataFrame, s: Settings, methods: Sequence[str], rejected: bool
) -> Iterator[pd.DataFrame]:
    """Yield the rows that ``methods`` ask for, each with the name that asked, as its ``role``.

    If the computed MSE is ``rejected``, so is every row that comes from the same law.
    """
    if rejected:
        same_law = (*LEARNED, *FIXED) if s.sensor.is_function else LEARNED
        rows = rows[(rows.method == "simulated") | ~rows.method.isin(same_law)]
    deployed = "simulated" if rejected else s.method
    for role in methods:
        if role == BASELINE:
            rivals = at_own_rate(rows[rows.method.isin(BASELINES)], s)
            yield rivals.iloc[[first_least(rivals.value)] if len(rivals) else []].assign(role=role)
        else:
            yield rows[rows.method == (deployed if role in (DESIGN, s.method) else role)].assign(
                role=role
            )


def _own_warnings(entries: Sequence[Entry]) -> list[str]:
    """Return each of the runs' own warnings once, after the first run that has it."""
    names: dict[str, list[str]] = {}
    for entry in entries:
        for line in entry.warnings:
            names.setdefault(line, []).append(entry.name)
    return [
        first + (f" and {len(rest)} more" if rest else "") + f": {line}"
        for line, (first, *rest) in names.items()
    ]


def _check_methods(methods: Sequence[str], entries: Sequence[Entry]) -> None:
    known = {DESIGN, BASELINE}.union(*(entry.metrics.method for entry in entries))
    if not methods:
        raise InputError("methods must name at least one method")
    for name in methods:
        if name not in known:
            hint = f"; train with fusion={name}" if name in ESTIMATORS else suggest(name, known)
            raise InputError(f'methods: no run has a row "{name}"{hint}')


def _axis(x: str | None, cases: pd.DataFrame, keys: list[str], entries: Sequence[Entry]) -> str:
    """Return the column for the x axis. By default it is the first key that holds numbers."""
    if x is None:
        counts = [name for name in ("bits", "sensors") if cases[name].nunique() > 1]
        varied = keys + counts if not keys or cases.duplicated(keys).any() else keys
        varied = [key for key in varied if cases[key].nunique() > 1] or varied
        numeric = [key for key in varied if pd.api.types.is_numeric_dtype(cases[key])]
        x = next(iter(numeric + varied), "sensors")
    known = [*keys, *COUNTS, "bits"]
    for name in (
        "sensors" if x == "k" else x,
        f"{x}.kind",
        ("sensors" if x in ("k_s", "k_f") else ""),
    ):
        if name in known:
            return name
    if x == "theta":
        raise InputError("x=theta is drawn from a figure file; each run also has it in errors.csv")
    if any(x in entry.keys for entry in entries):
        raise InputError(f"x={x} is the same in every run; choose among {', '.join(known)}")
    raise InputError(f'x must be a key that differs, got "{x}"{suggest(x, known)}')


@dataclass(frozen=True)
class Comparison:
    """Runs side by side.

    ``cases`` has a row for each design and K: the ``keys`` that differ, ``sensors``, ``bits``,
    ``total_bits``, and a text that is the same for the same ``problem``. ``scores`` has a row
    for each ``case`` and method that is shown; its ``role`` is the name in ``methods`` that chose
    it, and its ``value`` is in the ``metric``. ``notes`` belong in its caption.
    """

    cases: pd.DataFrame
    scores: pd.DataFrame
    keys: list[str]
    x: str
    metric: Metric
    notes: list[str]
    warnings: list[str]

    @classmethod
    def of(
        cls,
        entries: Sequence[Entry],
        x: str | None = None,
        methods: Sequence[str] | None = None,
        one_sweep: bool = False,
        metric: Metric | None = None,
    ) -> Self:
        """In ``one_sweep``, the swept keys say all that differs, and in the user's own terms."""
        if methods is not None:
            _check_methods(methods, entries)
        metric = metric or ("rmse" if any(x.settings.data.path for x in entries) else "mse")
        measure = partial(valued, metric=metric, known={})
        groups, roles = _repeats(entries, one_sweep), list(dict.fromkeys(methods or USUAL))
        keys = list(entries[0].swept) if one_sweep else differing(entries)
        keys = [key for key in keys if key not in ("seed", "bits")]
        # Designs for one K have no other axis of counts than the rest of their metrics.
        curves = (
            x in (*COUNTS, "k")
            and metric != "worst"
            and len({entry.sensors for entry in entries}) == 1
        )
        cases, scores, short, notes = list[dict[str, Any]](), [], ShortNames(), []
        for runs in groups:
            first, table = runs[0], _over_seeds(runs, curves, measure)
            values, bits = first.keys | dict(first.swept if one_sweep else {}), first.settings.bits
            problem = [
                value for key, value in first.keys.items() if f"{key}.".startswith(PROBLEM_KEYS)
            ]
            run = short.of_path("run", first.name, first.short_name)
            names = {"label": first.label, "run": run, "problem": repr(problem)}
            names |= {key: short(key, values.get(key, "")) for key in keys}
            for sensors, rows in table.groupby("sensors"):
                if rejected := any(entry.rejects(sensors) for entry in runs):
                    notes = [REJECTED]
                chosen = _chosen(rows, first.settings, roles, rejected)
                scores += [part.assign(case=len(cases)) for part in chosen]
                counts = {"sensors": sensors, "bits": bits, "total_bits": sensors * bits}
                cases.append(names | counts)
        frame, warnings = pd.DataFrame(cases), unlike(entries, x)
        keys = keys if entries[0].label is None else ["label", *keys]
        if frame.duplicated([*keys, "sensors", "bits"]).any():
            keys = ["run", *keys]
            warnings.append(
                "some runs have the same keys, but other files or results, so they are kept apart "
                "by their folders; labels can name them"
            )
        warnings = _own_warnings(entries) + warnings
        shown = pd.concat(scores, ignore_index=True).drop(columns="sensors")
        if shown.empty:
            raise InputError(f"methods: no run has a row {', '.join(roles)} that can be trusted")
        if metric == "worst" and "floor" in set(shown.method):
            notes.append("The floor is that of the mean MSE, which no worst case is below")
        if curves:
            notes.append(f"Each design is the one for K = {entries[0].sensors}, used at every K")
        return cls(frame, shown, keys, _axis(x, frame, keys, entries), metric, notes, warnings)

    @classmethod
    def read(
        cls,
        folders: Sequence[Path],
        x: str | None = None,
        methods: Sequence[str] | None = None,
        labels: Sequence[str] | None = None,
        metric: Metric | None = None,
    ) -> Self:
        """Compare run and sweep folders. ``labels`` name the folders, or else the plot's lines."""
        if not folders:
            raise InputError("runs must list at least one run folder or sweep folder")
        found = [entries_in(folder) for folder in folders]
        names = labels if labels and len(labels) == len(folders) else [None] * len(folders)
        pairs = zip(found, names, strict=True)
        entries = [replace(entry, label=name) for own, name in pairs for entry in own.entries]
        one_sweep = len(folders) == 1 and folders[0].exists() and bool(entries[0].swept)
        made = cls.of(entries, x, methods, one_sweep, metric)
        made = replace(made, warnings=[x for own in found for x in own.warnings] + made.warnings)
        return made if labels is None or names is labels else made._labelled(labels, found)

    def _labelled(self, labels: Sequence[str], found: Sequence[Found]) -> Self:
        """Name the lines in the order in which they were asked for, whichever runs have failed."""
        keys, short = self.line_keys, ShortNames()
        own = [tuple(case[key] for key in keys) for case in self.cases.to_dict("records")]
        lines = list(dict.fromkeys(own))
        if any(each.warnings for each in found):
            planned = found[0].planned if len(found) == 1 else []
            asked = [tuple(short(key, point.get(key)) for key in keys) for point in planned]
            # Numbered names depend on which of the files came first.
            if not set(lines) <= set(asked) or short.has_numbered:
                raise InputError(
                    "labels cannot be matched to the lines, since some runs have failed; finish "
                    "the sweep, or give one label for each folder"
                )
            lines = list(dict.fromkeys(asked))
            if len(labels) != len(lines):  # then they name the lines that have a finished run
                lines = [line for line in lines if line in own]
        if len(labels) != len(lines):
            raise InputError(
                f"labels must have a name for each of the {len(found)} folders, or for each of the "
                f"{len(lines)} lines of a panel; got {len(labels)}"
            )
        cases = self.cases.assign(label=[labels[lines.index(line)] for line in own])
        return replace(self, cases=cases, keys=["label", *self.keys])

    @cached_property
    def _others(self) -> list[str]:
        """The columns that tell apart the cases at one x."""
        if self.x in ("label", "run") and self.cases[self.x].is_unique:
            return []
        others = [
            key
            for key in self.keys
            if key != self.x and not (key in ("k", "total_bits") and self.x in COUNTS)
        ]
        for count in ("bits", "sensors"):
            if self.cases.duplicated([self.x, *others]).any() and self.cases[count].nunique() > 1:
                others.append(count)
        return others

    @property
    def panel_keys(self) -> list[str]:
        """The keys that change the problem, and with it the baselines and the floor."""
        keys = [key for key in self._others if f"{key}.".startswith(PROBLEM_KEYS)]
        mixed = self.cases.groupby([self.x, *keys]).problem.nunique().max() > 1
        return [*keys, "scenario"] if mixed and "scenario" in self._others else keys

    @property
    def line_keys(self) -> list[str]:
        """The keys that change the design."""
        return [key for key in self._others if key not in self.panel_keys]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The scores beside their cases' columns, with the bits that each method itself sends."""
        rows = self.scores.join(self.cases, on="case")
        bits = [OWN_BITS.get(*pair) for pair in zip(rows.method, rows.bits, strict=True)]
        rows = rows.assign(method_bits=pd.array(bits, dtype="Int64"))
        sent = rows.sensors * rows.method_bits.replace(0, pd.NA).fillna(rows.bits)
        return rows.assign(total_bits=sent.astype(int))

    @property
    def table(self) -> pd.DataFrame:
        """The rows of table.csv."""
        columns = [*self.keys, "sensors", "bits", "method", "mse", "std", "seeds"]
        rows = self.rows.assign(bits=self.rows.method_bits)
        shown = rows[columns]
        if self.metric != "mse":
            shown = shown.assign(**{self.metric: rows.value, f"{self.metric}_std": rows.spread})
        return shown.drop_duplicates(ignore_index=True)

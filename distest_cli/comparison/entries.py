"""The runs of a comparison: reading them from their folders, and the keys that tell them apart."""

import glob
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from distest_cli.base.errors import DistestError, InputError
from distest_cli.base.files import file_name, outside_folder
from distest_cli.base.resolve import resolve
from distest_cli.base.schema import flatten, is_open
from distest_cli.base.settings import Settings
from distest_cli.evaluation.simulation import check_scores, quoted_method
from distest_cli.problems.scores import at_nearest, trained_for_another
from distest_cli.runs.manifest import check_intact, open_finished, read_manifest
from distest_cli.runs.run import Run

# They change how or how precisely a run is scored, or tell its repeats apart.
INCIDENTAL = ("seed", "out", "device", "threads", "eval.")
PATH_KEYS = ("design.kind", "sensor.kind", "quantizer", "data.path")
DERIVED = ("quantizer", "scheme", "groups", "memory")  # whose defaults follow from other keys
EVALUATION, EVALUATED = "evaluation", "evaluated.json"  # a kind of folder, and its entries
COUNT_KEYS = ("k", "k_s", "k_f", "sensors", "eval.sensors", "data.readings", "data.use")


def cell(value: Any) -> Any:
    """Return a key's value as a table holds it: a number or text."""
    if value is None or isinstance(value, list | dict | bool):
        return json.dumps(value, ensure_ascii=False)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def shown(key: str, value: Any) -> Any:
    """Return a table's value as it is shown to a reader."""
    return "noiseless" if (key, value) == ("snr_db", "null") else cell(value)


def worst_case(errors: pd.DataFrame) -> tuple[float, float]:
    """Return the largest MSE in a table of errors at each true value, and its standard error."""
    row = errors.loc[errors.mse.idxmax()]
    return float(row.mse), float(row.get("stderr", 0))


@dataclass(frozen=True)
class Entry:
    """One run of a comparison, without its design.

    ``swept`` holds the values that a sweep gave it, and ``contents`` a hash of each file that its
    settings name. ``label`` is the user's name for the folder that it was found in. ``worst`` is
    the design's largest MSE at any true value, with its standard error.
    """

    name: str
    settings: Settings
    metrics: pd.DataFrame
    contents: dict[str, Any]
    warnings: list[str]
    swept: Mapping[str, Any] = field(default_factory=dict)
    label: str | None = None
    worst: tuple[float, float] | None = None

    @property
    def short_name(self) -> str:
        """Its folder's own name or, in a sweep, the sweep's with the run's number."""
        folder = Path(self.name).resolve()
        return (
            f"{folder.parent.name} {folder.name.partition('-')[0]}" if self.swept else folder.name
        )

    def rejects(self, sensors: int) -> bool:
        """Say whether real bits contradict its computed MSE for so many sensors."""
        rows = self.metrics[self.metrics.sensors == sensors].set_index("method")
        return quoted_method(rows, self.settings) != self.settings.method

    @classmethod
    def of(cls, folder: Path, name: str, swept: Mapping[str, Any]) -> Self:
        run = Run.load(folder)
        s, metrics, contents = run.settings, run.metrics, dict(run.manifest.get("contents", {}))
        if data := run.manifest.get("data"):  # all that an earlier format knows of its table
            contents["rows"] = [data.get(key) for key in ("rows_trained", "rows_held_out")]
        doubts = [*run.problem.caveats, *run.manifest.get("warnings", ())]
        doubts += trained_for_another(s, at_nearest(metrics, s.k_f).sensors.iloc[0])
        known = "errors.csv" in run.manifest["files"] and s.prior.size == 1
        worst = worst_case(run.table("errors")) if known else None
        return cls(name, s, metrics, contents, list(dict.fromkeys(doubts)), swept, worst=worst)

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The settings that can change its errors, as dotted keys."""
        flat = flatten(asdict(self.settings)) | ({"snr_db": ""} if self.settings.data.path else {})
        return {key: cell(x) for key, x in flat.items() if not key.startswith(INCIDENTAL)}

    @cached_property
    def sensors(self) -> int:
        """The K at which ``train`` printed its errors."""
        return int(at_nearest(self.metrics, self.settings.k_f).sensors.iloc[0])


def _swept(folder: Path) -> dict[str, dict[str, Any]]:
    """Return each finished run's swept values, which stand before its name in sweep.csv."""
    table = pd.read_csv(folder / "sweep.csv", dtype=str, keep_default_na=False)
    keys = list(table.columns[: list(table).index("run")])

    def value(text: str) -> Any:
        try:
            return cell(json.loads(text))
        except ValueError:
            return (
                text[1:] if text[1:].lstrip().startswith(tuple("=+-@")) and text[0] == "'" else text
            )

    rows = table.drop_duplicates("run").set_index("run")[keys].iterrows()
    return {str(name): {key: value(row[key]) for key in keys} for name, row in rows}


def _evaluated(folder: Path) -> list[Entry]:
    """Return what ``evaluate -m`` has stored: an entry for each run under each condition."""
    check_intact(folder, open_finished(folder, EVALUATION), [EVALUATED])
    return [
        Entry(
            str(folder / each["name"]),
            resolve(each["config"]),
            pd.DataFrame(each["metrics"]),
            each["contents"],
            each["warnings"],
            each["swept"],
            worst=each["worst"],
        )
        for each in json.loads((folder / EVALUATED).read_bytes())
    ]


@dataclass(frozen=True)
class Found:
    """A folder's runs, and a warning of any that failed.

    ``planned`` has the swept values of all the runs of a sweep, if it has recorded them.
    """

    entries: list[Entry]
    warnings: list[str] = field(default_factory=list)
    planned: list[dict[str, Any]] = field(default_factory=list)


def _has_failed(entry: Entry) -> bool:
    """Before format 5, a run with an impossible MSE was stored like any other."""
    try:
        check_scores(entry.metrics, entry.settings)
    except DistestError:
        return True
    return False


def entries_in(folder: Path) -> Found:
    """Return the runs of a folder, or of all that fit a pattern."""
    if not folder.exists() and (matches := sorted(glob.glob(f"{folder}/"))):
        found = [entries_in(Path(match)) for match in matches]
        warnings = [line for each in found for line in each.warnings]
        return Found([entry for each in found for entry in each.entries], warnings)
    manifest = read_manifest(folder)
    if manifest.get("kind") == "run":
        entries = [Entry.of(folder, str(folder), {})]
    elif manifest.get("kind") == EVALUATION:
        entries = _evaluated(folder)
    elif manifest.get("kind") != "sweep":
        raise InputError(f"{folder} is a {manifest.get('kind')} folder, not a run or a sweep")
    elif "sweep.csv" not in manifest["files"] or manifest.get("status") == "running":
        raise InputError(
            f"{folder} is not finished (status {manifest.get('status')}); "
            "run the command that started it again"
        )
    else:
        check_intact(folder, manifest, ["sweep.csv"])
        swept = _swept(folder).items()
        entries = [Entry.of(folder / name, str(folder / name), keys) for name, keys in swept]
    impossible = [entry.name for entry in entries if _has_failed(entry)]
    if len(impossible) == len(entries):
        raise InputError(
            f"{impossible[0]} has failed: its MSE is not finite, or is below the floor"
        )
    failed = [*(manifest.get("failures") or ()), *(Path(name).name for name in impossible)]
    return Found(
        [entry for entry in entries if entry.name not in impossible],
        [f"{folder}: the runs that failed are left out: {', '.join(failed)}"] if failed else [],
        manifest.get("points", []),
    )


class ShortNames:
    """The names of one table's paths. Files of one name in several folders are numbered."""

    def __init__(self) -> None:
        self._paths = defaultdict[tuple[str, str], list[str]](list)

    @property
    def has_numbered(self) -> bool:
        return any(len(paths) > 1 for paths in self._paths.values())

    def of_path(self, key: str, path: str, name: str) -> str:
        if path not in (paths := self._paths[key, name]):
            paths.append(path)
        number = paths.index(path) + 1
        return name if number == 1 else f"{name} ({number})"

    def __call__(self, key: str, value: Any) -> Any:
        """Return a key's value, as ``cell`` gives it, with any paths in it shortened."""
        if not (key in PATH_KEYS or is_open(key)):
            return value
        if isinstance(value, list):
            return [self(key, item) for item in value]
        if not isinstance(value, str):
            return value
        if value.startswith(('["', '[["')) and value.endswith("]"):
            try:
                return json.dumps(self(key, json.loads(value)), ensure_ascii=False)
            except ValueError:
                return value
        is_path = key in PATH_KEYS or outside_folder(value)
        return self.of_path(key, value, file_name(value)) if is_path else value


def _follows(key: str, entry: Entry) -> bool:
    """Say whether a key has the value that it would have if it had not been given."""
    with suppress(InputError):
        unset = resolve(asdict(entry.settings) | {key: None})
        return getattr(unset, key) == getattr(entry.settings, key)
    return False


def differing(entries: Sequence[Entry]) -> list[str]:
    """Return the keys that differ, swept ones first, but for those that follow from the rest."""
    swept = dict.fromkeys(key for entry in entries for key in entry.swept)
    known = dict.fromkeys(key for entry in entries for key in entry.keys)

    def is_shown(key: str) -> bool:
        if len({entry.keys.get(key) for entry in entries}) == 1:
            return False
        if key in ("k_s", "k_f"):  # the column of sensors says as much
            return any(entry.keys[key] != entry.sensors for entry in entries)
        return key in swept or key not in DERIVED or not all(_follows(key, e) for e in entries)

    return [key for key in swept | known if key in known and is_shown(key)]


def _most_unlike(
    entries: Sequence[Entry], x: str | None, asks: Callable[[str], bool], of: Callable[[Entry], Any]
) -> list[Any]:
    """Return the most values that ``of`` takes among runs alike in what the user asked to vary."""
    if x and asks(x):
        return []
    groups: dict[str, set[Any]] = {}
    for entry in entries:
        asked = {key: value for key, value in entry.swept.items() if asks(key)}
        groups.setdefault(repr(asked), set()).add(of(entry))
    most = max(groups.values(), key=len)
    return sorted(most)


def _data(entries: Sequence[Entry]) -> Callable[[Entry], str]:
    """Return what identifies a run's data: its tables' hashes, if every run has recorded them."""
    hashed = all("data" in entry.contents for entry in entries if entry.settings.data.path)

    def identity(entry: Entry) -> str:
        data, contents = entry.settings.data, entry.contents
        source = contents.get("data") if hashed else data.path
        return repr([source, contents.get("rows"), data.truths, data.weights])

    return identity


def unlike(entries: Sequence[Entry], x: str | None) -> list[str]:
    """Warn of runs that differ in K, total bits or data, unless that is swept or is ``x``."""
    counts = _most_unlike(entries, x, (*COUNT_KEYS, "total_bits").__contains__, lambda e: e.sensors)
    totals = _most_unlike(
        entries,
        x,
        (*COUNT_KEYS, "total_bits", "bits").__contains__,
        lambda entry: entry.sensors * entry.settings.bits,
    )
    data = _most_unlike(entries, x, lambda key: key.startswith("data."), _data(entries))
    warnings, unfair = [], "so they do not compare like with like"
    bits = {entry.settings.bits for entry in entries}
    # At a fixed budget K follows from the bits, and is rounded down.
    if len(bits) > 1 and totals and totals[-1] - totals[0] < max(bits):
        counts = totals = []
    if len(counts) > 1:
        simulated = not all(entry.settings.data.path for entry in entries)
        warnings.append(
            f"the rows are for different numbers of sensors (K = {', '.join(map(str, counts))}), "
            + unfair
            + (f"; k={counts[0]} gives simulated runs the same number" if simulated else "")
        )
    if len(totals) > 1 and len(bits) > 1:
        warnings.append(
            f"the designs send different total bits ({', '.join(map(str, totals))}), {unfair}; "
            f"total_bits={totals[0]} gives simulated runs the same budget"
        )
    if len(data) > 1:
        warnings.append(f"the runs were scored on different data, {unfair}")
    return warnings

"""An experiment file, checked and expanded into the points that it asks for."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.files import read_yaml, write, write_yaml
from distest_cli.base.resolve import resolve
from distest_cli.base.resources import EXPERIMENTS
from distest_cli.base.schema import build, convert, flatten, is_open, overridden
from distest_cli.base.settings import (
    ESTIMATORS,
    FIXED,
    LEARNED,
    MAX_JOBS,
    TRAINED,
    TRAINED_QUANTIZERS,
    Sensors,
    Settings,
)
from distest_cli.figures.own_files import (
    Aliases,
    Trusted,
    check_unnamed,
    code_file,
    code_in,
    copy_files,
    copy_of,
    stand_in,
    with_code,
)
from distest_cli.figures.spec import AXES, Panel, Series, Spec, Variant
from distest_cli.runs.store import for_training
from distest_cli.sources.inputs import settings_of, tested_under

MOST_POINTS = 20_000
PAPER = "paper"
POWER = re.compile(r"[+-]?\d+\.?\d*[eE][+-]?\d+")
RESERVED = ("index", "claims", "readme", "manifest", "defaults")
TABLE_COLUMNS = ("panel", "series", "method", "seed", "group", "message", "x", "y", "stderr")

Resolver = Callable[[dict[str, Any], Settings | None], Settings]


@dataclass(frozen=True)
class Request:
    """One quantity of one design (None for a baseline) under the conditions ``test``.

    The quantity "errors" is the MSE at each of the true ``values``, or by default across the range.
    """

    design: Settings | None
    test: Settings
    quantity: str
    method: str
    values: tuple[float, ...] = ()


@dataclass(frozen=True)
class Point:
    """A request, with the cells that place its rows in the figure's table."""

    cells: dict[str, Any]
    request: Request


def _repeats(each: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for name, values in each.items():
        if name in TABLE_COLUMNS or not values:
            raise InputError(
                f"each.{name} needs values, and a name other than {', '.join(TABLE_COLUMNS)}"
            )
    return (dict(zip(each, row, strict=True)) for row in itertools.product(*each.values()))


def _filled(value: Any, names: Mapping[str, Any]) -> Any:
    """Return ``value`` with each "{name}" replaced; standing alone, it keeps its type."""
    if isinstance(value, list):
        return [_filled(item, names) for item in value]
    if not isinstance(value, str):
        return value
    if (whole := re.fullmatch(r"\{(\w+)\}", value)) and whole[1] in names:
        return names[whole[1]]
    return re.sub(r"\{(\w+)\}", lambda found: str(names.get(found[1], found[0])), value)


def _keys(given: Mapping[str, Any], names: Mapping[str, Any]) -> dict[str, Any]:
    """Return dotted keys, filled in. YAML reads 1e-3 as text, which a function would not expect."""

    def numeric(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(numeric, value))
        return float(value) if isinstance(value, str) and POWER.fullmatch(value) else value

    filled = {key: _filled(value, names) for key, value in flatten(given).items()}
    return {key: numeric(x) if is_open(key) else x for key, x in filled.items()}


def _text(template: str, names: Mapping[str, Any]) -> str:
    shown = {
        name: str(value).replace("-", "−") if isinstance(value, int | float) else str(value)
        for name, value in names.items()
    }
    return _filled(template, shown)


@dataclass(frozen=True)
class Experiment:
    """A figure file, expanded into its points.

    ``files`` are the user's own, each under the name that the figure file gives it. ``code`` has
    the keys and values that name the user's code. ``data`` is what a results folder stores of the
    file, and ``stored_as`` has each name that is another there.
    """

    path: Path
    spec: Spec
    points: list[Point]
    files: dict[str, Path] = field(default_factory=dict)
    code: list[tuple[str, str]] = field(default_factory=list)
    data: Any = None
    stored_as: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def panels(self) -> list[tuple[Panel, dict[str, Any]]]:
        """Return each drawn panel, its title filled in, with the values of its ``each``."""
        return [
            (replace(panel, title=panel.title and _text(panel.title, names)), names)
            for panel in self.spec.panels
            for names in _repeats(panel.each)
        ]

    def store(self, path: Path) -> None:
        """Write the figure file and copies of the user's files, with no path from outside."""
        if self.data == read_yaml(self.path):
            write(path, self.path.read_bytes())
        else:
            write_yaml(path, self.data)
        copy_files(path, {self.stored_as.get(name, name): x for name, x in self.files.items()})

    def sensors_in(self, panel: int) -> list[int]:
        """Return the sensor counts at which a panel's series are scored."""
        own = (point.request for point in self.points if point.cells["panel"] == panel)
        return sorted({request.test.eval_sensors[0] for request in own})

    @classmethod
    def load(
        cls, path: Path, base: Mapping[str, Any] | None = None, variant: Variant | None = None
    ) -> Self:
        """Read and check a file. ``base`` replaces today's defaults with stored ones."""
        data = read_yaml(path)
        aliases = Aliases(repr(data))
        if base is None:  # or else it must give the very rows that were stored
            data = aliases.hidden(data)
        try:
            if variant:
                data = variant.of(data)
            experiment = cls(path, build(Spec, data), [], data=data)
            train = overridden(flatten(base or {}), flatten(experiment.spec.train))
            experiment._expand(train, aliases)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        return experiment

    def running(self, trusted: Trusted, only_those: bool = False) -> Self:
        """Return it with the ``trusted`` functions and classes in the place of those it names."""
        requests = [point.request for point in self.points]
        code = dict.fromkeys(
            x for r in requests for s in (r.design, r.test) if s for x in code_in(s)
        )
        names, files = {}, dict(self.files)
        for key, name in code:
            found = stand_in(self.path, name, trusted.get(key, []))
            if not found:
                check_unnamed(self.path, key, name, only_those)
            names[key, name] = found or name
            if file := code_file(name):
                files[file] = Path(code_file(found or name) or file)

        def changed(request: Request) -> Request:
            design = request.design and with_code(request.design, names)
            return replace(request, design=design, test=with_code(request.test, names))

        points = (
            [replace(x, request=changed(x.request)) for x in self.points] if code else self.points
        )
        return replace(self, points=points, files=files, code=list(code))

    def _with_copy(self, keys: dict[str, Any]) -> dict[str, Any]:
        """Return the keys with a quantizer's file replaced by its stored copy, if there is one."""
        name = keys.get("quantizer")
        if not isinstance(name, str) or name in TRAINED_QUANTIZERS:
            return keys
        stored = (copy := copy_of(self.path, name)).is_file()
        self.files[name] = copy if stored else Path(name)
        return keys | {"quantizer": str(copy)} if stored else keys

    def _expand(self, train: dict[str, Any], aliases: Aliases) -> None:
        spec = self.spec
        if bool(spec.panels) == bool(spec.diagram) or not spec.seeds:
            raise InputError("panels and seeds must each list at least one entry")
        if spec.diagram:
            resolve(train)
        number, known = 0, dict[str, Settings]()

        def resolved(keys: dict[str, Any], trained: Settings | None) -> Settings:
            """Return a design's settings, which most points share, or else those of its test."""
            real = {key: aliases.real(value) for key, value in keys.items()}
            for key, value in keys.items():
                if isinstance(value, str) and real[key] != value:
                    self.stored_as[real[key]] = value
                    self.stored_as[code_file(real[key]) or real[key]] = code_file(value) or value
            if trained:
                return tested_under(trained, real)
            if (name := repr(keys)) not in known:
                known[name] = settings_of(self._with_copy(real))
            return known[name]

        for index, panel in enumerate(spec.panels):
            if not panel.series:
                raise InputError(f"panels[{index}].series must list at least one entry")
            for outer in _repeats(panel.each):
                if (number := number + 1) > 24:
                    raise InputError("panels must make at most 24 panels")
                for place, series in enumerate(panel.series):
                    try:
                        self._add(number, panel, series, outer, train, resolved)
                    except InputError as error:
                        raise InputError(f"panels[{index}].series[{place}]: {error}") from error
                self._check_reference(index, number, panel)
        if len({repr(point.request.design) for point in self.points}) > MAX_JOBS:
            raise InputError(f"panels and seeds must need at most {MAX_JOBS:,} designs")

    def _check_reference(self, index: int, number: int, panel: Panel) -> None:
        if panel.relative_to is None:
            return
        places: dict[str, list[Any]] = {}
        for cells in (point.cells for point in self.points if point.cells["panel"] == number):
            places.setdefault(cells["series"], []).append((cells["x"], cells["seed"]))
        where, own = f"panels[{index}].relative_to", places.pop(panel.relative_to, None)
        if own is None:
            hint = suggest(panel.relative_to, places)
            raise InputError(
                f'{where} must be a label of the panel, got "{panel.relative_to}"{hint}'
            )
        xs = {x for other in places.values() for x, _ in other}
        if not xs or len(set(own)) < len(own) or not xs <= {x for x, _ in own}:
            raise InputError(
                f"{where} needs other series, and one value of its own at each of theirs"
            )

    def _add(
        self,
        number: int,
        panel: Panel,
        series: Series,
        outer: dict[str, Any],
        train: dict[str, Any],
        resolved: Resolver,
    ) -> None:
        learned, xs = series.method in LEARNED, _check_series(panel, series, train)
        seeds = series.seeds or self.spec.seeds
        for names in (outer | inner for inner in _repeats(series.each)):
            label = _text(series.label, names)
            cells = {"panel": number, "series": label, "method": series.method}
            taken = [p.cells["x"] for p in self.points if cells.items() <= p.cells.items()]
            if learned and set(taken) & set(xs):
                raise InputError(f'label "{label}" is used twice for one point of a panel')
            for x, seed in itertools.product(xs, seeds if learned else seeds[:1]):
                whole = int(x) if x is not None and x == int(x) else x
                keys, values = train | {"seed": seed}, names | {"x": whole}
                request = _request(panel, series, keys, values, resolved)
                cells["method"] = request.method
                self.points.append(Point(cells | names | {"seed": seed, "x": x}, request))
                if len(self.points) > MOST_POINTS:
                    raise InputError(f"a figure may have at most {MOST_POINTS:,} points")


def _by_value(panel: Panel, series: Series, train: dict[str, Any]) -> bool:
    """Say whether the x axis is the true value, and not the user's own name for a setting."""
    return (panel.y, panel.axis) == ("mse", "theta") and "{x}" not in repr([train, series])


def _check_series(panel: Panel, series: Series, train: dict[str, Any]) -> list[Any]:
    """Return the x values at which to measure the series; a curve needs only one request."""
    known = AXES[panel.y]
    if _by_value(panel, series, train):
        if series.method not in (*LEARNED, *FIXED) or series.method in ("means", *TRAINED):
            raise InputError(f"method {series.method} has no error at each true value")
        return [None]
    if panel.axis not in known and not (panel.y == "mse" and "{x}" in repr([train, panel.series])):
        raise InputError(
            f'x must be {" or ".join(known)} for y={panel.y}, or be used as "{{x}}" in train; '
            f'got "{panel.axis}"'
        )
    if panel.y == "mse":
        if not (values := series.values or panel.values):
            raise InputError("values must list the points of the x axis")
        return values
    drawable = LEARNED if panel.y.endswith("loss") else (*LEARNED, *FIXED)
    if series.method not in drawable:
        raise InputError(f"method {series.method} has no {panel.y}")
    return [None]


def _request(
    panel: Panel, series: Series, train: dict[str, Any], names: dict[str, Any], resolved: Resolver
) -> Request:
    train = overridden(train, flatten(series.train))
    if panel.axis in ("sensors", "total_bits"):
        keys = [key for key in ("scheme", "bits", "quantizer") if key in train]
        bits = resolved({key: _filled(train[key], names) for key in keys}, None).bits
        sensors = names["x"] / (bits if panel.axis == "total_bits" else 1)
        names = names | {"k": convert(Sensors, sensors, "values, as a count of sensors,")}
    settings = resolved(_keys(train, names), None)
    if settings.data.path or settings.out:
        raise InputError("train cannot set data or out: figures use simulated sensors")
    method = series.method
    if settings.design.is_users and method in LEARNED:
        method = "design" if method == "network" else method  # the default of a series
        if method not in ("design", "bound", *TRAINED):
            raise InputError("a design of your own has only the methods design and bound")
    elif settings.quantizer != "network" and (
        (method == "network" and panel.y == "mse") or panel.y.endswith("_loss")
    ):
        raise InputError(
            f"quantizer={settings.quantizer} has no networks; use method posterior or bound, y=mse"
        )
    if settings.remembers and panel.y not in ("mse", "loss"):
        raise InputError(f"a design with memory has no y={panel.y}; use y=mse, or memory=none")
    test = {"eval.sensors": [settings.k_f], "channel.kind": settings.channel.kind}
    test |= _keys(series.test, names)
    if panel.axis in ("sensors", "total_bits"):
        test["eval.sensors"] = [names["k"]]
    elif panel.axis in AXES["mse"] and panel.axis != "theta":
        test[panel.axis] = names["x"]
    tested = resolved(test | ({"fusion": method} if method in ESTIMATORS else {}), settings)
    if len(tested.eval_sensors) > 1:
        raise InputError("test.eval.sensors must be one count; use x: sensors for several")
    by_value = panel.y == "mse" and names["x"] is None
    values = tuple(series.values or panel.values or ()) if by_value else ()
    if (by_value or panel.y == "law") and settings.prior.size > 1:
        raise InputError(
            f"{'x=theta' if by_value else 'y=law'} needs a true value that is one number"
        )
    prior = settings.prior.marginals[0]
    if not all(prior.low <= value <= prior.high for value in values):
        raise InputError(f"values must be true values from {prior.low:g} to {prior.high:g}")
    quantity: str = "errors" if by_value else panel.y
    if quantity == "loss":
        quantity = f"{_filled(series.stage, names)}_loss"
    return Request(
        for_training(settings) if series.method in LEARNED else None,
        tested,
        quantity,
        method,
        values,
    )


def with_paper(only: list[str]) -> list[str]:
    """Return the names with PAPER replaced by those of the paper's figures."""
    if PAPER not in only:
        return only
    files = sorted(EXPERIMENTS.glob("*.yaml"))
    papers = [path.stem for path in files if read_yaml(path).get("origin") == PAPER]
    return [each for name in only for each in (papers if name == PAPER else [name])]


def select(
    only: list[str] | None, trusted: Trusted | None = None, variant: Variant | None = None
) -> list[Experiment]:
    """Return the built-in figures and the users' files that ``only`` names, or all built-ins."""
    built_in = {path.stem: path for path in sorted(EXPERIMENTS.glob("*.yaml"))}
    paths: dict[str, Path] = {}
    for name in built_in if only is None else with_paper(only):
        path = built_in.get(name, Path(name).expanduser())
        if not path.is_file():
            is_path = path.suffix in (".yaml", ".yml")
            raise InputError(
                f"{path} does not exist"
                if is_path
                else f'unknown figure "{name}"{suggest(name, [*built_in, PAPER])}'
            )
        taken = path.stem.casefold() in RESERVED or path.stem.startswith(".")
        if taken or paths.setdefault(path.stem, path).resolve() != path.resolve():
            raise InputError(f'{path}: the name "{path.stem}" is taken; rename the file')
    if not paths:
        raise InputError("only must name at least one figure")
    experiments = [
        Experiment.load(path, variant=variant).running(trusted or {}) for path in paths.values()
    ]
    for key, names in (trusted or {}).items():
        used = {
            stand_in(e.path, name, names)
            for e in experiments
            for kind, name in e.code
            if kind == key
        }
        if idle := [name for name in names if name not in used]:
            raise InputError(
                f"no figure names {key}={idle[0]}, or a file of that name; to draw it, put it "
                "under train in a figure file"
            )
    return experiments

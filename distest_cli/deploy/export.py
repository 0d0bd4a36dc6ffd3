"""C99 for the sensor and, where its table is small, for the fusion centre."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from distest_cli.base.devices import array
from distest_cli.base.files import data_hash, write
from distest_cli.deploy.rounding import ONE, Rounded, round_quantizer
from distest_cli.models.broadcast import NAT, STEPS, WEIGHTS
from distest_cli.models.design import Design
from distest_cli.models.feedback import FeedbackCentre, FeedbackDesign
from distest_cli.models.fusion import LinearFusion, PosteriorFusion
from distest_cli.models.one_round import OneRoundDesign
from distest_cli.problems.trained import Trained
from distest_cli.runs.manifest import code_hash
from distest_cli.runs.model_file import design_bytes
from distest_cli.runs.workspace import is_finished, workspace
from distest_cli.sources.prior import Scale
from distest_cli.sources.space import Space

MOST_FUSION_BYTES = 4 * 2**20
MOST_FEEDBACK_BYTES = 32 * 2**20  # without its fusion centre, a design with feedback cannot run


@dataclass(frozen=True)
class Exported:
    """Bytes of constant tables, and of the fusion centre's working arrays, which lie on the stack.

    ``fusion_size`` is None if the fusion centre was left out.
    """

    rounded: Rounded
    sensor_size: int
    fusion_size: int | None
    fusion_stack: int
    linear: bool
    files: list[str]
    written: bool  # or else they were there already


@dataclass(frozen=True)
class _Ends:
    """What a kind of design gives the templates, and the bytes of tables that both ends hold."""

    fusion: dict[str, Any] | None
    feedback: dict[str, Any] | None = None
    shared_bytes: int = 0


def _c_list(values: Iterable[Any]) -> str:
    words = list(map(str, values))
    step = 93 // (max(map(len, words)) + 2)
    return ",\n".join("    " + ", ".join(words[i : i + step]) for i in range(0, len(words), step))


def _c_reals(values: np.ndarray, real: str = "float") -> str:
    if real == "double":
        return _c_list(f"{value:.16e}" for value in values.ravel())
    return _c_list(f"{value if abs(value) > 1e-37 else 0:.8e}f" for value in values.ravel())


def _c_string(text: str) -> str:
    """Return a literal in which nothing of a user's text can act as code."""
    plain = b" _-.()"
    escaped = (
        chr(b) if bytes([b]).isalnum() or b in plain else f"\\{b:03o}" for b in text.encode()
    )
    return f'"{"".join(escaped)}"'


def _sensor_tables(rounded: Rounded) -> dict[str, str]:
    quantizer = rounded.quantizer
    if quantizer.edges:
        knots = [edges.positions for edges in quantizer.edges]
        controls = np.concatenate([edges.messages for edges in quantizer.edges])
    else:
        knots, controls = quantizer.knots, np.round(np.concatenate(quantizer.controls) * ONE)
    readings = np.concatenate(knots)
    return {
        "first": _c_list(np.cumsum([0, *map(len, knots)])),
        "knots": _c_reals(readings if len(readings) else np.zeros(1), rounded.real),  # C has no []
        "controls": _c_list(controls.astype(int).ravel()),
    }


def _posterior_tables(rule: PosteriorFusion) -> dict[str, Any] | None:
    law = rule.law
    # One row a node: θ, the variance within the node, the log prior, then log γ.
    parts = (law.nodes, rule.spread, law.weights.clamp_min(1e-300).log(), law.log_probs())
    table = np.column_stack([array(part) for part in parts])
    if 4 * table.size > MOST_FUSION_BYTES:
        return None
    return {
        "rule": "posterior",
        "stack": 4 * law.groups * law.num_messages,
        "size": 4 * table.size,
        "coordinates": law.nodes[0].numel(),
        "nodes": len(table),
        "table": _c_reals(table),
        "tempering": f"{rule.tempering:.16e}",
    }


def _linear_tables(rule: LinearFusion) -> dict[str, Any] | None:
    tables = {
        name: array(getattr(rule, name)) for name in ("mean", "covariance", "curve", "explained")
    }
    if (size := 8 * sum(table.size for table in tables.values())) > MOST_FUSION_BYTES:
        return None
    shape = {"coordinates": rule.coordinates, "points": rule.curve.shape[-1]}
    indicators = len(rule.mean) - rule.coordinates
    stack = 4 * (indicators + rule.groups) + (4 * 8 + 1) * indicators
    return (
        {"rule": "linear", "size": size, "stack": stack}
        | shape
        | {name: _c_reals(table, "double") for name, table in tables.items()}
    )


def _feedback_tables(centre: FeedbackCentre) -> dict[str, Any] | None:
    """The very whole numbers that Python sums, so that the broadcasts are the same."""
    rule, logs = centre.rule, centre.logs
    table = (NAT * np.vstack([array(logs.prior), array(logs.table)])).astype(int)
    if (size := 4 * table.size + 10 * table.shape[1] + 4 * len(WEIGHTS)) > MOST_FEEDBACK_BYTES:
        return None
    return {
        "rule": "feedback",
        "stack": 8 * table.shape[1],
        "size": size,
        "coordinates": 1,
        "nodes": table.shape[1],
        "table": _c_list(table.ravel().tolist()),
        "points": _c_reals(np.c_[array(rule.law.nodes), array(rule.spread)]),
        "places": _c_list(centre.broadcaster.places.astype(int)),
        "weights": _c_list(WEIGHTS.astype(int)),
        "nat": NAT,
        "step": NAT // STEPS,
        "aim": centre.broadcaster.step,
        "tempering": f"{rule.tempering:.16e}",
    }


def _one_round(design: Design) -> _Ends:
    rule = design.posterior
    tables = _posterior_tables(rule) if isinstance(rule, PosteriorFusion) else _linear_tables(rule)
    return _Ends(tables)


def _with_feedback(design: FeedbackDesign) -> _Ends:
    timetable = design.timetable
    rows = [number for each in timetable.rounds for number in astuple(each)]
    rounds = vars(timetable) | {"bits": timetable.bits, "table": _c_list(rows)}
    return _Ends(_feedback_tables(design.centre()), rounds, shared_bytes=4 * len(rows))


ENDS: dict[type[Design], Callable[[Any], _Ends]] = {
    OneRoundDesign: _one_round,
    FeedbackDesign: _with_feedback,
}


def _components(scale: Scale | Space) -> list[dict[str, Any]]:
    """Return each component's way back to the user's units. An angle has the index of its sine."""
    if isinstance(scale, Scale):
        return [{"centre": f"{scale.centre:.16e}", "unit": f"{scale.half:.16e}", "sine": 0}]
    angles, radians = scale.periods > 0, scale.periods / (2 * np.pi)
    sines = angles * (len(angles) - 1 + angles.cumsum())
    return [
        {
            "centre": f"{centre:.16e}",
            "unit": f"{radian or half:.16e}",
            "sine": int(sine),
            "square": f"{(radian / half) ** 2:.16e}",
        }
        for centre, half, radian, sine in zip(
            scale.centres, scale.halves, radians, sines, strict=True
        )
    ]


def export_c(run: Trained, folder: Path) -> Exported:
    model = hashlib.sha256(design_bytes(run.design, run.holdout)).hexdigest()
    identity = data_hash([model, code_hash()])
    is_finished(folder, identity)  # refuse other work before doing any
    rounded, ends = round_quantizer(run), ENDS[type(run.design)](run.design)
    fusion = ends.fusion and ends.fusion | {"groups": run.design.posterior.groups}
    quantizer, names = rounded.quantizer, run.settings.data.sensors
    values = {
        "scheme": quantizer.scheme,
        "groups": run.design.opening.groups,
        "feedback": ends.feedback,
        "sensors": run.settings.k_f,
        "real": rounded.real,
        "dithered": not quantizer.edges,
        **_sensor_tables(rounded),
        "names": [_c_string(name) for name in names] if run.settings.has_own_columns else [],
        "fusion": fusion,
        "variance_calibration": run.design.variance_calibration,
        "components": _components(run.design.scale),
        "truths": [_c_string(name) for name in run.settings.components],
    }
    templates = Environment(
        loader=PackageLoader("distest_cli.deploy"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.globals["c"] = templates.get_template("tables.jinja").module
    files = ["distest_sensor.h", "distest_sensor.c", "main.c"]
    files += ["distest_fusion.h", "distest_fusion.c"] if fusion else []
    with workspace(folder, "export", identity) as space:
        if written := not space.finished:
            for name in files:
                form = "distest_edges.c" if quantizer.edges and name == "distest_sensor.c" else name
                write(folder / name, templates.get_template(f"{form}.jinja").render(values))
            space.finish(files)
    return Exported(
        rounded,
        rounded.size + ends.shared_bytes,
        fusion["size"] + ends.shared_bytes if fusion else None,
        fusion["stack"] + 16 * fusion["coordinates"] if fusion else 0,
        isinstance(run.design.posterior, LinearFusion),
        files,
        written,
    )

"""C99 for the sensor and, where its table is small, for the fusion centre."""

import hashlib
import inspect
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, write
from distest_cli.deploy.rounding import ONE, Rounded, estimates_fit_float, round_quantizer
from distest_cli.models.design import Design
from distest_cli.models.firmware import c_list, c_reals, c_string
from distest_cli.problems.trained import Trained
from distest_cli.runs.manifest import code_hash
from distest_cli.runs.model_file import design_bytes
from distest_cli.runs.workspace import is_finished, workspace
from distest_cli.sources.space import Space
from distest_cli.theory.belief import DEPTH

REALS: dict[str, Any] = {"float": np.float32, "double": np.float64}


@dataclass(frozen=True)
class Exported:
    """The files of an export, and the bytes of its constant tables and of its working arrays.

    ``fusion_size`` is None if the fusion centre was left out. ``states`` are as in ``Firmware``.
    """

    rounded: Rounded
    sensor_size: int
    fusion_size: int | None
    fusion_stack: int
    fusion_ram: int  # those arrays, the state and one row of messages
    float_estimates: bool  # or else they need a 64-bit double
    rule: str  # in words
    states: tuple[int, int] | None
    files: list[str]
    written: bool  # or else they were there already
    design_hash: str


def _sensor_tables(rounded: Rounded) -> dict[str, str]:
    quantizer = rounded.quantizer
    if quantizer.edges:
        knots = [edges.positions for edges in quantizer.edges]
        controls = np.concatenate([edges.messages for edges in quantizer.edges])
    else:
        knots, controls = quantizer.knots, np.round(np.concatenate(quantizer.controls) * ONE)
    readings = np.concatenate(knots)
    return {
        "first": c_list(np.cumsum([0, *map(len, knots)])),
        "knots": c_reals(readings if len(readings) else np.zeros(1), rounded.real),  # C has no []
        "controls": c_list(controls.astype(int).ravel()),
    }


def _components(scale: Space) -> list[dict[str, Any]]:
    """Return each component's way back to the user's units. An angle has the index of its sine."""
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


def _templates(design: Design) -> Environment:
    """Look in the folder of the design's class, then in those of its bases, and last in ours."""
    files = [inspect.getfile(cls) for cls in type(design).__mro__ if issubclass(cls, Design)]
    templates = Environment(
        loader=FileSystemLoader([Path(file).with_name("templates") for file in (*files, __file__)]),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.globals["c"] = templates.get_template("tables.jinja").module
    return templates


def export_c(run: Trained, folder: Path, rule: str | None = None) -> Exported:
    """``rule`` is the fusion rule that is asked for, if not the run's own."""
    design, s = run.design, run.settings
    run.check_aliases()
    ends = design.firmware()
    if rule:
        run.check_messages()
    if (rule := run.fusion_rule(rule)) != "posterior":
        raise InputError(
            f"the C has only the posterior mean, which would not give the estimates of "
            f"fusion={rule}; add fusion=posterior to export that"
        )
    model = hashlib.sha256(design_bytes(design, run.baselines)).hexdigest()
    identity = data_hash([model, s.privacy, asdict(s.channel), asdict(run.usual), code_hash()])
    is_finished(folder, identity, key="output")  # refuse other work before doing any
    rounded, fusion = round_quantizer(run, ends), ends.fusion
    quantizer, templates = rounded.quantizer, _templates(design)
    possible = run.usual.possible(len(run.usual.ranges[0]) if run.usual.ranges else 1).T
    largest = np.finfo(REALS[rounded.real]).max
    possible = possible.clip(-largest, largest).astype(REALS[rounded.real])
    values = {
        "design_hash": (design_hash := hashlib.sha256(design_bytes(design)).hexdigest()[:8]),
        "scheme": quantizer.scheme,
        "groups": (design.opening or quantizer).groups,
        "remembers": design.remembers,
        "stepwise": s.remembers,
        "sensors": s.k_f,
        "real": rounded.real,
        "float_estimates": (float_estimates := estimates_fit_float(design.scale, ends.places)),
        "dithered": not quantizer.edges,
        "privacy": s.privacy,
        "flip_below": math.ceil(s.private_flips() * 2**32),  # more flips only add to the privacy
        **_sensor_tables(rounded),
        "names": [c_string(name) for name in s.data.sensors] if s.has_own_columns else [],
        "fusion": fusion,
        "check": run.usual.check,
        "fit_depth": DEPTH,
        "kinds": len(possible),
        "possible": c_reals(possible, rounded.real),
        "components": _components(design.scale),
        "truths": [c_string(name) for name in s.components],
        **ends.values,
    }
    # The shared templates leave places open, which a design fills in its own parts.jinja.
    for name in ("default_parts.jinja", "parts.jinja"):
        values |= vars(templates.select_template([name, "default_parts.jinja"]).make_module(values))
    files = ["distest_sensor.h", "distest_sensor.c", "main.c"]
    files += ["distest_fusion.h", "distest_fusion.c"] if fusion else []
    forms = {"distest_sensor.c": "distest_edges.c"} if quantizer.edges else {}
    forms |= {"main.c": "main_steps.c"} if design.remembers else {}
    with workspace(folder, "export", identity) as space:
        if written := not space.finished:
            space.claim(files)
            for name in files:
                template = templates.get_template(f"{forms.get(name, name)}.jinja")
                write(folder / name, template.render(values))
            space.finish()
    stack = fusion["stack"] + 16 * fusion["coordinates"] if fusion else 0
    return Exported(
        rounded,
        rounded.size + ends.shared_bytes + possible.nbytes,
        fusion["size"] + ends.shared_bytes if fusion else None,
        stack,
        stack + (ends.states or (0, 0))[1] + 4 * s.k_f,
        float_estimates,
        fusion["title"] if fusion else "",
        ends.states,
        files,
        written,
        design_hash,
    )

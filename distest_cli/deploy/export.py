"""C99 for the sensor and, where its table is small, for the fusion centre."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from distest_cli.base.files import data_hash, write
from distest_cli.deploy.ends import ENDS, sensor_tables
from distest_cli.deploy.literals import c_string
from distest_cli.deploy.rounding import Rounded, estimates_fit_float, round_quantizer
from distest_cli.problems.trained import Trained
from distest_cli.runs.manifest import code_hash
from distest_cli.runs.model_file import design_bytes
from distest_cli.runs.workspace import is_finished, workspace
from distest_cli.sources.prior import Scale
from distest_cli.sources.space import Space


@dataclass(frozen=True)
class Exported:
    """Bytes of constant tables, and of the fusion centre's working arrays, which lie on the stack.

    ``fusion_size`` is None if the fusion centre was left out. ``states`` are as in ``Ends``.
    """

    rounded: Rounded
    sensor_size: int
    fusion_size: int | None
    fusion_stack: int
    fusion_ram: int  # those arrays, the state and one row of messages
    float_estimates: bool  # or else they need a 64-bit double
    rule: str
    states: tuple[int, int] | None
    files: list[str]
    written: bool  # or else they were there already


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
        "memory": run.design.MEMORY,
        "stepwise": run.settings.remembers,
        **{"feedback": None, "coder": None, "turns": 1} | ends.extras,
        "sensors": run.settings.k_f,
        "real": rounded.real,
        "float_estimates": (float_estimates := estimates_fit_float(run.design)),
        "dithered": not quantizer.edges,
        **sensor_tables(rounded),
        "names": [c_string(name) for name in names] if run.settings.has_own_columns else [],
        "fusion": fusion,
        "variance_calibration": run.design.variance_calibration,
        "components": _components(run.design.scale),
        "truths": [c_string(name) for name in run.settings.components],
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
    forms = {"distest_sensor.c": "distest_edges.c"} if quantizer.edges else {}
    forms |= {"distest_sensor.c": "distest_differences.c"} if values["coder"] else {}
    forms |= {"main.c": "main_steps.c"} if run.design.remembers else {}
    with workspace(folder, "export", identity) as space:
        if written := not space.finished:
            for name in files:
                template = templates.get_template(f"{forms.get(name, name)}.jinja")
                write(folder / name, template.render(values))
            space.finish(files)
    stack = fusion["stack"] + 16 * fusion["coordinates"] if fusion else 0
    return Exported(
        rounded,
        rounded.size + ends.shared_bytes,
        fusion["size"] + ends.shared_bytes if fusion else None,
        stack,
        stack + (ends.states or (0, 0))[1] + 4 * run.settings.k_f,
        float_estimates,
        fusion["rule"] if fusion else "",
        ends.states,
        files,
        written,
    )

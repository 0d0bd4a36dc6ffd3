"""index.html and README.md: the verdicts first, then every figure."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from distest_cli.base.errors import typed
from distest_cli.base.files import write
from distest_cli.figures.claims import CLAIMS
from distest_cli.figures.experiment import Experiment
from distest_cli.figures.stored import CONFIGS
from distest_cli.runs.manifest import provenance

SECTIONS = {"paper": "The paper's figures", "ours": "Our figures", "user": "Your figures"}


def _markdown(text: object) -> str:
    """Return text that Markdown shows as typed, on one line."""
    line = re.sub(
        r"([\\`*\[\]<>|#&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(str(text).split())
    )
    return re.sub(r"^([-+=])", r"\\\1", line)


def _entry(experiment: Experiment, built_in: bool) -> dict[str, Any]:
    name, spec = experiment.name, experiment.spec
    target = name if built_in else f"{CONFIGS}/{name}.yaml"
    return {
        "name": name,
        "link": quote(name),
        "origin": spec.origin if built_in else "user",
        "heading": f"Figure {int(name[3:])}" if built_in else name,
        "spec": spec,
        "wide": spec.diagram in ("parallel", "onehot")
        or (spec.columns > 1 and len(experiment.panels) > 1),
        "command": " ".join(f"distest figures {typed('only', f'[{target}]')}".splitlines()),
    }


def write_report(
    folder: Path, experiments: list[Experiment], built_in: list[str], verdicts: pd.DataFrame
) -> None:
    entries = [_entry(experiment, experiment.name in built_in) for experiment in experiments]
    claims = [
        row | {"anchor": CLAIMS[row["id"] - 1].tables[0]} for row in verdicts.to_dict("records")
    ]
    values = {
        "claims": claims,
        "counts": verdicts.verdict.value_counts().to_dict(),
        "all_claims": len(CLAIMS),
        "sections": {
            title: chosen
            for origin, title in SECTIONS.items()
            if (chosen := [entry for entry in entries if entry["origin"] == origin])
        },
        "versions": provenance()["versions"],
    }
    for name in ("index.html", "README.md"):
        templates = Environment(
            loader=PackageLoader("distest_cli.figures"),
            undefined=StrictUndefined,
            autoescape=name.endswith(".html"),
            trim_blocks=True,
            keep_trailing_newline=True,
        )
        templates.filters["md"] = _markdown
        write(folder / name, templates.get_template(f"{name}.jinja").render(values))

"""index.html and README.md: the verdicts first, then every figure."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from distest_cli.base.errors import typed
from distest_cli.base.files import markdown, write
from distest_cli.figures.claims import CLAIMS
from distest_cli.figures.experiment import Experiment
from distest_cli.figures.own_files import CODE_KEYS, copied_code
from distest_cli.figures.stored import CONFIGS
from distest_cli.runs.manifest import provenance

SECTIONS = {"paper": "The paper's figures", "ours": "Our figures", "user": "Your figures"}


def _entry(experiment: Experiment, built_in: bool) -> dict[str, Any]:
    name, spec = experiment.name, experiment.spec
    target = name if built_in else f"{CONFIGS}/{name}.yaml"
    words = [typed("only", f"[{target}]")]
    for key in CODE_KEYS:
        names = (experiment.stored_as.get(x, x) for kind, x in experiment.code if kind == key)
        if own := [copied_code(Path(target), name) for name in names]:
            words.append(typed(key, f"[{','.join(own)}]"))
    return {
        "name": name,
        "link": quote(name),
        "origin": spec.origin if built_in else "user",
        "heading": f"Figure {int(name[3:])}" if built_in else name,
        "spec": spec,
        "wide": spec.diagram in ("parallel", "onehot")
        or (spec.columns > 1 and len(experiment.panels) > 1),
        "command": " ".join(" ".join(["distest figures", *words]).splitlines()),
    }


def _claim(row: dict[Any, Any]) -> dict[str, Any]:
    claim = CLAIMS[row["id"] - 1]
    recipe = row["scope"] and claim.scope and claim.scope.recipe
    return row | {"anchor": claim.tables[0], "recipe": recipe or row["verdict"]}


def write_report(
    folder: Path, experiments: list[Experiment], built_in: list[str], verdicts: pd.DataFrame
) -> None:
    entries = [_entry(experiment, experiment.name in built_in) for experiment in experiments]
    claims = [_claim(row) for row in verdicts.to_dict("records")]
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
        templates.filters["md"] = markdown
        write(folder / name, templates.get_template(f"{name}.jinja").render(values))

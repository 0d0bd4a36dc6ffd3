"""Write a results folder: built aside, then given its name in one step."""

import errno
import itertools
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from distest_cli.base.errors import DistestError, InputError, typed
from distest_cli.base.files import (
    PARTIAL,
    can_write,
    markdown,
    read_yaml,
    write,
    write_json,
    write_table,
)
from distest_cli.base.progress import track
from distest_cli.base.resources import CONF, EXPERIMENTS
from distest_cli.figures.beside import Beside
from distest_cli.figures.cache import Cache
from distest_cli.figures.claims import CLAIMS, judge
from distest_cli.figures.experiment import Experiment
from distest_cli.figures.own_files import CODE_KEYS, copied_code
from distest_cli.figures.pictures import PictureJob, picture_folder
from distest_cli.figures.spec import CONFIGS, DEFAULTS, RESULTS, numbered_folders, read_table
from distest_cli.runs.jobs import Launcher, run_jobs
from distest_cli.runs.manifest import MANIFEST, hashes, new_manifest, provenance

SECTIONS = {"paper": "The paper's figures", "ours": "Our figures", "user": "Your figures"}


def _entry(experiment: Experiment, built_in: bool) -> dict[str, Any]:
    name, spec = experiment.name, experiment.spec
    unchanged = built_in and experiment.data == read_yaml(experiment.path)
    target = name if unchanged else f"{CONFIGS}/{name}.yaml"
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
        "change": None,
        "wide": spec.diagram in ("parallel", "onehot")
        or (spec.columns > 1 and len(experiment.panels) > 1),
        "command": " ".join(" ".join(["distest figures", *words]).splitlines()),
    }


def _claim(row: dict[Any, Any]) -> dict[str, Any]:
    changed = row.get("verdict_beside") not in (None, "", row["verdict"])
    return row | {"anchor": CLAIMS[row["id"] - 1].tables[0], "changed": changed}


def _recipe(experiments: list[Experiment]) -> str:
    """Return "paper" if every design is trained by the literal recipe."""
    designs = (point.request.design for e in experiments for point in e.points)
    return "paper" if {s.recipe for s in designs if s} == {"paper"} else "fast"


def write_report(
    folder: Path,
    experiments: list[Experiment],
    built_in: list[str],
    verdicts: pd.DataFrame,
    other: Beside | None,
) -> None:
    entries = [_entry(experiment, experiment.name in built_in) for experiment in experiments]
    for entry in entries:
        if other and (name := entry["name"]) in built_in and not entry["spec"].diagram:
            entry["change"] = other.great_change(name, read_table(folder, name), folder)
    values = {
        "claims": list(map(_claim, verdicts.to_dict("records"))),
        "recipe": _recipe(experiments),
        "other": other,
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


def check_free(out: Path | None) -> None:
    """Refuse, before any training, a place where the results could not be put."""
    if out and out.exists() and (not out.is_dir() or any(out.iterdir()) or out.samefile(".")):
        raise InputError(f"{out} already holds other work, or is in use; choose another out")
    if not can_write(home := out.absolute().parent if out else RESULTS):
        raise DistestError(f"cannot write in {home}; choose another out")


def _copy_pictures(
    jobs: list[PictureJob], folder: Path, pool: Launcher | None, cache: Path
) -> None:
    if pool:
        run_jobs(jobs, pool, cache)
    for job in track(jobs, "drawing", "figure"):
        if not job.is_done():  # one that failed in the pool fails here with its own kind of error
            job.run(0)
        for file in job.files:
            write(folder / f"{job.experiment.name}{file.suffix}", file.read_bytes())


def _fill(
    folder: Path,
    experiments: list[Experiment],
    cache: Cache,
    other: Beside | None,
    pool: Launcher | None,
) -> pd.DataFrame:
    (folder / CONFIGS).mkdir(parents=True)
    write(folder / DEFAULTS, (CONF / "train.yaml").read_bytes())
    tables, built_in = {}, [e.name for e in experiments if e.path.parent.samefile(EXPERIMENTS)]
    for experiment in experiments:
        name = experiment.name
        experiment.store(folder / CONFIGS / f"{name}.yaml")
        if not experiment.spec.diagram:
            cache.write(experiment, folder / f"{name}.csv")
            tables[name] = read_table(folder, name)
    jobs = [PictureJob(e, tables.get(e.name), picture_folder(e, cache)) for e in experiments]
    _copy_pictures(jobs, folder, pool, cache.folder)
    # A user's edited copy of a figure says nothing about the paper's claims.
    judged = [name for name in tables if name in built_in]
    verdicts = judge({name: tables[name] for name in judged})
    if (recipe := _recipe(experiments)) == "paper":
        verdicts["reason"] = ""  # those explain what training to convergence gives
    if other:
        verdicts = other.with_verdicts(verdicts)
    write_table(folder / "claims.csv", verdicts, digits=10)
    write_report(folder, experiments, built_in, verdicts, other)
    names = (file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
    fields = {
        "device": cache.devices(),
        "recipe": recipe,
        "figures": list(tables),
        "judged": judged,
    }
    manifest = new_manifest(
        "results", "complete", **provenance(), **fields, files=hashes(folder, names)
    )
    write_json(folder / MANIFEST, manifest)
    return verdicts


def _publish(staging: Path, out: Path | None) -> Path:
    """Rename the finished folder. A rename never replaces a folder that has anything in it."""
    last = max((int(folder.name[1:]) for folder in numbered_folders()), default=0)
    numbered = (RESULTS / f"v{number:03d}" for number in itertools.count(last + 1))
    for target in [out] if out else numbered:
        with suppress(OSError):  # Windows will not replace even an empty one
            if out:
                out.resolve().rmdir()
        try:
            staging.rename(target.resolve())
            return target
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
    raise InputError(f"{out} already holds other work, or is in use; choose another out")


def write_results(
    experiments: list[Experiment],
    cache: Cache,
    out: Path | None,
    other: Beside | None,
    pool: Launcher | None,
) -> tuple[Path, pd.DataFrame]:
    """Return the new folder, and its verdicts. A ``pool`` of local workers draws the pictures."""
    staging = (out.resolve().parent if out else RESULTS) / f"{PARTIAL}{secrets.token_hex(6)}"
    try:
        verdicts = _fill(staging, experiments, cache, other, pool)
        return _publish(staging, out), verdicts
    finally:
        shutil.rmtree(staging, ignore_errors=True)

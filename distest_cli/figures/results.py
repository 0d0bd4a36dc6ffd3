"""Write a results folder: built aside, then given its name in one step."""

import errno
import itertools
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

import pandas as pd

from distest_cli.base.errors import DistestError, InputError
from distest_cli.base.files import PARTIAL, write, write_json, write_table
from distest_cli.base.progress import track
from distest_cli.base.resources import CONF, EXPERIMENTS
from distest_cli.figures.cache import Cache
from distest_cli.figures.claims import judge
from distest_cli.figures.experiment import Experiment
from distest_cli.figures.pictures import PictureJob, picture_folder
from distest_cli.figures.report import write_report
from distest_cli.figures.stored import CONFIGS, DEFAULTS, RESULTS, numbered_folders, read_table
from distest_cli.runs.jobs import Launcher, run_jobs
from distest_cli.runs.manifest import MANIFEST, hashes, new_manifest, provenance


def check_free(out: Path | None) -> None:
    """Refuse, before any training, a place where the results could not be put."""
    if out and out.exists() and (not out.is_dir() or any(out.iterdir()) or out.samefile(".")):
        raise InputError(f"{out} already holds other work, or is in use; choose another out")
    home = next(path for path in (out or RESULTS / "new").absolute().parents if path.exists())
    if not os.access(home, os.W_OK):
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
    folder: Path, experiments: list[Experiment], cache: Cache, pool: Launcher | None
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
    write_table(folder / "claims.csv", verdicts, digits=10)
    write_report(folder, experiments, built_in, verdicts)
    names = (file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
    fields = {"device": cache.devices(), "figures": list(tables), "judged": judged}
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
    experiments: list[Experiment], cache: Cache, out: Path | None, pool: Launcher | None
) -> tuple[Path, pd.DataFrame]:
    """Return the new folder, and its verdicts. A ``pool`` of local workers draws the pictures."""
    staging = (out.resolve().parent if out else RESULTS) / f"{PARTIAL}{secrets.token_hex(6)}"
    try:
        verdicts = _fill(staging, experiments, cache, pool)
        return _publish(staging, out), verdicts
    finally:
        shutil.rmtree(staging, ignore_errors=True)

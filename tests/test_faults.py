"""Kills, races, full disks and damaged folders."""

import errno
import json
import os
import pickle
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest

import distest_cli
from distest_cli.base.files import file_hash
from distest_cli.runs.store import STORE
from tests.support import COMMAND, FIXTURES, QUICK_WORDS, forget_designs

SWEEP = f"train -m {QUICK_WORDS} recipe=paper epochs=15 batch_size=100 seed=0,1,2"
# Runs the command, and dies by SIGKILL just before or after its Nth rename: every write is one.
KILL_AT_RENAME = """
import os, shutil, sys, signal
import distest_cli.runs.model, distest_cli.commands.train
from distest_cli.cli import main
rename = os.replace
for point in range(200):
    shutil.rmtree("results", ignore_errors=True)
    if not os.fork():
        seen = []
        def replace(*paths):
            seen.append(paths)
            if len(seen) - 1 == point // 2:
                if point % 2:
                    rename(*paths)
                os.kill(os.getpid(), signal.SIGKILL)
            rename(*paths)
        os.replace = replace
        os._exit(main([*sys.argv[1:], f"out=killed{point}"]))
    if not os.wait()[1]:
        break
    if os.path.exists("results"):
        os.rename("results", f"store{point}")
"""


def start(line, **options):
    return subprocess.Popen(
        [*COMMAND, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # Tests started with a shell's & would pass on its ignoring of Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )


def stored(folder):
    return {
        path.name: file_hash(path)
        for path in Path(folder).iterdir()
        if path.name != "manifest.json"
    }


@pytest.mark.slow
def test_a_kill_around_every_write_loses_nothing(distest):
    line = f"train {QUICK_WORDS}"
    subprocess.run(
        [COMMAND[0], "-c", KILL_AT_RENAME, *line.split()], check=True, capture_output=True
    )
    *killed, whole = sorted(Path().glob("killed*"), key=lambda path: int(path.name[6:]))
    assert len(killed) >= 16
    for folder in killed:
        forget_designs()
        if (store := Path(f"store{folder.name[6:]}", ".cache")).exists():
            store.rename(STORE)
        if folder != killed[-1]:
            distest(f"evaluate run={folder}").refused()
        distest(f"{line} out={folder}", ok=True)
        assert stored(folder) == stored(whole)


@pytest.mark.slow
def test_a_sweep_carries_on_after_each_signal(distest):
    distest(f"{SWEEP} out=whole", ok=True)
    forget_designs()
    for sent, launcher, trigger in (
        (signal.SIGINT, "basic", "000*/manifest.json"),
        (signal.SIGKILL, "joblib", "001*/manifest.json"),
        (signal.SIGTERM, "joblib", "002*/manifest.json"),
    ):
        two = "hydra.launcher.n_jobs=2" * (launcher == "joblib")
        process = start(f"{SWEEP} out=cut hydra/launcher={launcher} {two}")
        while process.poll() is None and not list(Path("cut").glob(trigger)):
            time.sleep(0.01)
        process.send_signal(sent)
        err = process.communicate(timeout=60)[1]  # ends only when no worker is left alive
        assert process.returncode in (128 + sent, -sent), err
        assert sent == signal.SIGKILL or "Traceback" not in err
    assert json.loads(Path("cut/manifest.json").read_text())["status"] != "complete"
    distest(f"{SWEEP} out=cut", ok=True)
    assert Path("cut/sweep.csv").read_bytes() == Path("whole/sweep.csv").read_bytes()


@pytest.mark.slow
def test_a_long_run_resumes_from_its_checkpoint(distest):
    line = f"train {QUICK_WORDS} recipe=paper epochs=60 batch_size=100"
    often = (
        "import distest_cli.search.checkpoint as c, distest_cli.cli as d; c.INTERVAL = 0; d.main()"
    )
    process = subprocess.Popen([COMMAND[0], "-c", often, *line.split(), "out=cut"])
    while process.poll() is None and not list(STORE.glob("*/.*checkpoint.safetensors")):
        time.sleep(0.01)
    process.kill()
    process.communicate()
    for out in ("cut", "whole"):
        distest(f"{line} out={out}", ok=True)
        forget_designs()
    assert distest_cli.load_run("cut").manifest["resumed"]
    assert stored("cut") == stored("whole")


@pytest.mark.slow
def test_two_commands_at_once(distest):
    runs = [start(f"train {QUICK_WORDS} out=run") for _ in range(2)]
    assert runs[0].communicate()[0] == runs[1].communicate()[0] != ""
    distest("evaluate run=run", ok=True)
    figures = [start("figures only=fig10 hydra/launcher=basic") for _ in range(2)]
    assert [(process.communicate(), process.returncode)[1] for process in figures] == [0, 0]
    distest("verify results=results/v001 against=results/v002 tolerance=0", ok=True)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EACCES])
def test_a_full_or_unwritable_disk(distest, small_run, monkeypatch, number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    Path("bits.csv").write_text("a,b\n1,1\n")
    Path("in.csv").write_text("a,b\n0.1,0.2\n")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        for line in (
            f"train {QUICK_WORDS} out=run",
            "figures only=fig02",
            f"encode run={small_run.path} input=in.csv output=bits.csv",
        ):
            distest(line).refused("cannot write", os.strerror(number), code=1)
    assert Path("bits.csv").read_text() == "a,b\n1,1\n"
    assert not [*Path().rglob(".partial*"), *Path().glob("results/v*")]
    distest(f"train {QUICK_WORDS} out=run", ok=True)


def edit_manifest(folder, **changes):
    manifest = json.loads(Path(folder, "manifest.json").read_text()) | changes
    manifest["files"] = {name: file_hash(Path(folder, name)) for name in manifest["files"]}
    Path(folder, "manifest.json").write_text(json.dumps(manifest))


def test_damaged_folders(distest, small_run):
    shutil.copytree(small_run.path, "run")
    model = Path("run/model.safetensors")
    good = model.read_bytes()
    for bad in (good[:100], good[:-1] + b"x"):
        model.write_bytes(bad)
        distest("evaluate run=run").refused("model.safetensors is truncated or altered")
    model.write_bytes(good)
    edit_manifest("run", format_version=6)
    distest("evaluate run=run").refused("format_version 6", "upgrade")
    distest(f"train {QUICK_WORDS} out=run").refused("format_version 6")
    for text in ("{", "[]", '{"format_version": "x"}'):
        Path("run/manifest.json").write_text(text)
        distest("evaluate run=run").refused("damaged")


def test_loading_executes_nothing(distest, small_run, monkeypatch):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    monkeypatch.setenv("SNR", "4")
    for name, content in (
        ("model.safetensors", pickle.dumps(Trap())),
        ("config.yaml", b"seed: !!python/object/apply:os.mkdir [sprung]"),
        ("config.yaml", b"snr_db: ${oc.decode:${oc.env:SNR}}"),
        ("config.yaml", b"scheme: onehot"),
    ):
        shutil.copytree(small_run.path, "run", dirs_exist_ok=True)
        Path("run", name).write_bytes(content)
        edit_manifest("run")
        distest("evaluate run=run").refused()
    assert not Path("sprung").exists()


@pytest.mark.parametrize("name", ["format1-more", "format2", "format5"])
def test_stored_results_still_open(distest, name):
    distest(f"verify results={FIXTURES / name / 'results'} quick=true", ok=True)


@pytest.mark.parametrize(
    "name",
    [
        "format1/network",
        "format1/measured",
        "format1-more/groups",
        "format2/joined",
        "format2/pose",
        "format2/function",
        *(f"format3/{name}" for name in ("turns", "pooled", "cells", "coded", "zoom", "angle")),
        *(f"format4/{name}" for name in ("coded", "rarely")),
        *(f"format5/{name}" for name in ("measured", "private", "spaced")),
    ],
)
def test_stored_runs_still_open(distest, name):
    run = distest_cli.load_run(FIXTURES / name)
    assert run.manifest["format_version"] == int(name[6])
    both = pd.merge(distest_cli.evaluate(run), run.metrics, on=["method", "sensors"]).query(
        "method != 'simulated'"
    )
    assert len(both) and both.mse_x.tolist() == pytest.approx(
        both.mse_y.tolist(), rel=0.02 if run.settings.data.path else 1e-5
    )
    exported = distest(f"export run={run.path} output=c", ok=name != "format3/turns")
    assert not exported.code or "train it again" in exported.err

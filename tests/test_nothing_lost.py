"""No command replaces a user's file, and nothing that is passed on holds readings or paths."""

import json
import os
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import load_file

import distest_cli
from distest_cli import InputError
from distest_cli.base.files import file_hash
from tests.support import FIXTURES, QUICK_WORDS, ROOT, quick_first, walk

DATA = {"truth": "x", "readings": ["r1", "r2", "r3"]}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    walk(400).to_csv(folder / "train.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        distest_cli.train(data=DATA | {"path": "train.csv"}, effort=0.01, out="run")
    return folder


@pytest.fixture
def inside(project, distest):
    shutil.copytree(project, ".", dirs_exist_ok=True)
    walk(30, seed=1)[DATA["readings"]].to_csv("new.csv", index=False)
    distest("encode run=run input=new.csv output=bits.csv", ok=True)


COMMANDS = ["encode run=run input=new.csv", "estimate run=run input=bits.csv", "evaluate run=run"]


@pytest.mark.parametrize("line", COMMANDS)
@pytest.mark.parametrize("name", ["own.csv", "own.tsv"])
def test_an_output_replaces_only_a_table_of_its_kind(inside, distest, line, name):
    Path("notes.txt").write_text("my notes\n")
    Path("picture").write_bytes(b"\x89PNG\0\xff")
    shutil.copy("new.csv", "yesterday.csv")  # the very header of a table of messages
    for number, other in enumerate(x for x in COMMANDS if x != line):
        distest(f"{other} output=other{number}.csv", ok=True)
    Path(name).touch()
    for _ in range(2):
        distest(f"{line} output={name}", ok=True)
    separator = "\t" if name.endswith("tsv") else ","
    pd.read_csv(name, sep=separator).assign(note="mine").to_csv(name, sep=separator, index=False)
    names = ["notes.txt", "picture", "yesterday.csv", "other0.csv", "other1.csv", "train.csv"]
    for path in map(Path, [*names, name, "run/metrics.csv", "run/manifest.json"]):
        before = path.read_bytes()
        distest(f"{line} output={path}").refused("would overwrite", path.name)
        assert path.read_bytes() == before


def test_the_training_table_is_known_by_its_hash_wherever_it_is(inside, distest):
    Path("train.csv").rename("moved.csv")
    distest("encode run=run input=new.csv output=moved.csv").refused("training table")


@pytest.mark.slow
def test_readings_that_fit_in_a_byte_are_not_taken_for_packets(distest):
    run = distest_cli.load_run(FIXTURES / "format4" / "rarely")
    readings = pd.DataFrame(12, range(200), run.settings.data.sensors)
    for name in ("new.csv", "old.csv"):
        readings.to_csv(name, index=False)
    for name in ("bits.csv", "bits.csv"):
        distest(f"encode run={run.path} input=new.csv output={name}", ok=True)
    distest(f"encode run={run.path} input=new.csv output=old.csv").refused("not a table of")


@pytest.mark.parametrize("name", ["table.tex", "table.csv", "plot.png"])
def test_compare_keeps_an_edited_file(inside, distest, name):
    distest(line := "compare runs=run output=paper", ok=True)
    with Path("paper", name).open("ab") as handle:
        handle.write(b"% mine\n")
    before = {path: path.read_bytes() for path in Path("paper").iterdir()}
    distest(f"{line} methods=design").refused(name, "edited")
    assert {path: path.read_bytes() for path in Path("paper").iterdir()} == before
    Path("paper", name).rename("mine")
    distest(f"{line} methods=design", ok=True)


@pytest.mark.slow
def test_an_unfinished_sweep_keeps_what_was_edited(distest):
    shutil.copytree(FIXTURES / "classes", ".", dirs_exist_ok=True)
    line = "train -m design=odd.py:FailsAt0 k=2 eval.trials=50 hydra/launcher=basic"
    line += " snr_db=0,4 out=sweep"
    assert distest(line).code == 1
    Path("sweep/sweep.csv").write_text("mine")
    distest(line).refused("sweep.csv")
    assert Path("sweep/sweep.csv").read_text() == "mine"


def test_a_file_that_was_added_to_an_unfinished_run_is_kept(distest):
    distest(line := f"train {QUICK_WORDS} out=run", ok=True)
    manifest = json.loads(Path("run/manifest.json").read_text())
    del manifest["files"]["summary.png"]
    Path("run/manifest.json").write_text(json.dumps(manifest | {"status": "failed"}))
    Path("run/summary.png").write_text("mine")
    distest(line).refused("summary.png", "move it away")
    assert Path("run/summary.png").read_text() == "mine"


def test_remaking_the_reference_deletes_only_what_it_wrote(distest):
    remake, folder = runpy.run_path(ROOT / "results" / "remake.py")["remake"], Path("reference")
    assert not remake(folder, ["only=[fig01,fig02]", "hydra/launcher=basic"])
    (folder / "configs" / "notes.txt").write_text("mine")
    assert not remake(folder, ["only=fig02"])
    assert (folder / "configs" / "notes.txt").exists() and not (folder / "fig01.png").exists()
    distest("verify results=reference quick=true", ok=True)
    for name in ("fig01.png", "README.md"):  # one is added, and the other edited
        (folder / name).write_text("mine")
        with pytest.raises(InputError, match=name):
            remake(folder, ["only=[fig01,fig02]"])
        assert (folder / name).read_text() == "mine"


def numbers_in(path):
    if path.suffix == ".safetensors":
        return np.concatenate([values.ravel() for values in load_file(path).values()])
    return np.array(re.findall(r"-?\d+\.\d+", path.read_text(errors="ignore")), float)


@pytest.mark.parametrize(
    "keys",
    quick_first(
        1,
        [
            {"groups": "auto"},
            {"memory": "sensors"},
            {"memory": "fusion"},
            {"send_rate": 0.2},
            {"k": 9},
            {"quantizer": "network", "steps": 5},
            {"design": f"{ROOT}/docs/examples/bisection.py:Bisection"},
        ],
    ),
    ids=str,
)
def test_a_run_holds_no_reading_and_is_used_without_its_table(distest, keys):
    (table := walk(900)).to_csv("train.csv", index=False)
    run = distest_cli.train(data=DATA | {"path": "train.csv"}, effort=0.01, **keys, out="run")
    readings = table[DATA["readings"]].to_numpy().round(10)
    for path in run.path.iterdir():
        assert not np.isin(numbers_in(path).round(10), readings).any(), path.name
    named = f"run=run design={keys.get('design', 'null')}"
    distest(f"evaluate {named} output=again.csv", ok=True)
    both = pd.read_csv("again.csv").merge(run.metrics, on=["method", "sensors"])
    assert len(both) and both.mse_x.tolist() == pytest.approx(both.mse_y.tolist(), rel=0.02)

    Path("train.csv").rename("new.csv")
    distest(f"encode {named} input=new.csv output=bits.csv", ok=True)
    distest(f"estimate {named} input=bits.csv output=estimates.csv", ok=True)
    assert "design" in keys or distest("export run=run output=c", ok=True)
    distest(f"evaluate {named}").refused("train.csv is gone", "data.path")


def test_evaluate_finds_the_table_by_its_hash(inside, distest):
    first = distest("evaluate run=run", ok=True).out
    os.chdir("run")
    assert distest("evaluate run=.", ok=True).out == first
    os.chdir("..")
    shutil.copy("train.csv", "copy.csv")
    walk(400, seed=1).to_csv("train.csv", index=False)
    distest("evaluate run=run").refused("train.csv has changed")
    assert distest("evaluate run=run data.path=copy.csv", ok=True).out.startswith(first)
    assert distest_cli.load_run("run").table_hashes == [file_hash(Path("copy.csv"))]


def test_a_run_from_a_dataframe_is_evaluated_while_that_is_at_hand(distest):
    run = distest_cli.train(frame := walk(300), data=DATA, effort=0.01, out="run")
    wanted = pytest.approx(run.metrics.mse[0])
    frame["more"] = 1
    assert distest_cli.evaluate(run).mse[0] == wanted
    distest("evaluate run=run").refused("DataFrame", "data.path")
    assert distest_cli.evaluate("run", data={"path": walk(300)}).mse[0] == wanted


@pytest.mark.slow
def test_a_comparison_holds_no_folder(distest, tmp_path):
    for seed, name in enumerate(("private", "secret")):
        (folder := tmp_path / name).mkdir()
        walk(200, seed).to_csv(folder / "log.csv", index=False)
        distest_cli.train(data=DATA | {"path": folder / "log.csv"}, effort=0.01, out=folder / "run")
    distest(f"compare runs=[{tmp_path}/private/run,secret/run] output=paper", ok=True)
    assert set(pd.read_csv("paper/table.csv")["data.path"]) == {'["log.csv"]', '["log.csv (2)"]'}
    for path in Path("paper").iterdir():
        assert not re.search(f"private|secret|{tmp_path.name}".encode(), path.read_bytes())


def test_a_column_that_was_put_before_the_estimates_is_kept(inside, distest):
    distest("encode run=run input=train.csv output=m.csv keep=x", ok=True)
    line = "estimate run=run input=m.csv output=e.csv"
    distest(f"{line} keep=x", ok=True)
    distest(line, ok=True)
    pd.read_csv("e.csv").assign(note="mine")[["note", "estimate", "std", "sensors"]].to_csv(
        "e.csv", index=False
    )
    distest(line).refused("would overwrite e.csv")


def test_a_training_table_that_was_saved_again_is_scored_on_its_held_out_rows(inside, distest):
    pd.read_csv("train.csv").to_csv("again.csv", sep=";", index=False, lineterminator="\r\n")
    again = distest("evaluate run=run data.path=again.csv", ok=True).out
    assert again == distest("evaluate run=run data.path=train.csv", ok=True).out

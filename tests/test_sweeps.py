"""Sweeps, under each of Hydra's launchers."""

import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import yaml

from distest_cli.problems import problem
from tests.support import COMMAND, QUICK_WORDS, forget_designs


@pytest.mark.slow
def test_every_launcher_gives_the_same_tables(distest):
    line = f"train snr_db=0,8 -m {QUICK_WORDS}"
    distest(f"{line} hydra/launcher=basic out=basic", ok=True)
    table = pd.read_csv("basic/sweep.csv")
    assert list(table) == ["snr_db", "run", "method", "sensors", "mse", "stderr"]
    assert table.query("method == 'bound'").mse.is_monotonic_decreasing
    assert Path("basic/sweep.png").stat().st_size > 10_000
    for launcher in ("local", "joblib", "submitit_local"):
        forget_designs()
        subprocess.run(
            [*COMMAND, *line.split(), f"hydra/launcher={launcher}", f"out={launcher}"], check=True
        )
        assert Path(launcher, "sweep.csv").read_bytes() == Path("basic/sweep.csv").read_bytes()
        assert sorted(p.name for p in Path(launcher).iterdir()) == sorted(
            p.name for p in Path("basic").iterdir()
        )
    assert sorted(path.name for path in Path().iterdir()) == [
        "basic",
        "joblib",
        "local",
        "results",
        "submitit_local",
    ]


@pytest.mark.slow
def test_failing_jobs_are_all_listed_and_the_rest_go_on(distest):
    line = f"train -m {QUICK_WORDS} recipe=paper epochs=3 learning_rate=1e30,0.01,1e29"
    for _ in range(2):
        result = distest(line)
        assert result.code == 1
        assert result.err.count("loss became nan") == 2 and "2 failed" in result.err
    [folder] = Path("results/sweeps").iterdir()
    assert set(pd.read_csv(folder / "sweep.csv").learning_rate) == {0.01}
    manifest = json.loads((folder / "manifest.json").read_text())
    assert (manifest["status"], len(manifest["failures"])) == ("incomplete", 2)


@pytest.mark.slow
def test_a_sweep_over_words_and_null(distest):
    distest(f"train -m {QUICK_WORDS} snr_db=null,4 noise=gaussian,laplace out=sweep", ok=True)
    table = pd.read_csv("sweep/sweep.csv", keep_default_na=False)
    assert len(table.groupby(["snr_db", "noise.kind"])) == 4


@pytest.mark.slow
def test_a_sweep_shows_its_sensor_counts_and_warns_if_they_differ(distest):
    line = "train -m groups=1,2 snr_db=4 samples=2000 steps=9 restarts=1 effort=0.02 eval.trials=0"
    out = distest(f"{line} k_s=10 eval.sensors=[10,250] out=apart", ok=True).out
    assert [row.split()[:2] for row in out.splitlines()[1:4]] == [
        ["groups", "K"],
        ["1", "250"],
        ["2", "10"],
    ]
    assert "different numbers of sensors (K = 10, 250)" in out
    assert "000-groups=1: The errors are for K = 250, but the design is for k_s=10; k=10" in out
    out = distest(f"{line} k=10 eval.sensors=[10] out=alike", ok=True).out
    assert [row.split()[1] for row in out.splitlines()[2:4]] == ["10", "10"]
    assert "Warning" not in out


@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ("k=50", (50, 50)),
        ("k_s=50", (50, 250)),
        ("k=50 k_f=100", (50, 100)),
        ("k=8 groups=auto", (8, 8)),
        ("+scenario=track4 k=8", (8, 8)),
        ("+scenario=track4 k_s=8", (8, 4)),
        ("+scenario=locate16 k=9", (9, 9)),
    ],
)
def test_k_sets_both_counts_even_over_a_preset(distest, keys, counts):
    config = yaml.safe_load(distest(f"train {keys} --cfg job", ok=True).out)
    assert (config["k_s"], config["k_f"]) == counts


def test_a_k_that_is_wrong_or_idle_is_refused(distest):
    distest("train k=0").refused("k must be a whole number")
    distest("train k=5 k_s=6 k_f=7").refused("k=5 has no effect")


@pytest.mark.slow
def test_a_design_is_trained_once_whatever_it_is_scored_under(distest, monkeypatch):
    trained, train = [], problem.train_design
    monkeypatch.setattr(problem, "train_design", lambda task: trained.append(task) or train(task))
    line = f"train -m {QUICK_WORDS} eval.sensors=20 eval.trials=0 hydra/launcher=basic"
    for keys in ("snr_db=0 failure_prob=0,0.2 out=lost", "snr_db=4,0"):
        distest(f"{line} {keys}", ok=True)
    assert [task.settings.snr_db for task in trained] == [0, 4]
    mse = pd.read_csv("lost/sweep.csv").query("method == 'posterior'").mse.tolist()
    assert 1.1 * mse[0] < mse[1]

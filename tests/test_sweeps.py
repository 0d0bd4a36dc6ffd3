"""Sweeps, under each of Hydra's launchers."""

import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.support import COMMAND, QUICK_WORDS


@pytest.mark.slow
def test_every_launcher_gives_the_same_tables(distest):
    line = f"train snr_db=0,8 -m {QUICK_WORDS}"
    distest(f"{line} hydra/launcher=basic out=basic", ok=True)
    table = pd.read_csv("basic/sweep.csv")
    assert list(table) == ["snr_db", "run", "method", "sensors", "mse", "stderr"]
    assert table.query("method == 'bound'").mse.is_monotonic_decreasing
    assert Path("basic/sweep.png").stat().st_size > 10_000
    for launcher in ("local", "joblib", "submitit_local"):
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

"""What verify puts down to chance, and results folders that hold the user's own files."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from distest_cli.base.files import file_hash, read_yaml
from distest_cli.base.schema import build
from distest_cli.figures.experiment import Experiment
from distest_cli.figures.spec import Spec, read_table
from distest_cli.figures.verify import Differences, moved
from tests.support import COMMAND, ROOT
from tests.test_estimators import thresholds

REFERENCE = ROOT / "results" / "reference"
BASIC = "hydra/launcher=basic"


def scaled(name, rows, factor):
    table = read_table(REFERENCE, name)
    table.loc[table.eval(rows), "y"] *= factor
    return table


def changed_copy(name, table):
    folder = Path(shutil.copytree(REFERENCE, "other"))
    table.to_csv(folder / f"{name}.csv", index=False)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["files"][f"{name}.csv"] = file_hash(folder / f"{name}.csv")
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return f"verify results=other against={REFERENCE} only={name}"


def test_one_seed_at_another_optimum_is_reported_and_accepted_unless_tolerance_is_given(distest):
    rows = "series == 'One-hot' and seed == 1 and x >= 200"
    line = changed_copy("fig18", scaled("fig18", rows, 1.3))
    assert "fig18: 2 numbers of single seeds moved" in distest(line, ok=True).out
    strict = distest(f"{line} tolerance=0.02")
    assert strict.code == 1 and "fig18: 2 of 42 numbers moved" in strict.out


def test_two_of_three_seeds_are_the_median(distest):
    rows = "series == 'Groups, 8 dB' and seed > 0 and x == 16"
    found = distest(changed_copy("fig22", scaled("fig22", rows, 10)))
    assert found.code == 1 and "fig22: 1 of" in found.out and "8 dB, x = 16" in found.out


@pytest.mark.parametrize("name", json.loads((REFERENCE / "manifest.json").read_text())["figures"])
def test_any_judged_line_whose_median_is_a_quarter_worse_fails(name):
    old, spec = read_table(REFERENCE, name), read_yaml(REFERENCE / "configs" / f"{name}.yaml")
    panels = Experiment(Path(name), build(Spec, spec), []).panels
    loose = [number for number, (panel, _) in enumerate(panels, 1) if not panel.repeatable]
    assert not loose or name in ("fig21", "fig27", "fig29")
    assert moved(name, old, old, None, loose) == Differences()
    for (panel, series), rows in old.groupby(["panel", "series"]):
        faults = moved(name, rows, rows.assign(y=1.25 * rows.y), None, loose).faults
        assert bool(faults) == (panel not in loose), series


@pytest.mark.parametrize(
    ("new", "passes"),
    [
        ([1.09, 1.09, 1.09], True),
        ([1.11, 1.11, 1.11], False),
        ([0.89, 0.89, 9], False),  # better is different too
        ([0.1, 1, 10], True),
        ([1, 1.2, 1.2], False),
    ],
)
def test_the_rule_is_a_tenth_of_the_median_whatever_the_spread(new, passes):
    old = pd.DataFrame({"panel": 1, "series": "A", "seed": [0, 1, 2], "x": 1, "y": [0.2, 1, 5]})
    assert bool(moved("mine", old, old.assign(y=new), None).faults) != passes


def test_a_missing_seed_is_a_fault():
    old = read_table(REFERENCE, "fig18")
    assert "only one of the two" in moved("fig18", old, old.query("seed < 2"), None).faults[-1]


def test_a_panel_that_is_not_repeatable_is_only_reported():
    old, new = read_table(REFERENCE, "fig27"), scaled("fig27", "panel == 3", 1.5)
    found = moved("fig27", old, new, None, [3])
    assert not found.faults and "in panel 3 are not judged" in found.accepted[0]
    assert moved("fig27", old, new, 0.02, [3]).faults and moved("fig27", old, new, None, [2]).faults


@pytest.mark.slow
def test_the_figure_of_mismatch_repeats_under_another_processors_kernels(tmp_path):
    kernels = {"ATEN_CPU_CAPABILITY": "default", "MKL_CBWR": "COMPATIBLE"}
    words = ["verify", f"results={REFERENCE}", "only=fig22"]
    subprocess.run([*COMMAND, *words], cwd=tmp_path, env=os.environ | kernels, check=True)


FIGURE = """
title: Mine
seeds: [0]
train: {k: 4, snr_db: 4, knowledge: model, eval: {trials: 200}}
panels:
  - values: [4]
    series:
      - {label: Here, method: posterior, train: {quantizer: cuts.csv}}
      - {label: There, method: posterior, train: {quantizer: ../other/cuts.csv}}
"""
CODE = """
import os
from my_helper import CUT
open(os.environ["MARK"], "a").close()
class Mine:
    def encode(self, readings, rng):
        return readings > CUT
    def estimate(self, messages):
        return 2 * messages.mean(1) - 1
"""


def remake_command():
    return re.search(r"^    distest (figures .*)", Path("README.md").read_text(), re.M)[1]


def make_and_move(distest, figure, files):
    """Make the figure, then leave nothing but its results folder, and go into that."""
    for name, text in (files | {"work/mine.yaml": figure}).items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    os.chdir("work")
    distest(f"figures only=mine.yaml out=../sent {BASIC}", ok=True)
    os.chdir("../sent")
    for name in ("work", "other"):
        shutil.rmtree(Path("..", name), ignore_errors=True)


@pytest.mark.slow
def test_a_folder_holds_the_quantizer_files_that_it_was_made_from(distest):
    cuts = {"work/cuts.csv": [0], "other/cuts.csv": [-0.3, 0.3]}
    make_and_move(distest, FIGURE, {k: thresholds(x).to_csv(index=False) for k, x in cuts.items()})
    thresholds([0.9]).to_csv("cuts.csv", index=False)  # another file of that name is not read
    distest(f"verify results=. tolerance=0 {BASIC}", ok=True)
    distest(f"{remake_command()} out=../again {BASIC}", ok=True)
    assert Path("../again/mine.csv").read_text().count("posterior") == 2
    os.chdir("..")
    distest(f"verify results=again tolerance=0 {BASIC}", ok=True)
    distest("verify results=again against=sent tolerance=0", ok=True)
    Path("sent/configs/mine.files/cuts.csv").write_text("edited")
    assert "cuts.csv is truncated or altered" in distest("verify results=sent quick=true").out


@pytest.mark.slow
def test_a_folder_holds_its_code_and_runs_it_only_when_that_is_named(
    distest, monkeypatch, tmp_path
):
    monkeypatch.setenv("MARK", str(mark := tmp_path / "ran"))
    figure = FIGURE.partition("      - ")[0] + "      - {label: A, train: {design: 'mine.py:Mine'}}"
    make_and_move(distest, figure, {"work/mine.py": CODE, "work/my_helper.py": "CUT = 0.1"})
    mark.unlink()
    copy = "configs/mine.files/mine.py:Mine"
    distest("verify results=.").refused("would run mine.py:Mine", f"design={copy}")
    distest("figures only=configs/mine.yaml out=../again").refused("does not exist", copy)
    Path("mine.py").write_text(CODE.replace(">", "<"))
    distest("figures only=configs/mine.yaml out=../again").refused("mine.py has changed", copy)
    distest(f"figures only=fig01 design={copy}").refused("no figure names design=")
    distest("verify results=. quick=true", ok=True)
    assert not mark.exists()
    distest(f"verify results=. design={copy} tolerance=0 {BASIC}", ok=True)
    assert mark.exists() and copy in remake_command()
    distest(f"{remake_command()} out=../again {BASIC}", ok=True)
    distest("verify results=../again against=. tolerance=0", ok=True)
    assert Path("../again/configs/mine.files/my_helper.py").read_text() == "CUT = 0.1"


@pytest.mark.slow
def test_a_folder_holds_no_path_from_outside_and_can_still_be_remade(
    distest, monkeypatch, tmp_path
):
    monkeypatch.setenv("MARK", str(tmp_path / "ran"))
    work = tmp_path / "work"
    figure = FIGURE.partition("      - ")[0] + (
        f"      - {{label: A, train: {{design: '{work}/mine.py:Mine'}}}}\n"
        "      - {label: '{file}', method: posterior, train: {quantizer: '{file}'},\n"
        f"         each: {{file: ['{work}/cuts.csv', ../other/cuts.csv]}}}}\n"
    )
    files = {"work/mine.py": CODE, "work/my_helper.py": "CUT = 0.1"}
    cuts = {"work/cuts.csv": [0], "other/cuts.csv": [-0.3, 0.3]}
    files |= {name: thresholds(edges).to_csv(index=False) for name, edges in cuts.items()}
    make_and_move(distest, figure, files)
    for path in filter(Path.is_file, Path().rglob("*")):
        assert tmp_path.name.encode() not in (held := path.read_bytes()) and b"../" not in held
    assert read_table(Path(), "mine").y.nunique() == 3
    distest(f"{remake_command()} out=../again {BASIC}", ok=True)
    distest("verify results=../again against=. tolerance=0", ok=True)

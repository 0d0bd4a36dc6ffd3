"""What verify puts down to chance, and results folders that hold the user's own files."""

import json
import os
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from distest_cli.base.files import file_hash
from distest_cli.figures.differences import moved
from distest_cli.figures.stored import read_table
from tests.support import ROOT
from tests.test_estimators import thresholds

REFERENCE = ROOT / "results" / "reference"
BASIC = "hydra/launcher=basic"


def scaled(name, rows, factor):
    table = read_table(REFERENCE, name)
    table.loc[table.eval(rows), "y"] *= factor
    return table


def test_one_seed_at_another_optimum_is_reported_and_accepted_unless_tolerance_is_given(distest):
    folder = Path(shutil.copytree(REFERENCE, "other"))
    table = scaled("fig18", "series == 'One-hot' and seed == 1 and x >= 200", 1.07)
    table.to_csv(folder / "fig18.csv", index=False)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["files"]["fig18.csv"] = file_hash(folder / "fig18.csv")
    (folder / "manifest.json").write_text(json.dumps(manifest))
    line = f"verify results=other against={REFERENCE} only=fig18"
    out = distest(line, ok=True).out
    assert "fig18: 2 of 42 numbers differ by up to 7.0%, which is within the spread" in out
    strict = distest(f"{line} tolerance=0.02")
    assert strict.code == 1 and "fig18: 2 of 42 numbers moved" in strict.out


@pytest.mark.parametrize("name", [f"fig{n}" for n in ("09", 10, 13, 14, 15, 17, 18, 19, 20, 27)])
def test_a_regression_of_a_tenth_in_any_line_fails(name):
    old = read_table(REFERENCE, name)
    assert moved(name, old, old, None).faults == []
    for _, rows in old.groupby(["panel", "series"]):
        new = old.assign(y=old.y.mask(old.index.isin(rows.index), 1.1 * old.y))
        assert moved(name, old, new, None).faults, rows.series.iloc[0]


@pytest.mark.parametrize(
    ("name", "rows", "factor"),
    [
        ("fig18", "series == 'One-hot' and x == 100", 1.05),  # every seed, and the same way
        ("fig18", "series == 'One-hot' and x == 100 and seed == 0", 1.5),
        ("fig18", "method == 'pcrlb' and x == 100", 1.03),  # nothing in it is random
        ("fig10", "x == 100 and seed == 1", 1.05),  # these seeds agree closely
    ],
)
def test_the_spread_elsewhere_does_not_excuse_everything(name, rows, factor):
    found = moved(name, read_table(REFERENCE, name), scaled(name, rows, factor), None)
    assert found.faults and not found.accepted


@pytest.mark.parametrize("factor", [0.01, 0.5, 1.05, 2, 100])
def test_a_wrong_stored_number_does_not_excuse_itself_by_widening_the_spread(factor):
    stored = scaled("fig10", "panel == 1 and p_f == 0 and x == 100 and seed == 1", factor)
    found = moved("fig10", stored, read_table(REFERENCE, "fig10"), None, reference="new")
    assert "1 of 231 numbers moved" in found.faults[0] and not found.accepted


def test_a_panel_that_is_not_repeatable_is_only_reported():
    old, new = read_table(REFERENCE, "fig27"), scaled("fig27", "panel == 3", 1.5)
    found = moved("fig27", old, new, None, [3])
    assert not found.faults and "in panel 3 are not judged" in found.accepted[0]
    assert moved("fig27", old, new, 0.02, [3]).faults and moved("fig27", old, new, None, [2]).faults


@pytest.mark.parametrize(
    ("changes", "passes"),
    [
        ([0.045, 0, 0], True),
        ([0.055, 0, 0], False),  # beyond 2% and three ranges
        ([0.025, 0.025, 0.025], True),
        ([0.035, 0.035, 0.035], False),  # together, and beyond 2% and one range
    ],
)
def test_the_spread_of_a_point_comes_on_top_of_the_tolerance(changes, passes):
    old = pd.DataFrame({"panel": 1, "series": "A", "seed": [0, 1, 2], "x": 1, "y": [1, 1, 1.01]})
    found = moved("mine", old, old.assign(y=old.y + changes), None)
    assert bool(found.accepted) == passes and bool(found.faults) != passes


def test_a_sampled_number_may_move_by_its_standard_error():
    cells = {"panel": 1, "series": "A", "method": "design", "seed": 0, "x": [1, 2], "stderr": 0.01}
    old, new = (pd.DataFrame(cells | {"y": y}) for y in ([1, 1], [1.05, 1.07]))
    found = moved("mine", old, new, None)
    assert "1 of 2 numbers differ" in found.accepted[0] and "x = 2" in found.faults[1]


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

"""Figures by the paper's literal recipe, and the two recipes' verdicts side by side."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import distest_cli
from distest_cli.base.files import read_yaml
from distest_cli.designs.paper import literal
from distest_cli.figures.beside import Beside
from distest_cli.figures.claims import judge
from distest_cli.figures.experiment import select
from distest_cli.figures.spec import Variant, read_table
from distest_cli.search import checkpoint
from tests.support import ROOT, forget_designs

REFERENCE, LITERAL = ROOT / "results" / "reference", ROOT / "results" / "literal"
SMALL = """
title: Small
train: {samples: 1000, epochs: 6, k: 20}
panels: [{values: [10, 20], series: [{label: Learned, seeds: [3, 4]}]}]
"""


def test_every_design_of_the_papers_figures_takes_the_recipe_and_the_seeds():
    experiments = select(["paper"], variant=Variant("paper", [7]))
    designs = [point.request.design for e in experiments for point in e.points]
    assert len(experiments) == 18
    assert {(s.recipe, s.seed) for s in designs if s} == {("paper", 7)}


def test_a_figure_without_the_papers_networks_refuses_the_recipe(distest):
    distest("figures only=fig21 recipe=paper").refused("fig21.yaml", "recipe=paper")
    distest("figures only=fig10 'seeds=[]'").refused("seeds")


@pytest.mark.slow
def test_an_interrupted_figure_resumes_and_verifies(distest, monkeypatch):
    Path("small.yaml").write_text(SMALL)
    line = "figures only=small.yaml recipe=paper 'seeds=[1]' hydra/launcher=basic"
    distest(f"{line} out=whole", ok=True)
    forget_designs()
    finite, epochs = literal.finite, []

    def counted(loss, stage):
        epochs.append(stage)
        if len(epochs) == 9:
            raise KeyboardInterrupt
        return finite(loss, stage)

    monkeypatch.setattr(literal, "finite", counted)
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    assert distest(f"{line} out=resumed").code == 130
    distest(f"{line} out=resumed", ok=True)
    assert len(epochs) == 13
    assert Path("resumed/small.csv").read_text() == Path("whole/small.csv").read_text()
    assert set(read_table(Path("whole"), "small").seed) == {1}
    assert read_yaml(Path("whole/configs/small.yaml"))["train"]["recipe"] == "paper"
    assert "minibatch recipe" in Path("whole/README.md").read_text()
    distest("verify results=whole hydra/launcher=basic", ok=True)


def test_the_other_recipes_verdicts_follow_its_tables():
    other, ours = Beside.open(LITERAL), judge({"fig15": read_table(REFERENCE, "fig15")})
    spikes = other.tables["fig15"]
    for factor, verdict in ((0.01, "holds"), (100, "fails")):
        scaled = spikes.assign(y=spikes.y.mask(spikes.p_s > 0, spikes.y * factor))
        both = Beside(LITERAL, "paper", {"fig15": scaled}).with_verdicts(ours)
        assert both.verdict_beside.item() == verdict


def test_only_a_figure_that_differs_much_points_to_the_other(tmp_path):
    other = Beside.open(LITERAL)
    table = other.tables["fig14"]
    assert other.great_change("fig14", table.assign(y=1.5 * table.y), tmp_path) is None
    assert other.great_change("fig14", table.assign(y=table.y / 3), tmp_path) == "a factor of 3.0"
    assert (tmp_path / "beside/fig14.png").read_bytes() == (LITERAL / "fig14.png").read_bytes()


def test_an_altered_folder_is_not_set_beside(distest):
    shutil.copytree(LITERAL, "other")
    Path("other/fig15.csv").write_text("")
    distest("figures only=fig01 beside=other").refused("beside=other", "fig15.csv")


def test_each_committed_report_has_the_others_verdicts():
    fast, paper = (pd.read_csv(x / "claims.csv", index_col="id") for x in (REFERENCE, LITERAL))
    assert list(fast.verdict_beside.dropna()) == list(paper.verdict)
    assert list(paper.verdict_beside) == list(fast.verdict[paper.index])
    assert "beside/fig14.png" in (REFERENCE / "README.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_skipping_negligible_counts_leaves_the_losses_as_they_are(monkeypatch):
    keys = {"recipe": "paper", "scheme": "onehot", "k": 20, "samples": 2000, "epochs": 5}
    skipping = distest_cli.fit(**keys)._losses
    monkeypatch.setattr(literal, "FEW_COUNTS", 10**9)
    for stage, losses in distest_cli.fit(**keys)._losses.items():
        assert skipping[stage] == pytest.approx(losses, rel=1e-4)

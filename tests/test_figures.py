"""Experiments, results folders, their cache and their verification."""

import json
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb

from distest_cli.base.files import file_hash
from distest_cli.base.resources import EXPERIMENTS, PACKAGE
from distest_cli.figures import draw
from distest_cli.figures.claims import CLAIMS, judge
from distest_cli.figures.draw import looks_of
from distest_cli.figures.experiment import select
from distest_cli.figures.spec import read_table
from distest_cli.problems import problem
from distest_cli.runs.manifest import NUMERICAL_CODE, code_hash
from tests.support import ROOT

REFERENCE = ROOT / "results" / "reference"
BASIC = "hydra/launcher=basic"
MINE = """
title: <script>alert(1)</script> | *mine*
seeds: [0, 1]
train: {k_s: 10, k_f: 10, samples: 2000, steps: 15, restarts: 1}
panels:
  - x: sensors
    values: [5, 10]
    series:
      - {label: "={snr} dB", each: {snr: [0, 8]}, train: {snr_db: "{snr}"}}
      - {label: "NA", method: pcrlb}
  - y: controller
    series:
      - {label: Again, train: {snr_db: 8}}
"""


@pytest.fixture
def trainings(monkeypatch):
    calls, train = [], problem.train_design
    monkeypatch.setattr(
        problem, "train_design", lambda *args: (calls.append(args), train(*args))[1]
    )
    return calls


def contents(folder):
    return {
        path.relative_to(folder): file_hash(path)
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


@pytest.mark.slow
def test_a_users_figure_is_drawn_cached_and_verified(distest, trainings):
    Path("mine.yaml").write_text(MINE)
    distest(f"figures only=[mine.yaml,fig04] {BASIC}", ok=True)
    assert len(trainings) == 4  # two SNRs and two seeds, however many panels use them
    table = pd.read_csv("results/v001/mine.csv", keep_default_na=False)
    assert set(table.series) == {"'=0 dB", "'=8 dB", "NA", "Again"}
    assert table.query("method == 'pcrlb' and x == 10").y.item() == pytest.approx(0.04052847)
    assert "<script>" not in Path("results/v001/index.html").read_text()
    assert (
        r"\<script\>alert(1)\</script\> \| \*mine\*" in Path("results/v001/README.md").read_text()
    )

    first = contents("results/v001")
    Path("mine.yaml").write_text(MINE.replace("Again", "Renamed"))
    next(Path("results/.cache").rglob("model.safetensors")).write_bytes(b"damaged")
    distest(f"figures only=mine.yaml {BASIC}", ok=True)
    assert len(trainings) == 4
    Path("mine.yaml").write_text(MINE.replace("[5, 10]", "[5, 11]"))
    distest(f"figures only=mine.yaml {BASIC}", ok=True)
    assert len(trainings) == 5  # only the damaged design
    Path("mine.yaml").write_text(MINE.replace("steps: 15", "steps: 2"))
    distest(f"figures only=mine.yaml {BASIC}", ok=True)
    assert len(trainings) == 9
    assert contents("results/v001") == first

    Path("mine.yaml").unlink()
    distest(f"verify results=results/v001 tolerance=0 {BASIC}", ok=True)
    assert len(trainings) == 13
    result = distest("verify against=results/v001")
    assert result.code == 1 and re.search(r"panel \d, .*, x = .* became", result.out)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("values:", "valuse:", 'panels[0].valuse"; did you mean "values"'),
        ("title:", "titel:", "titel"),
        ("k_s: 10", "k_s: 0", "k_s must be"),
        ("{snr_db: 8}", "{snr: 8}", 'panels[1].series[0]: unknown key "snr"'),
        ('"{snr}"}}', '"{sner}"}}', "snr_db must be"),
        ("method: pcrlb", "method: pcrbl", "panels[0].series[1].method"),
        ("x: sensors", "x: sensor", "x must be"),
        ("[5, 10]", "[5, 2.5]", "values"),
        ("train: {snr_db: 8}", "test: {k_s: 8}", '"k_s" is not a condition'),
        ("={snr} dB", "same", "used twice"),
        ("[0, 1]", "[0, 1", "not valid YAML at line"),
        ("- y: controller", "- y: controller\n    relative_to: Agin", 'did you mean "Again"'),
        ("- y: controller", "- y: controller\n    relative_to: Again", "needs other series"),
        ("Again", "$\\nonsense$", "label"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(distest, old, new, words):
    Path("mine.yaml").write_text(MINE.replace(old, new))
    distest(f"figures only=mine.yaml {BASIC}").refused("mine.yaml", words)
    assert not list(Path().glob("results/v*"))


def test_numerical_code_invalidates_the_cache_and_plot_style_does_not(tmp_path):
    for name, changes in (
        ("theory/risk.py", True),
        ("runs/store.py", True),
        ("plots/style.py", False),
        ("figures/draw.py", False),
    ):
        copy = shutil.copytree(PACKAGE, tmp_path / name.replace("/", "-"))
        (copy / name).write_text((copy / name).read_text() + "\nCHANGED = 1\n")
        assert (code_hash(NUMERICAL_CODE, copy) != code_hash(NUMERICAL_CODE)) == changes


def test_shades_are_kept_for_ordered_values():
    def hues(name):
        table = read_table(REFERENCE, name).query("method == 'network'")
        return np.ptp([rgb_to_hsv(to_rgb(look.color))[0] for look in looks_of(table).values()])

    assert hues("fig09") < 0.05 < 0.3 < min(hues("fig05"), hues("fig18"))


def test_a_relative_panel_draws_the_ratio_that_the_claim_measures(monkeypatch):
    lines, table = [], read_table(REFERENCE, "fig24")
    monkeypatch.setattr(draw, "_draw_series", lambda axes, y, *_: lines.append(y["median"].max()))
    monkeypatch.setattr(draw, "legend_below", lambda *_: None)
    draw.draw_figure(select(["fig24"])[0], table)
    assert lines[:3] == pytest.approx([1, 1, 1], abs=1e-6)
    assert f"{lines[3] - 1:.1%} parallel at 12 dB" in judge({"fig24": table}).measured.item()


def test_figure_4_takes_its_sizes_from_the_config(distest, monkeypatch):
    texts = []
    monkeypatch.setattr(
        "distest_cli.figures.diagrams._text", lambda axes, spot, text: texts.append(text)
    )
    Path("net.yaml").write_text(
        "title: Mine\ndiagram: networks\ntrain: {network: {controller_width: 7}}"
    )
    distest("figures only=net.yaml", ok=True)
    assert "Linear\n7 → 7\nReLU" in texts


def test_the_reference_is_whole_and_made_from_todays_experiments(distest):
    distest(f"verify results={REFERENCE} quick=true", ok=True)
    assert list(pd.read_csv(REFERENCE / "claims.csv").id) == list(range(1, 15))
    assert sum(path.stat().st_size for path in REFERENCE.rglob("*")) < 10_000_000
    assert contents(EXPERIMENTS).items() <= contents(REFERENCE / "configs").items()
    for experiment in select(None):
        pdf = (REFERENCE / f"{experiment.name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    for link in re.findall(r'(?:src|href)="([^"#]+)"', (REFERENCE / "index.html").read_text()):
        assert (REFERENCE / unquote(link)).is_file()


@pytest.mark.slow
def test_verify_names_what_differs(distest):
    folder = Path(shutil.copytree(REFERENCE, "copy"))

    def rehash(name):
        manifest = json.loads((folder / "manifest.json").read_text())
        manifest["files"][name] = file_hash(folder / name)
        (folder / "manifest.json").write_text(json.dumps(manifest))

    def failure(keys):
        result = distest(f"verify results=copy {keys} {BASIC}")
        assert result.code == 1
        return result.out

    table = pd.read_csv(folder / "fig10.csv")
    table.loc[table.eval("panel == 1 and p_f == 0 and x == 10 and method == 'network'"), "y"] *= (
        1.15
    )
    table.to_csv(folder / "fig10.csv", index=False)
    assert "fig10.csv is truncated or altered" in failure("quick=true")
    rehash("fig10.csv")
    distest("verify results=copy quick=true", ok=True)
    assert "fig10: 1 of" in failure("only=[fig10]")
    assert "fig10: 1 of" in failure(f"against={REFERENCE}")

    claims = folder / "claims.csv"
    claims.write_text(claims.read_text().replace("13,text,fails", "13,text,holds"))
    rehash("claims.csv")
    assert 'claim 13: "holds" in claims.csv, "fails" by its tables' in failure("quick=true")
    (folder / "fig01.png").unlink()
    assert "fig01.png is missing" in failure("quick=true")


@pytest.mark.slow
def test_pruning_removes_only_what_no_figure_uses(distest):
    figure = (
        "title: Mine\nseeds: [0]\npanels: [{values: [5], series: [{label: A, method: sine}]}]\n"
    )
    trained = "{label: A, train: {k_s: %d, samples: 500, steps: 3, restarts: 1}}"
    cache = Path("results/.cache")
    for sensors in (5, 6):
        Path("mine.yaml").write_text(figure.replace("{label: A, method: sine}", trained % sensors))
        distest("figures only=mine.yaml hydra/launcher=basic", ok=True)
    (foreign := cache / ("0" * 20)).mkdir()
    (foreign / "notes.txt").write_text("mine")
    # An entry for the design, and one for the picture.
    assert "Removed 2 stale" in distest("figures only=mine.yaml prune=true", ok=True).out
    [model] = cache.glob("*/model.safetensors")
    stamp = model.stat().st_mtime_ns
    distest("figures only=mine.yaml hydra/launcher=basic", ok=True)
    assert model.stat().st_mtime_ns == stamp and len(list(Path("results").glob("v*"))) == 3
    assert "Removed 2 stale" in distest("figures prune=true", ok=True).out
    assert list(cache.iterdir()) == [foreign]


def test_paper_stands_for_the_papers_figures_and_settles_their_claims():
    names = [experiment.name for experiment in select(["paper", "fig03", "fig19"])]
    assert names == [f"fig{number:02d}" for number in range(1, 20)]
    assert [claim.id for claim in CLAIMS if set(claim.tables) <= set(names[:18])] == [*range(1, 13)]

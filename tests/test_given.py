"""quantizer=FILE.csv: scoring a design that the user already has."""

from pathlib import Path

import numpy as np
import pytest

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.files import write_table
from distest_cli.designs.choice import train_design
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingTask
from distest_cli.sources.inputs import Inputs, settings_of
from distest_cli.tables.quantizer_file import read_quantizer
from tests.support import QUICK, ROOT, rmse, scores, trained

STEP = "group,x,p0,p1\n0,0,1,0\n0,0,0,1\n"
CUTS = zip((-0.5, -0.5, 0, 0, 0.5, 0.5), np.eye(4, dtype=int)[[0, 1, 1, 2, 2, 3]], strict=True)
UNIFORM4 = "group,x,p0,p1,p2,p3\n" + "".join(f"0,{x},{','.join(map(str, p))}\n" for x, p in CUTS)


def given(path, **keys):
    settings = settings_of(keys | {"quantizer": str(path)})
    task = TrainingTask(settings, CPU, Checkpoint(CPU), Inputs.named_by(settings))
    return train_design(task).design, settings


@pytest.mark.parametrize(
    ("text", "sensors", "mse"),
    [
        (STEP, 250, 2.4006026e-03),
        ("x;group;p1;p0;Note\r\n-0,000001;0;0;1;low\r\n0,000001;0;1;0;\r\n", 250, 2.4006026e-03),
        (UNIFORM4, 50, 3.6227604e-03),
    ],
)
def test_comparators_give_their_known_mse(tmp_path, text, sensors, mse):
    (path := tmp_path / "q.csv").write_text(text)
    design, settings = given(path, snr_db=4, knowledge="model", eval={"sensors": sensors})
    assert settings.k_f == sensors and design.quantizer.edges
    assert scores(design, settings).mse["posterior"] == pytest.approx(mse, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"scheme": "parallel"},
        {"groups": 4, "effort": 0.05, "noise.scales": [1, 2], "prior.low": -9},
    ],
    ids=str,
)
def test_feeding_a_runs_quantizer_back_gives_its_mse(tmp_path, keys):
    design, settings = trained(**QUICK, **keys, snr_db=8)
    write_table(tmp_path / "q.csv", design.quantizer.table(), digits=15)
    again = scores(*given(tmp_path / "q.csv", **QUICK, **keys, snr_db=8))
    assert again.mse.to_numpy() == pytest.approx(
        scores(design, settings).mse[again.index], rel=2e-3
    )


def test_a_steep_ramp_among_edges_is_scored_where_it_is(tmp_path):
    (path := tmp_path / "q.csv").write_text(
        STEP + "1,0.3,1,0\n1,0.301,0,1\n1,0.6,0,1\n1,0.6,0.5,0.5\n"
    )
    design, settings = given(path, snr_db=4, eval={"sensors": 250}, noise={"scales": [1, 1, 2]})
    assert design.quantizer(np.array([-1, 0, 0.3005, 0.6]))[..., 1] == pytest.approx(
        np.array([[0, 1, 1, 1], [0, 0, 0.5, 0.5]])
    )
    table = scores(design, settings, ["posterior", "bound", "simulated"])
    assert table.mse["posterior"] < 1.03 * table.mse["bound"]
    assert abs(table.mse["posterior"] - table.mse["simulated"]) < 4 * table.stderr["simulated"]


@pytest.mark.slow
def test_a_given_quantizer_is_stored_swept_and_exported(distest):
    Path("my q=1.csv").write_text(UNIFORM4)
    Path("step.csv").write_text(STEP)
    small = "snr_db=8 k_s=10 samples=2000 eval.sensors=10 eval.trials=0"
    first = distest(f"train 'quantizer=my q=1.csv' {small}", ok=True).out.split()[-1]
    Path("my q=1.csv").write_text(UNIFORM4.replace("0.5", "0.4"))
    assert distest(f"train 'quantizer=my q=1.csv' {small}", ok=True).out.split()[-1] != first
    Path("my q=1.csv").unlink()
    distest(f"export run={first} output=c", ok=True)
    assert distest_cli.load_run(first).design.quantizer.edges[0].positions == pytest.approx(
        [-0.5, 0, 0.5]
    )
    shown = distest("train -m quantizer=network,step.csv,table --cfg", ok=True).out
    assert [x for x in shown.splitlines() if x.startswith("quantizer")] == [
        f"quantizer: {name}" for name in ("network", "step.csv", "table")
    ]


def test_a_measured_run_takes_one_too(wide_run, tmp_path):
    data = vars(wide_run.settings.data)
    run = distest_cli.train(data=data, quantizer=wide_run.path / "quantizer.csv", out=tmp_path)
    for mine, theirs in zip(
        run.design.quantizer.edges, wide_run.design.quantizer.edges, strict=True
    ):
        assert mine.positions == pytest.approx(theirs.positions, rel=1e-12)
    assert rmse(run)["posterior"] == pytest.approx(rmse(wide_run)["posterior"], rel=0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("group,x,p0\n0,0,1\n", ["line 1", "the columns must be"]),
        ("group,x,p0,p1,p2\n0,0,1,0,0\n", ["line 1", "the columns must be"]),
        ("group,x,p0,p1,p3\n0,0,1,0,0\n", ["line 1", "p3"]),
        ("0,0,1,0\n0,1,0,1\n", ["line 1", "no names"]),
        ("group,x,p0,p1\n", ["no rows"]),
        (STEP + "0,1,0.5,0.6\n", ["line 4", "add up to 1, got 1.1"]),
        (STEP + "\n0,1,-0.5,1.5\n", ["line 5", "from 0 to 1"]),
        (STEP + "0,-1,0,1\n", ["line 4", "must not fall"]),
        (STEP + "0,0,1,0\n", ["line 4", "only two rows"]),
        (STEP + "2,0,1,0\n", ["line 4", "none left out"]),
        (STEP + "0.5,0,1,0\n", ["line 4", "group must be"]),
        (STEP.replace("\n0", "\n1"), ["line 2", "from 0"]),
        (STEP + "0,1,,1\n", ['line 4, column "p0"', "not a number"]),
        (STEP + "0,inf,0,1\n", ['line 4, column "x"']),
        (STEP + "total,1,1,1\n", ['line 4, column "group"']),
        (STEP + "0,1,1\n", ["line 4 has 3 cells"]),
        (STEP + "0,1,5,0,1\n", ["line 4 has 5 cells"]),
        ("group,x,p0,p1\n0,0,0,1\n", ["line 2", "no message depends"]),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(distest, text, words):
    Path("q.csv").write_text(text)
    distest("train quantizer=q.csv snr_db=8").refused("q.csv", *words)
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("quantizer=tabel", 'did you mean "table"'),
        ("quantizer=none.csv", "does not exist"),
        ("quantizer=q.csv scheme=onehot bits=2", "has bits=1"),
        ("quantizer=q.csv groups=3", "has groups=1"),
        ("quantizer=q.csv fusion=network", "needs quantizer=network"),
    ],
)
def test_keys_that_contradict_the_file_are_refused(distest, keys, words):
    Path("q.csv").write_text(STEP)
    distest(f"train {keys}").refused(words)


def test_the_guides_file_is_two_comparators(tmp_path):
    page = (ROOT / "docs" / "sensors.md").read_text(encoding="utf-8")
    (tmp_path / "q.csv").write_text(page.split("```csv\n")[1].partition("```")[0])
    quantizer = given(tmp_path / "q.csv", snr_db=8, knowledge="model", k_s=2)[0].quantizer
    readings = np.array([[-0.31, 0.39], [-0.3, 0.4]])
    assert quantizer.encode(readings, np.zeros((2, 2))).tolist() == [[0, 0], [1, 1]]


def test_groups_may_be_interleaved(tmp_path):
    (tmp_path / "q.csv").write_text("group,x,p0,p1\n1,2,1,0\n0,0,1,0\n1,4,0,1\n0,1,0,1\n")
    quantizer = Quantizer.of_rows(Scheme("binary", 1), read_quantizer(tmp_path / "q.csv"), 1)
    assert quantizer(np.array([0.5, 3]))[..., 1].tolist() == [[0.5, 1], [0, 0.5]]

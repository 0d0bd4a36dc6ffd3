"""Commands with a user's function: what is run, what is refused, and what is stored."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.base.resolve import resolve
from distest_cli.runs.identity import identities
from distest_cli.sources.inputs import Inputs, without_code
from tests.support import QUICK, QUICK_WORDS, ROOT, forget_designs

BASIC = "hydra/launcher=basic"
EXAMPLES = ROOT / "docs" / "examples" / "my_sensors.py"
TELLING = """
from pathlib import Path
Path("ran").touch()

def read(theta, rng, gain=1.0):
    return gain * theta + rng.normal(0, 0.3, len(theta))
"""
FIGURE = """
title: Mine
seeds: [0]
train: {sensor: mine.py:read, k_s: 10, k_f: 10, samples: 500, steps: 5, restarts: 1}
panels:
  - x: gain
    values: [1, 2]
    series:
      - {label: Retrained, train: {sensor.args.gain: "{x}"}}
      - {label: Kept, train: {sensor.args.gain: 1e0}, test: {sensor.args.gain: "{x}"}}
  - y: law
    series: [{label: Law, train: {sensor.args.gain: 1.0}}]
  - y: controller
    series: [{label: G, train: {sensor.args.gain: 1.0}}]
"""


def ran():
    """Say whether the user's file was run since the last look."""
    found = Path("ran").exists()
    Path("ran").unlink(missing_ok=True)
    return found


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", ["must return readings", "ZeroDivisionError", "(line 3)"]),
        ("raise SystemExit(0)", ["SystemExit"]),
        ("return rng.normal(size=(2, len(theta)))", ["(13,) or (13, kinds)", "shape (2, 13)"]),
        ("return rng.normal(size=13)", ["(7,) or (7, kinds)", "shape (13,)"]),
        ("return theta[:, None] + rng.normal(size=len(theta))", ["(7, 7) after 13 kinds"]),
        ("return theta.mean()", ["shape ()"]),
        ("pass", ["real numbers", "NoneType"]),
        ("return theta + 1j", ["real numbers", "complex"]),
        ("return theta.astype(str)", ["real numbers"]),
        ("return [theta, theta[1:]]", ["real numbers"]),
        ("return np.log(theta + 0.99)", ["finite", "NaN at theta = -0.99"]),
        ("return theta / 0", ["finite", "inf"]),
        ("return np.ma.masked_less(theta, 0)", ["finite", "NaN"]),
        ("return 0 * theta + 7", ["vary", "always returned 7"]),
        ("return theta + np.random.normal(size=len(theta))", ["from rng", "other readings"]),
        ("return theta + np.random.default_rng(1).normal(size=len(theta))", ["same noise again"]),
        ("return theta + rng.normal()", ["for each sample", "share"]),
        ("return theta + rng.normal() + rng.normal(size=len(theta))", ["for each sample"]),
    ],
)
def test_a_bad_function_is_refused_before_any_folder_is_made(distest, body, words):
    Path("bad.py").write_text(f"import numpy as np\ndef read(theta, rng):\n    {body}\n")
    distest("train sensor=bad.py:read").refused("sensor bad.py:read", *words)
    assert [path.name for path in Path().iterdir()] == ["bad.py"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("sensor=mine.py", "write mine.py:NAME"),
        ("sensor=pathloss", 'did you mean "path_loss"'),
        ("sensor=other.py:read", "other.py does not exist"),
        ("sensor=mine.py:raed", 'did you mean "read"'),
        ("sensor=mine.py:__name__", "must be a function, got str"),
        ("sensor=no_such_module:read", "no module"),
        ("sensor=broken.py:read", "SyntaxError"),
        ("sensor=mine.py:read sensor.args.gian=2", "gian"),
        ("-m sensor=mine.py:read sensor.args.gain=1,text", "must return readings"),
        ("sensor=mine.py:read sensor.args=2", "sensor.args must be a mapping"),
        ("sensor=mine.py:read snr_db=4", "snr_db describes additive noise"),
        ("sensor=mine.py:read knowledge=model", "knowledge describes"),
        ("sensor=mine.py:read noise.scales=[1,2]", "noise describes"),
        (
            "sensor=mine.py:read data.path=a data.truth=b data.readings=c",
            "cannot go with data.path",
        ),
        ("sensor.args.gain=2", "sensor.args needs"),
        ("noise.scales=[1,2]", "needs snr_db"),
        ("snr_db=4 noise.scales=[1,0]", "noise.scales must be"),
        ("snr_db=4 noise.scales=[]", "noise.scales must list"),
        ("prior.low=[0,0]", "a vector needs"),
        ("sensor=path_loss prior.low=[0,0,0,0]", "1 to 3 values"),
        ("sensor=path_loss prior.low=[0,0] prior.high=[1,2,3]", "prior.low must be one number, or"),
        ("+scenario=locate16 prior.low=[0,1]", "clearly above"),
        ("+scenario=locate16 sensor.args.noise=1", 'did you mean "noise_db"'),
        ("+scenario=locate16 sensor.args.positions=[[0,0],[1]]", "2 coordinates"),
        ("+scenario=locate16 k_s=300", "at most 256 places"),
    ],
)
def test_keys_that_do_not_fit_are_refused(distest, keys, words):
    Path("mine.py").write_text(TELLING)
    Path("broken.py").write_text("def read(:")
    distest(f"train {keys}").refused(words)
    assert not Path("results").exists()


@pytest.mark.slow
def test_a_stored_run_runs_nothing_unless_asked(distest):
    Path("my π=[1], a.py").write_text(TELLING)
    key = "'sensor=my π=[1], a.py:read'"
    distest(f"train {key} sensor.args.gain=2 {QUICK_WORDS} out=run", ok=True)
    assert ran() and not list(Path("run").glob("*.py"))
    Path("x.csv").write_text("a,b\n0.5,1\n")
    for line in (
        "export run=run output=c",
        "encode run=run input=x.csv output=bits.csv",
        "estimate run=run input=bits.csv output=estimates.csv",
        "evaluate run=run output=same.csv",
    ):
        said = distest(line, ok=True).out
    assert "add 'sensor=my π=[1], a.py:read'" in said
    distest("evaluate run=run sensor.args.gain=1").refused("add 'sensor=")
    distest("evaluate run=run snr_db=3").refused("additive noise")
    run = distest_cli.load_run("run")
    lossy = distest_cli.evaluate(run, failure_prob=0.5).set_index("method").mse
    assert not ran()

    stored = run.metrics.set_index("method").mse
    assert pd.read_csv("same.csv", index_col="method").mse.equals(stored.drop("simulated"))
    assert lossy["posterior"] > 1.5 * stored["posterior"]
    distest(f"evaluate run=run {key} output=fresh.csv", ok=True)
    assert ran() and pd.read_csv("fresh.csv", index_col="method").mse.equals(stored)
    distest(f"evaluate run=run {key} sensor.args.gain=1 output=weak.csv", ok=True)
    assert pd.read_csv("weak.csv", index_col="method").mse["posterior"] > 3 * stored["posterior"]

    Path("run/law.safetensors").write_bytes(b"cut")
    distest("evaluate run=run").refused("law.safetensors is truncated")


@pytest.mark.parametrize("name", ["lab/mine.py:read", "lab.mine:read"])
def test_an_edit_makes_a_new_run_and_a_move_does_not(distest, monkeypatch, name):
    monkeypatch.syspath_prepend(".")
    monkeypatch.delitem(sys.modules, "lab", raising=False)

    def identity(sensor=name, **keys):
        keys, passed = without_code({"sensor": sensor} | keys)
        return identities(s := resolve(keys), Inputs.named_by(s, passed=passed), "cpu")[0]

    Path("lab").mkdir()
    Path("lab/mine.py").write_text(TELLING)
    first = identity()
    shutil.copy("lab/mine.py", "moved.py")
    assert identity() == first == identity("moved.py:read") != identity(**{"sensor.args.gain": 2})
    Path("lab/mine.py").write_text(TELLING.replace("0.3", "0.4"))  # same size, same second
    assert identity() != first

    def glitchy(chance):
        return lambda theta, rng: theta + 9 * (rng.random(len(theta)) < chance)

    assert identity(glitchy(1e-6)) == identity(glitchy(1e-6)) != identity(glitchy(2e-6))


@pytest.mark.slow
def test_a_function_is_passed_from_python_and_resumes_to_the_same_tables(distest, monkeypatch):
    def read(theta, rng, steps):
        theta *= 2  # harmless, since it gets a copy
        return np.digitize(theta + rng.normal(0, 0.5, len(theta)), steps).tolist()

    keys = QUICK | {"sensor": {"kind": read, "args": {"steps": np.array([-1, 0, 1])}}}
    keys |= {"groups": "auto", "effort": 0.05}
    whole = distest_cli.train(**keys)
    assert distest_cli.train(**keys).path == whole.path
    assert all((e.positions % 1 == 0.5).all() for e in whole.design.quantizer.edges)
    assert distest_cli.evaluate(whole, sensor=read).mse.to_numpy() == pytest.approx(
        whole.metrics.mse
    )
    with pytest.raises(distest_cli.InputError, match="pass the function again"):
        distest_cli.evaluate(whole, sensor=whole.settings.sensor.kind)

    forget_designs()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("distest_cli.search.checkpoint.INTERVAL", 0)
        patch.setattr(
            "distest_cli.designs.edges.search._EdgeSearch._descend_true", lambda *_: 1 / 0
        )
        distest_cli.train(**keys, out="resumed")
    resumed = distest_cli.train(**keys, out="resumed")
    assert resumed.manifest["resumed"] and resumed.manifest["files"] == whole.manifest["files"]


@pytest.mark.slow
def test_a_figure_runs_the_function_and_verify_asks_first(distest):
    Path("mine.py").write_text(TELLING)
    Path("mine.yaml").write_text(FIGURE)
    distest(f"figures only=mine.yaml out=first {BASIC}", ok=True)
    mse = pd.read_csv("first/mine.csv").query("panel == 1").pivot_table("y", "x", "series")
    assert mse.Kept[1] == mse.Retrained[1] and mse.Kept[2] > mse.Retrained[2]
    assert ran()
    distest("verify results=first quick=true", ok=True)
    distest(f"verify results=first {BASIC}").refused("would run mine.py:read")
    distest(f"verify results=first sensor=other.py:read {BASIC}").refused("would run mine.py:read")
    assert not ran()
    Path("elsewhere").mkdir()
    shutil.move("mine.py", "elsewhere")
    distest(f"verify results=first sensor=elsewhere/mine.py:read tolerance=0 {BASIC}", ok=True)

    Path("mine.py").write_text(TELLING.replace("0.3", "0.6"))
    distest(f"figures only=mine.yaml out=second {BASIC}", ok=True)
    assert "medians moved" in distest("verify results=second against=first").out


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", ["recipe=paper epochs=1 batch_size=200", "schedule=alternating rounds=2"]
)
def test_the_papers_recipes_give_each_kind_a_network(distest, keys):
    distest(
        f"train 'sensor={EXAMPLES}:photons' {QUICK_WORDS} {keys} fusion=network out=run", ok=True
    )
    run = distest_cli.load_run("run")
    rows = run.metrics.set_index("method")
    assert run.design.quantizer.groups == 2 and run.design.network.kinds == 2
    assert abs(rows.mse["network"] - rows.mse["simulated"]) < 4 * rows.stderr["simulated"]

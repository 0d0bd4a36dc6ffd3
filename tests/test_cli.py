"""The command line: keys, presets, run folders and refusals."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.resources import defaults, presets
from distest_cli.base.schema import flatten
from distest_cli.cli import COMMANDS
from distest_cli.evaluation.mse import score_rules
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.theory.counts import Fleet
from tests.support import QUICK, QUICK_WORDS, ROOT


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("trian", 'did you mean "train"'),
        ("train snr=4", 'did you mean "snr_db"'),
        ("train sensors=4", "sensors"),
        ("train +scenario=snr4d", 'did you mean "snr4db"'),
        ("train scheme=onehott", 'did you mean "onehot"'),
        ("train prior=gauss", 'did you mean "gaussian"'),
        ("train --multirn", 'did you mean "--multirun"'),
        ("train --seed 3", "write seed=VALUE"),
        ("train snr4db", "expected key=value"),
        ("train k_s=0", "k_s must be a whole number from 1"),
        ("train k_s=2.5", "k_s must be a whole number"),
        ("train k_s=true", "k_s must be a whole number"),
        ("train k_s=1000000000", "100,000"),
        ("train scheme=onehot bits=12", "from 1 to 4"),
        ("train failure_prob=1.5", "failure_prob"),
        ("train snr_db=nan", "snr_db must be a finite number"),
        ("train snr_db=inf", "snr_db"),
        ("train snr_db=[", "cannot read"),
        ("train snr_db=", "snr_db"),
        ("train snr_db=0,4", "add -m"),
        ("train scheme=binary bits=2", "scheme=binary sends 1 bit"),
        ("train seed=-1", "seed"),
        ("train eval.sensors=[]", "eval.sensors"),
        ("train eval.sensors=[10,0]", "eval.sensors"),
        ("train prior.low=2", "prior.high"),
        ("train groups=300 k_s=1000", "groups"),
        ("train groups=9 k_s=4", "at most k_s=4"),
        ("train groups=2 quantizer=network", "quantizer=table"),
        ("train robust.snr_db=[16,0]", "[low,high]"),
        ("train samples=10000000 readings_per_sample=10000", "samples=200000 would fit"),
        ("train network.fusion_width=100000", "512"),
        ("train recipe=paper scheme=onehot bits=3", "would fit"),
        ("train device=tpu", "device must be"),
        (f"train device=cuda:{torch.cuda.device_count()}", "not available"),
        ("train k_f=${nothing}", "nothing"),
        ("train data.truth=t", "data.path is required"),
        ("train data.path=none.csv data.truth=t data.readings=[a]", "none.csv does not exist"),
        ("train -m seed=0,1 data.path=none.csv data.truth=t data.readings=a", "does not exist"),
        ("train -m k_s=5,0", "k_s"),
        ("train -m seed=range(1000000000)", "1,000 runs"),
        ("train -m seed=0,1 hydra/launcher=jobllib", 'did you mean "joblib"'),
        ("train -m seed=0,1 hydra/launcher=joblib hydra.launcher.njobs=2", "njobs"),
        ("evaluate", "run is required"),
        ("evaluate run=nowhere", "nowhere does not exist"),
        ("figures only=[fig9]", 'did you mean "fig'),
        ("verify", "no results folder"),
    ],
)
def test_bad_input_is_refused_in_one_line_and_leaves_nothing(distest, line, words):
    distest(line).refused(words)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_every_key_and_an_example(distest, command):
    text = distest(f"{command} --help", ok=True).out
    assert f"  distest {command}" in text
    for key in flatten(defaults(command)):
        assert f" {key.rpartition('.')[2]}:" in text


def test_help_and_refusals_do_not_import_torch():
    code = (
        "import sys; from distest_cli.cli import COMMANDS, main;[main([c, '--help']) for c in"
        " COMMANDS]; main([]); main(['list']); main(['train', 'k_s=0']);sys.exit('torch' in"
        " sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def config(distest, words):
    return list(yaml.safe_load_all(distest(f"train {words} --cfg", ok=True).out))


@pytest.mark.parametrize("name", presets())
def test_every_preset_composes_and_is_listed(distest, name):
    [composed] = config(distest, f"+scenario={name}")
    for key, value in flatten(yaml.safe_load(presets()[name].read_text())).items():
        assert flatten(composed)[key] == value
    assert name in distest("list").out


def test_ways_of_writing_keys(distest):
    for words in ("snr_db=7 +scenario=spike", "scenario=spike +snr_db=7"):
        [settings] = config(distest, words)
        assert (settings["snr_db"], settings["spike_prob"]) == (7, 0.3)
    assert config(distest, "k_s=7 k_f=${k_s}")[0]["k_f"] == 7
    assert [c["k_s"] for c in config(distest, "-m scheme=binary,onehot")] == [250, 50]
    swept = config(distest, "snr_db=-4,null --multirun seed=range(2)")
    assert [(c["snr_db"], c["seed"]) for c in swept] == [(-4, 0), (-4, 1), (None, 0), (None, 1)]
    [settings] = config(
        distest,
        "'data.path=данные (1)=x.csv' 'data.truth=${T} [°C]' "
        """'data.readings=[PM2.5 (µg/m³), "a,b",c [1,2],007]'""",
    )
    assert settings["data"]["path"] == ["данные (1)=x.csv"]
    assert settings["data"]["truth"] == "${T} [°C]"
    assert settings["data"]["readings"] == ["PM2.5 (µg/m³)", "a,b", "c [1,2]", "007"]


def test_a_users_own_preset(distest):
    Path("mine/scenario").mkdir(parents=True)
    Path("mine/scenario/lab.yaml").write_text("snr_db: 3\n")
    Path("mine/scenario/bad.yaml").write_text("# @package _global_\nsnr: 3\n")
    assert config(distest, "--config-dir mine +scenario=lab")[0]["snr_db"] == 3
    distest("train --config-dir mine +scenario=bad").refused("bad.yaml", '"snr"')


def test_a_run_folder_and_its_evaluation(distest):
    line = f"train +scenario=snr4db {QUICK_WORDS} 'out=a b/π=[1]'"
    result, folder = distest(line, ok=True), Path("a b/π=[1]")
    assert result.err == "" and str(folder) in result.out and "unquantized" in result.out
    assert sorted(path.name for path in Path().iterdir()) == ["a b", "results"]
    assert [path.name for path in Path("results").iterdir()] == [".cache"]
    manifest = json.loads((folder / "manifest.json").read_text())
    assert {path.name for path in folder.iterdir()} == {"manifest.json", *manifest["files"]}
    assert (manifest["format_version"], manifest["status"]) == (5, "complete")
    metrics = pd.read_csv(folder / "metrics.csv")
    assert list(metrics) == ["method", "sensors", "mse", "stderr"]
    assert list(metrics.method[metrics.stderr > 0]) == ["simulated"]

    stamp = (folder / "metrics.csv").stat().st_mtime_ns
    assert distest(line, ok=True).out == result.out
    distest(f"{line} seed=1").refused("other work")
    distest(f"evaluate 'run={folder}' 'output={folder}/metrics.csv'").refused("overwrite")
    assert (folder / "metrics.csv").stat().st_mtime_ns == stamp

    distest(f"evaluate 'run={folder}' output=same.csv", ok=True)
    assert Path("same.csv").read_text() == (folder / "metrics.csv").read_text()
    distest(f"evaluate 'run={folder}' snr_db=null eval.sensors=[1] output=quiet.csv", ok=True)
    assert pd.read_csv("quiet.csv", index_col="method").mse["threshold"] == pytest.approx(
        1 / 12, rel=1e-5
    )


def test_a_stored_run_is_printed_with_its_floor_and_without_torch(distest):
    line = f"train +scenario=snr4db {QUICK_WORDS}"
    printed = distest(line, ok=True).out
    [folder] = Path("results/runs").iterdir()
    mse = pd.read_csv(folder / "metrics.csv", index_col="method").mse
    assert f"is {mse['posterior'] / mse['floor']:.2f} times the floor" in printed
    code = "import sys; from distest_cli.cli import main; main(); sys.exit('torch' in sys.modules)"
    again = subprocess.run([sys.executable, "-c", code, *line.split()], capture_output=True)
    assert (again.returncode, again.stdout.decode()) == (0, printed)
    (folder / "metrics.csv").write_text("method")
    distest(line).refused("metrics.csv is truncated")


def test_an_out_with_other_files_is_untouched(distest):
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("mine")
    for command in ("train", "train -m seed=0,1", "figures only=fig01"):
        distest(f"{command} out=mine").refused("other work")
        distest(f"{command} out=mine/notes.txt").refused("other work")
    assert [path.name for path in Path("mine").iterdir()] == ["notes.txt"]


def test_a_non_finite_loss_fails_the_run(distest):
    distest(f"train {QUICK_WORDS} recipe=paper epochs=3 learning_rate=1e30 out=run").refused(
        "loss became nan", code=1
    )
    distest("evaluate run=run").refused("not finished")
    distest(f"train {QUICK_WORDS} out=run", ok=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 4},
        {
            "scheme": "parallel",
            "groups": 2,
            "k_s": 6,
            "k_f": 6,
            "effort": 0.01,
            "eval.sensors": [6],
        },
        {"snr_db": 14, "groups": "auto", "k_s": 6, "k_f": 6, "effort": 0.01, "eval.sensors": [6]},
    ],
    ids=str,
)
def test_quantizer_csv_gives_the_runs_mse(keys, tmp_path):
    run = distest_cli.train(**QUICK | keys, prior={"low": 10, "high": 30}, out=tmp_path / "run")
    groups = [rows for _, rows in run.table("quantizer").groupby("group")]

    def response(x):
        return np.stack(
            [np.stack([np.interp(x, g.x, g[p]) for p in g.columns[2:]], 1) for g in groups]
        )

    law = AdditiveWorld.of(run.settings.tested).law(response, 4096, CPU)
    mse = 100 * score_rules(law, Fleet(run.settings.k_f, len(groups)), {"": None}, None)[""].mse
    assert mse == pytest.approx(run.metrics.query("method == 'bound'").mse.item(), rel=0.005)


def test_python_functions(small_run):
    run = distest_cli.load_run(str(small_run.path))
    table = distest_cli.evaluate(run, failure_prob=0.5, eval={"sensors": np.array([20, 40])})
    bound = table.query("method == 'bound'").mse.tolist()
    assert bound[0] > bound[1] > run.metrics.query("method == 'bound'").mse.item()
    with pytest.raises(distest_cli.InputError, match="k_s"):
        distest_cli.evaluate(run, k_s=3)


def test_the_docs_name_every_key():
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [
        key
        for c in COMMANDS
        for key in flatten(defaults(c))
        if f"`{key.removesuffix('.kind')}`" not in text
    ] == []

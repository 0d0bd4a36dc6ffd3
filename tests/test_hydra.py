"""The habits that Hydra's users bring."""

import os
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import yaml

from distest_cli.base.resources import presets
from distest_cli.cli import COMMANDS
from distest_cli.commands.arguments import parse
from distest_cli.commands.completion import candidates
from distest_cli.commands.compose import jobs_of
from tests.support import QUICK_WORDS

GLOBAL = "# @package _global_\n"
SWEEPING = """
defaults:
  - override /hydra/launcher: pair
k_s: 7
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      snr_db: 0,8
      +seed: range(2)
  sweep:
    dir: swept/${hydra.job.name}-${k_s}
"""


@pytest.fixture
def mine(distest):
    """Write a file under the user's config folder."""

    def write(name, text):
        (path := Path("mine", f"{name}.yaml")).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    write("hydra/launcher/pair", "defaults: [joblib]\nn_jobs: 1\nverbose: 0\n")
    write("train", "not: ours\n")
    return write


def shown(distest, line):
    return list(yaml.safe_load_all(distest(line, ok=True).out))


def column(distest, words, *keys):
    configs = shown(distest, f"train {words} --cfg")
    return [tuple(c[key] for key in keys) if keys[1:] else c[keys[0]] for c in configs]


def test_a_users_preset_wins_over_ours_and_can_build_on_one(distest, mine):
    mine("scenario/snr4db", GLOBAL + "# Our lab's.\nsnr_db: 4.5\n")
    mine("scenario/lab", GLOBAL + "defaults: [spike]\nprior: beta\nk_s: 9\n")
    mine("scenario/snr8db", GLOBAL + "defaults: [snr8db]\n")
    assert column(distest, "-cd mine +scenario=snr4db", "snr_db") == [4.5]
    assert column(distest, "+scenario=snr4db", "snr_db") == [4]
    assert column(distest, "-cd=mine +scenario=lab", "spike_prob", "k_s") == [(0.3, 9)]
    assert re.search(r"snr4db +Our lab's", distest("list --config-dir mine").out)
    distest("train -cd mine +scenario=snr8db").refused("snr8db.yaml", "another name")


@pytest.mark.slow
def test_a_preset_can_sweep_through_a_users_launcher_into_its_own_folder(distest, mine):
    mine("scenario/grid", GLOBAL + SWEEPING)
    words = "-cd mine +scenario=grid"
    assert column(distest, words, "snr_db", "seed") == [(0, 0), (0, 1), (8, 0), (8, 1)]
    assert column(distest, f"{words} snr_db=3", "snr_db", "seed") == [(3, 0), (3, 1)]
    assert column(distest, f"{words} hydra.mode=RUN", "snr_db") == [None]
    [launcher] = shown(distest, f"train {words} --cfg hydra -p hydra.launcher")
    assert (launcher["n_jobs"], "Joblib" in launcher["_target_"]) == (1, True)
    distest(f"train {words} ~seed {QUICK_WORDS}", ok=True)
    assert set(pd.read_csv("swept/distest-20/sweep.csv").snr_db) == {0, 8}
    assert sorted(os.listdir()) == ["mine", "results", "swept"]


def test_what_a_single_run_cannot_use_is_not_dropped_in_silence(distest, mine):
    mine("scenario/grid", GLOBAL + SWEEPING.replace("  mode: MULTIRUN\n", ""))
    said = distest(f"train -cd mine +scenario=grid {QUICK_WORDS}", ok=True).err
    assert "hydra.sweeper.params is for sweeps" in said and "launcher is for sweeps" in said


def test_globs_lists_and_the_order_of_a_sweep(distest):
    names = [name for name in sorted(presets()) if name.startswith("snr")]
    wanted = [yaml.safe_load(presets()[name].read_text())["snr_db"] for name in names]
    assert column(distest, "-m +scenario=glob(snr*)", "snr_db") == wanted
    assert len(column(distest, "-m '+scenario=glob(snr*,exclude=snrm*)'", "seed")) == len(names) - 1
    assert column(distest, "+scenario=[spike,snr4db]", "snr_db", "spike_prob") == [(4, 0.3)]
    both = column(distest, "-m seed=1,0 +scenario=snr8db,snr4db", "seed", "snr_db")
    assert both == [(1, 8), (1, 4), (0, 8), (0, 4)]
    assert column(distest, "-m +scenario=null,snr4db", "snr_db") == [None, 4]
    assert column(distest, "hydra.mode=MULTIRUN seed=2,3", "seed") == [2, 3]


def test_deleting_keys_and_dict_values(distest):
    assert column(distest, "+scenario=spike ~spike_prob", "spike_prob", "snr_db") == [(0, 12)]
    assert column(distest, "+scenario=robust ~robust", "robust")[0]["snr_db"] is None
    assert column(distest, "+scenario=snr4db ~scenario", "snr_db") == [None]
    [sensor] = column(distest, "+scenario=locate25 ~sensor.args.noise_db", "sensor")
    assert "noise_db" not in sensor["args"]
    [prior] = column(distest, "'prior={kind:beta,a:3}' prior.b=5", "prior")
    assert (prior["kind"], prior["a"], prior["b"], prior["low"]) == ("beta", 3, 5, -1)
    [sensor] = column(distest, "'sensor={kind:path_loss,args:{height:2}}'", "sensor")
    assert sensor == {"kind": "path_loss", "args": {"height": 2}, "shared": {}}
    swept = column(distest, "-m 'eval={trials:5},{sensors:[1,2]}'", "eval")
    assert swept == [
        {"sensors": None, "trials": 5, "most_readings": None},
        {"sensors": [1, 2], "trials": 10000, "most_readings": 2e8},
    ]


def test_showing_a_config(distest):
    usual = shown(distest, "train k_s=3 --cfg")
    for words in ("--cfg job k_s=3", "k_s=3 --cfg=job --resolve", "-c job k_s=3"):
        assert shown(distest, f"train {words}") == usual
    assert shown(distest, "train --cfg all k_s=3")[0].keys() == {"hydra", *usual[0]}
    assert shown(distest, "train --cfg job --package prior") == [usual[0]["prior"]]
    [figures] = shown(
        distest, "figures only=fig01 hydra/launcher=joblib hydra.launcher.n_jobs=3 --cfg all"
    )
    assert (figures["only"], figures["hydra"]["launcher"]["n_jobs"]) == (["fig01"], 3)
    assert not os.listdir()


@pytest.mark.slow
def test_hydras_folders(distest):
    assert column(distest, "'hydra.run.dir=a b/π=[1]'", "out") == ["a b/π=[1]"]
    [out] = column(distest, "k_s=4 hydra.run.dir=${now:%Y}/${hydra.job.override_dirname}", "out")
    assert re.fullmatch(r"20\d\d/k_s=4", out)
    assert column(distest, "hydra.run.dir=${hydra:runtime.cwd}/x", "out") == [f"{os.getcwd()}/x"]
    distest(f"train {QUICK_WORDS} hydra.run.dir=one hydra.job.chdir=false", ok=True)
    distest(f"train -m {QUICK_WORDS} seed=0,1 hydra.sweep.dir=many", ok=True)
    distest("figures only=fig01 hydra.run.dir=drawn", ok=True)
    assert all(map(os.path.isfile, ["one/metrics.csv", "many/sweep.csv", "drawn/fig01.png"]))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("train -m hydra/sweeper=ax", "only Hydra's basic and optuna sweepers"),
        ("train -m snr_db=interval(0,8)", "or hydra/sweeper=optuna"),
        ("train -cd mine +scenario=tuned", "is a sweep; add -m"),
        ("train -cd mine +scenario=moving", "hydra.job.chdir is not supported"),
        ("train -cd mine +scenario=nested", "@package _global_"),
        ("train hydra.job.chdir=true", "hydra.job.chdir is not supported"),
        ("train --info", "--info is not supported"),
        ("train --config-name x", "--config-name is not supported"),
        ("train --config-dir nowhere", "not a folder"),
        ("train --resolve", "go with --cfg"),
        ("train --cfg=jobs", "job, hydra, all"),
        ("train --cfg -p priors", 'did you mean "prior"'),
        ("train ~snr", 'did you mean "snr_db"'),
        ("train prior={kynd:beta}", 'did you mean "prior.kind"'),
        ("train -m +scenario=glob(zz*)", "no preset fits"),
        ("train -m noise=glob(*)", "goes with +scenario"),
        ("train hydra.run.dir=a out=b", "give one of them"),
        ("train -m hydra.run.dir=a", "use hydra.sweep.dir"),
        ("train hydra/launcher=joblib", "add -m"),
        ("export run=a output=b hydra.run.dir=c", "not supported by distest export"),
        ("compare -m runs=a", "cannot sweep"),
        ("--shell-completion", "install=bash"),
    ],
)
def test_what_is_not_supported_says_so(distest, mine, line, words):
    mine("scenario/tuned", GLOBAL + "defaults:\n  - override /hydra/sweeper: optuna\n")
    mine("scenario/moving", GLOBAL + "hydra: {job: {chdir: true}}\n")
    mine("scenario/nested", "hydra: {mode: MULTIRUN}\n")
    distest(line).refused(words)
    assert os.listdir() == ["mine"]


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        ("e", ["encode", "estimate", "evaluate", "export"]),
        ("train snr", ["snr_db="]),
        ("train -m +sce", ["+scenario="]),
        (
            "train +scenario=snr4db,wind",
            [f"+scenario=snr4db,winding_{x}2" for x in ("onehot", "parallel")],
        ),
        ("train -cd mine scenario=la", ["scenario=lab"]),
        ("train noise=l", ["noise=laplace"]),
        ("train groups=", ["groups=auto"]),
        ("train --m", ["--multirun"]),
        ("figures only=[fig09,fig27", ["only=[fig09,fig27"]),
        ("estimate fusion=n", ["fusion=network"]),
        ("train out=", []),
        ("train 'out=a ", []),
    ],
)
def test_completion(mine, line, wanted):
    mine("scenario/lab", "snr_db: 1\n")
    assert candidates(f"distest {line}", COMMANDS) == wanted


def points(line):
    return [config for _, config in jobs_of(parse("train", shlex.split(line))).points]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("sort(range(7,0,-3))", [1, 4, 7]),
        ("sort(range(0,7,3),reverse=true)", [6, 3, 0]),
        ("sort(sweep=range(1,0,-0.4))", [0.2, 0.6, 1]),
        ("sort(3,1,2)", [1, 2, 3]),
    ],
)
def test_sorting_keeps_the_numbers(text, values):
    assert [config["snr_db"] for config in points(f"-m snr_db={text}")] == pytest.approx(values)


def test_a_folders_name_follows_hydras_settings():
    form = "hydra.job.config.override_dirname"
    line = "+scenario=snr4db seed=1 prior=beta k=9 hydra.run.dir=${hydra.job.override_dirname}"
    [config] = points(f"{line} {form}.exclude_keys=[seed,prior] {form}.item_sep=_")
    assert config["out"] == "k=9_scenario=snr4db"
    [config] = points("+scenario=snr4db hydra.run.dir=${hydra:runtime.choices.scenario}")
    assert config["out"] == "snr4db"


@pytest.mark.parametrize("name", ["runtime.choices.scenario", "job.num", "nothing"])
def test_what_hydra_lacks_is_refused_and_names_no_folder(distest, name):
    distest(f"train hydra.run.dir=${{hydra:{name}}}").refused()
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_launchers_setting_may_name_a_key_of_the_jobs(distest):
    line = f"train -m {QUICK_WORDS} hydra/launcher=submitit_local"
    line += " hydra.launcher.cpus_per_task=${threads}"
    distest(f"{line} threads=1,2").refused("cpus_per_task differs")
    distest(f"{line} threads=2 out=sweep", ok=True)
    assert Path("sweep/sweep.csv").exists()


@pytest.mark.parametrize(
    ("key", "hint"),
    [("antenna", None), ("loss", None), ("snr", "snr_db"), ("sead", "seed"), ("prio", "prior")],
)
def test_only_a_like_key_is_suggested(distest, key, hint):
    distest(f"train {key}=1").refused(f'did you mean "{hint}"' if hint else "--help lists")

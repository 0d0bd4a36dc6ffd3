"""Train once, let a sweep grow, test it under many conditions, tune, and tabulate."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.base.files import read_yaml
from distest_cli.comparison.text import _latex_number, _plain_number
from distest_cli.problems import additive
from tests.support import FIXTURES, write_wide_table

COUNTING = """
import numpy as np

class Counting:
    def __init__(self, gain=1.0):
        self.gain = gain

    def fit(self, task):
        with open(".fits", "a") as fits:
            fits.write(f"{task.settings.snr_db}\\n")
        self.mean_ = task.sample(100)[0].mean() * 0
        # a typo

    def encode(self, readings, rng):
        return readings > 0

    def estimate(self, messages):
        return self.mean_ + self.gain * ((messages == 1).mean(1) - (messages == 0).mean(1))
"""
CLASS = "design=counting.py:Counting"
OWN = f"train -m {CLASS} k=5 samples=500 eval.trials=400 hydra/launcher=basic"
SMALL = "samples=500 steps=4 restarts=1 eval.trials=0 k=10 eval.sensors=[10] hydra/launcher=basic"
TUNE = "hydra/sweeper=optuna hydra.sweeper.n_trials=12"
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def a_class_and_one_snr(in_an_empty_folder, monkeypatch):
    monkeypatch.setattr(additive, "MISMATCH_SNRS", ())
    Path("counting.py").write_text(COUNTING)


def fits():
    return Path(".fits").read_text().split()


@slow
def test_a_design_is_trained_once_whatever_the_sweep(distest):
    for keys in ("snr_db=0,4", "snr_db=4,0", "snr_db=0,4,8", "snr_db=8 failure_prob=0,0.2"):
        distest(f"{OWN} {keys}", ok=True)
    assert fits() == ["0.0", "4.0", "8.0"]


@slow
def test_a_sweep_grows(distest):
    for keys in ("snr_db=0,4", "snr_db=8,4", "snr_db=0,4,8 seed=0,1", "snr_db=4,0"):
        distest(f"{OWN} {keys} out=sweep", ok=True)
    table = distest_cli.compare("sweep", methods="design")
    assert table[["snr_db", "seeds"]].values.tolist() == [[0, 2], [4, 2], [8, 2]]
    assert len(fits()) == len(list(Path("sweep").glob("0*"))) == 6


@slow
def test_a_sweep_that_was_stopped_as_it_grew_is_not_read_as_whole(distest, monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    distest(f"{OWN} snr_db=0,8 out=sweep", ok=True)
    with monkeypatch.context() as patch:
        patch.setattr("distest_cli.comparison.sweep.run_jobs", stopped)
        assert distest(f"{OWN} snr_db=4,8 out=sweep").code == 130
    distest(f"evaluate run=sweep {CLASS}").refused("not finished")
    distest(f"{OWN} snr_db=4,8 out=sweep", ok=True)
    assert distest_cli.compare("sweep", methods="design").snr_db.tolist() == [0, 4, 8]


def test_a_stored_evaluation_can_be_compared():
    table = distest_cli.compare(FIXTURES / "format5" / "evaluation", metric="worst")
    stored = pd.read_csv(FIXTURES / "format5" / "evaluation" / "sweep.csv")
    own = table[table.method == "posterior"]
    assert own.failure_prob.tolist() == [0, 0.2] and (own.worst > own.mse).all()
    assert own.mse.tolist() == pytest.approx(stored[stored.method == "posterior"].mse.tolist())


@slow
def test_a_refusal_names_the_setting_or_the_file_that_differs(distest):
    single = OWN.replace("-m ", "").replace("hydra/launcher=basic", "out=run")
    for line in (single, f"{OWN} seed=0,1 out=sweep"):
        distest(f"{line} snr_db=4", ok=True)
        distest(f"{line} snr_db=5").refused("snr_db is 4.0 there, and 5.0 here")
    before = Path("sweep/manifest.json").read_text()
    Path("counting.py").write_text(COUNTING.replace("> 0", "> 0.1"))
    for line in (single, f"{OWN} seed=0,1 out=sweep", f"{OWN} seed=2,3 out=sweep"):
        distest(f"{line} snr_db=4").refused("counting.py", "has changed")
    assert Path("sweep/manifest.json").read_text() == before


@slow
@pytest.mark.parametrize("typo", ["oops", "task.settings.snr_db and oops"])
def test_the_advised_retry_works_once_a_typo_is_fixed(distest, typo):
    line = f"{OWN} snr_db=0,4 out=sweep"
    Path("counting.py").write_text(COUNTING.replace("# a typo", typo))
    assert "the same command retries them" in distest(line).err
    Path("counting.py").write_text(COUNTING)
    assert "Warning: some runs" not in distest(line, ok=True).out
    assert distest_cli.compare("sweep", methods="design").snr_db.tolist() == [0, 4]


@slow
def test_a_sweep_is_tested_under_several_conditions(distest):
    distest(f"train -m design=auto,counting.py:Counting snr_db=0,8 {SMALL} out=sweep", ok=True)
    line = "evaluate -m run=sweep failure_prob=0,0.3 output=lost"
    distest(line).refused(CLASS)
    distest(f"{line} {CLASS}", ok=True)
    table = distest_cli.compare("lost", methods="design")
    assert list(table)[:3] == ["design.kind", "snr_db", "failure_prob"] and len(fits()) == 2
    alone = distest_cli.evaluate(next(Path("sweep").glob("001*")), failure_prob=0.3)
    assert table.mse[3] == pytest.approx(alone.set_index("method").mse.posterior)
    distest(f"evaluate run=sweep snr_db=4 {CLASS} output=lost", ok=True)
    assert list(pd.read_csv("lost/sweep.csv"))[1:3] == ["trained.snr_db", "snr_db"]
    distest("compare runs=lost metric=worst output=paper", ok=True)
    Path("lost/sweep.csv").write_text("mine")
    distest(f"{line} {CLASS}").refused("sweep.csv", "altered")
    for output in ("sweep", "sweep/inside", "counting.py"):
        distest(f"evaluate -m run=sweep {CLASS} output={output}").refused("output")
    distest("evaluate -m run=lost").refused("no designs")


def test_a_test_prior_changes_the_true_values_but_not_the_noise(small_run):
    rng, s = np.random.default_rng(0), small_run.settings
    theta = 2 * rng.beta(5, 2, 40_000) - 1
    readings = rng.normal(theta[:, None], (10**-0.8 / 3) ** 0.5, (len(theta), s.k_f))
    bits = small_run.design.encode(readings, rng.random(readings.shape))
    squares = (small_run.design.estimate(bits)[0] - theta) ** 2
    keys = {"prior": {"kind": "beta", "a": 5}, "eval.sensors": [s.k_f]}
    errors = distest_cli.evaluate(small_run, **keys).set_index("method").mse
    assert errors.posterior == pytest.approx(squares.mean(), abs=4 * squares.std() / 200)
    assert errors.bound < 0.97 * errors.posterior  # the design has kept its own prior
    with pytest.raises(distest_cli.InputError, match=r"prior\.low"):
        distest_cli.evaluate(small_run, prior={"low": 0})


@slow
def test_optuna_finds_the_best_gain_on_draws_that_are_not_reported(distest):
    space = "'design.args.gain=tag(log,interval(0.1,2))'"
    distest(f"{OWN} {TUNE} {space} out=tuned", ok=True)
    trials, best = pd.read_csv("tuned/trials.csv"), read_yaml(Path("tuned/best.yaml"))
    # Without noise every sensor sends the sign, so the MSE is 1/3 - gain + gain².
    gains = trials["design.args.gain"]
    assert trials.validation_mse.tolist() == pytest.approx(list(1 / 3 - gains + gains**2), rel=0.15)
    assert best == pytest.approx({"design.args.gain": gains[trials.validation_mse.argmin()]})
    distest(f"{OWN} +scenario=tuned/best.yaml out=final", ok=True)
    distest(f"{OWN} {TUNE} {space} out=tuned", ok=True)
    assert len(fits()) == 12
    reported = distest_cli.compare("final", methods="design").mse.item()
    assert 1e-6 < abs(reported / trials.validation_mse.min() - 1) < 0.3


@slow
def test_tuning_on_a_table_never_sees_the_held_out_rows(distest):
    write_wide_table(Path("table.csv"), 500)
    table, found = pd.read_csv("table.csv"), []
    line = f"train -m {CLASS} {TUNE} hydra.sweeper.n_trials=2 'design.args.gain=choice(1,2)'"
    line += " data.path=table.csv data.truth=reference data.readings=[2,3] hydra/launcher=basic"
    for out in ("first", "second"):
        distest(f"{line} out={out}", ok=True)
        found.append(Path(out, "trials.csv").read_text())
        held = table.index // 20 % 5 == 2
        table.loc[held, "reference"] = table.reference[held].to_numpy()[::-1]
        table.to_csv("table.csv", index=False)
    assert found[0] == found[1]


@slow
def test_what_cannot_be_tuned_is_refused(distest):
    gain = "'design.args.gain=interval(1,2)'"
    for keys, words in {
        "'snr_db=interval(0,8)'": "part of the problem",
        "snr_db=0,8": "nothing to tune",
        f"{gain} design=auto,counting.py:Counting": "give it one value",
        f"{gain} hydra.sweeper.direction=maximize": "direction is not supported",
        f"{gain} hydra.sweeper.n_trials=0": "n_trials",
    }.items():
        distest(f"{OWN} {TUNE} {keys}").refused(words)
    Path("counting.py").write_text(COUNTING.replace("# a typo", "oops"))
    distest(f"{OWN} {TUNE} {gain} out=tuned").refused("trial 0", "oops", code=1)
    Path("counting.py").write_text(COUNTING)
    distest(f"{OWN} {TUNE} hydra.sweeper.n_trials=2 {gain} snr_db=0,8 out=tuned", ok=True)


@pytest.mark.parametrize(
    ("value", "error", "plain", "tex"),
    [
        (0.4963, 0.007, "(4.96 ± 0.07)e-01", r"496\textsubscript{\textpm7}"),
        (1.7652e-3, 1e-9, "1.765e-03", "1.765"),
        (2.1234e-3, 1.4e-5, "(2.123 ± 0.014)e-03", r"2.123\textsubscript{\textpm0.014}"),
        (2.1234e-3, 9e-3, "(2 ± 9)e-03", r"2\textsubscript{\textpm9}"),
        (3e-60, 0, "3.000e-60", r"3.000${\times}10^{-57}$"),
    ],
)
def test_a_number_has_the_digits_that_its_error_supports(value, error, plain, tex):
    assert _plain_number(value, error, "mse") == plain
    assert _latex_number(value, error, "mse", -3) == tex


@slow
def test_the_table_by_x_and_its_metrics(distest):
    keys = "design=auto,counting.py:Counting snr_db=0,4,8,12,16 seed=0,1 eval.trials=4000"
    distest(f"train -m {SMALL} {keys} out=sweep", ok=True)
    distest("compare runs=sweep x=snr_db output=paper", ok=True)
    rows = [x[2:-2].split(" | ") for x in Path("paper/table.md").read_text().splitlines()[2:8]]
    assert rows[0] == ["SNR (dB)", "0", "4", "8", "12", "16"]
    assert [row[0] for row in rows[2:]] == ["Built-in", "Counting", "Best baseline", "Floor"]
    assert all(
        "**" in "".join(column[:3]) for column in zip(*(x[1:] for x in rows[2:]), strict=True)
    )
    assert "**" not in "".join(rows[3] + rows[5])

    runs = pd.read_csv("sweep/sweep.csv").query("method == 'design' and snr_db == 0")
    error = np.hypot(runs.mse.std(), (runs.stderr**2).mean() ** 0.5)
    assert rows[3][1] == _plain_number(runs.mse.mean(), error, "mse")
    for metric, wanted in {
        "rmse": runs.mse**0.5,
        "db": 10 * np.log10(runs.mse),
        "worst": [pd.read_csv(f"sweep/{name}/errors.csv").mse.max() for name in runs.run],
    }.items():
        table = distest_cli.compare("sweep", metric, metric=metric)
        assert table[table.method == "design"][metric].iloc[0] == pytest.approx(np.mean(wanted))
    assert (table.worst >= table.mse).all() and len(table) == 30

    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "IEEEtran.cls"]).returncode:
        pytest.skip("the rest needs LaTeX with IEEEtran")
    for folder in ("paper", "rmse", "db", "worst"):
        Path(folder, "paper.tex").write_text(
            r"\documentclass{IEEEtran}\usepackage{booktabs}\begin{document}\sbox0{\input{table}}"
            r"\typeout{WIDTHS \the\wd0 \space\the\columnwidth}\usebox0\end{document}"
        )
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        said = subprocess.check_output(command, cwd=folder, text=True)
        table, column = map(float, re.search(r"WIDTHS (\S+)pt (\S+)pt", said).groups())
        assert table < column

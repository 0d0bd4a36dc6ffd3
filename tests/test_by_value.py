"""errors.csv and the axis x: theta, against binomial sums and real bits."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distest_cli
from distest_cli.evaluation import by_value
from tests.support import QUICK, ROOT, quick_first
from tests.test_estimators import GRID, thresholds

SIGMA = (1 / 3 / 10**0.4) ** 0.5
GIVEN = {"snr_db": 4, "knowledge": "model", "k": 30, "eval": {"sensors": [30], "trials": 8000}}


def binomial_errors(theta, sensors=30):
    """Return the MSE and the bias at θ of a threshold at 0 with the posterior mean, at 4 dB."""
    ones = np.arange(sensors + 1)[:, None]
    everywhere, here = (
        stats.binom.pmf(ones, sensors, stats.norm.cdf(x / SIGMA)) for x in (GRID, theta)
    )
    errors = (everywhere @ GRID / everywhere.sum(1))[:, None] - theta
    return (here * errors**2).sum(0), (here * errors).sum(0)


def test_listed_counts_give_the_exact_errors_and_bound_in_the_users_units(tmp_path):
    prior = {"low": 1000, "high": 1010}
    run = distest_cli.train(quantizer=thresholds([1005]), prior=prior, **GIVEN, out=tmp_path)
    errors = run.table("errors")
    assert list(errors) == ["theta_1", "mse", "bias", "crlb", "stderr"] and not errors.stderr.any()
    theta = (errors.theta_1.to_numpy() - 1005) / 5
    assert theta[[0, -1]] == pytest.approx([-1, 1], abs=1e-3)
    mse, bias = binomial_errors(theta)
    assert errors.mse.to_numpy() == pytest.approx(25 * mse, rel=1e-3)
    assert errors.bias.to_numpy() == pytest.approx(5 * bias, abs=1e-4)
    ones, slope = stats.norm.cdf(theta / SIGMA), stats.norm.pdf(theta, scale=SIGMA)
    assert errors.crlb.to_numpy() == pytest.approx(25 * ones * (1 - ones) / slope**2 / 30, rel=5e-3)
    line = re.search(
        r"worst case is (\S+), at a true value of (1000|1010)$",
        "\n".join(run.manifest["report"]),
        re.M,
    )
    assert float(line[1]) == pytest.approx(errors.mse.max(), rel=1e-3)
    assert "Error at each true value, $K$ = 30" in [axes.get_title() for axes in run.plot().axes]


def test_sampled_counts_agree_with_the_exact_errors_within_their_standard_error(monkeypatch):
    monkeypatch.setattr(by_value, "MOST_LISTED", 1)
    errors = distest_cli.fit(quantizer=thresholds([0]), **GIVEN).table("errors")
    z = (errors.mse - binomial_errors(errors.theta_1.to_numpy())[0]) / errors.stderr
    assert (errors.trials == 1000).all() and 0.6 < z.std() < 1.5 and abs(z.mean()) < 0.6


class Counting:
    def encode(self, readings, rng):
        return readings > 0

    def estimate(self, messages):
        return 2 * messages.mean(1) - 1


def test_real_bits_give_the_errors_of_a_users_design():
    errors = distest_cli.fit(design=Counting, **GIVEN).table("errors")
    ones = stats.norm.cdf(errors.theta_1 / SIGMA)
    bias, variance = 2 * ones - 1 - errors.theta_1, 4 * ones * (1 - ones) / 30
    assert "crlb" not in errors and errors.theta_1.iloc[[0, -1]].tolist() == [-1, 1]
    assert (abs(errors.mse - bias**2 - variance) < 4.5 * errors.stderr).all()
    assert (abs(errors.bias - bias) < 4.5 * np.sqrt(variance / errors.trials)).all()


def noisy(theta, rng):
    return theta + rng.normal(0, SIGMA, theta.shape)


KINDS = [
    {"snr_db": 8, "failure_prob": 0.3, "flip_prob": 0.05},
    {"sensor": noisy},
    {"snr_db": 8, "noise": {"correlation": 0.3}},
    {"scheme": "parallel"},
    {"k_s": 4, "k_f": 4, "eval.sensors": [4], "groups": 4},
    {"snr_db": 8, "fusion": "ml"},
    {"snr_db": 12, "groups": 10},
    {"snr_db": 8, "feedback": 1},
    {"snr_db": 40, "feedback": 2},
    {"snr_db": 8, "prior": {"correlation": 0.95}, "memory": "fusion"},
    {"snr_db": 8, "prior": {"correlation": 0.95}, "memory": "sensors"},
]


@pytest.mark.parametrize("keys", quick_first(2, KINDS))
@pytest.mark.filterwarnings("ignore::distest_cli.DistestWarning")
@pytest.mark.slow
def test_the_errors_average_to_the_mse_for_every_kind_of_design(keys):
    model = distest_cli.fit(**QUICK | {"eval.trials": 8000, "effort": 0.02} | keys)
    errors, mse = model.table("errors"), model.metrics.set_index("method").mse
    binned = "sensor" in keys or "memory" in keys
    mean = (
        np.average(errors.mse, weights=errors.trials)
        if binned
        else np.trapezoid(errors.mse, errors.theta_1) / 2
    )
    assert mean == pytest.approx(
        mse[model.settings.fusion], rel=0.1 if errors.stderr.any() else 0.02
    )
    assert (errors.bias**2 <= errors.mse * 1.0001).all()
    jumps = "snr_db" not in keys and "groups" in keys
    assert ("crlb" in errors) == (not jumps and not {"noise", "feedback", "memory"} & set(keys))


FIGURE = """
title: Across the range
seeds: [0]
train: {k: 30, snr_db: 4, knowledge: model}
panels:
  - x: theta
    values: [-1, -0.3, 0.5]
    series:
      - {label: Plain, method: threshold}
      - {label: Given, method: design, train: {quantizer: cut.csv}}
      - {label: Bits, method: simulated, train: {quantizer: cut.csv}}
  - {x: theta, series: [{label: Sine, method: sine_ml}]}
"""


def test_a_figure_can_have_the_true_value_on_its_axis(distest):
    thresholds([0]).to_csv("cut.csv", index=False)
    Path("mine.yaml").write_text(FIGURE)
    distest("figures only=mine.yaml out=made hydra/launcher=basic", ok=True)
    table = pd.read_csv("made/mine.csv")
    rows = table[table.panel == 1]
    wanted = binomial_errors(rows.x.to_numpy())[0]
    assert len(rows) == 9 and (abs(rows.y - wanted) < 0.01 * wanted + 4 * rows.stderr).all()
    assert table[table.panel == 2].x.tolist() == pytest.approx(np.linspace(-1, 1, 65))
    for old, new, words in (
        ("0.5]", "1.5]", "true values from -1 to 1"),
        ("method: threshold", "method: floor", "floor has no error at each true value"),
    ):
        Path("mine.yaml").write_text(FIGURE.replace(old, new))
        distest("figures only=mine.yaml").refused(words)


def test_a_run_of_an_earlier_format_is_still_drawn():
    for name in ("format1/network", "format2/function"):
        assert len(distest_cli.load_run(ROOT / "tests" / "fixtures" / name).plot().axes) == 4

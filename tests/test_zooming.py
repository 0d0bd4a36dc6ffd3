"""Feedback for quiet sensors, against a posterior on one dense grid and against the floor."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.settings import NoiseSettings
from distest_cli.runs.model_file import design_bytes, load_design
from distest_cli.sources.noise import MeasuredNoise
from tests.support import FIXTURES, quick_first, scores, trained
from tests.test_feedback_runs import check_c

SIGMAS = (100 / 3 / 10**4.2) ** 0.5 * np.resize([1, 1.5], 24)


@pytest.fixture(scope="module")
def run():
    """24 sensors of two kinds at 42 dB, on the range from 10 to 30, with three broadcasts."""
    return distest_cli.load_run(FIXTURES / "format3" / "zoom")


def readings_for(rows):
    truth = (rng := np.random.default_rng(0)).uniform(10, 30, rows)
    return truth, truth[:, None] + SIGMAS * rng.normal(size=(rows, 24))


def test_the_estimates_are_those_of_a_dense_grid_that_follows_the_tables(run):
    """The sensors here know only the run's CSV files, and the broadcasts."""
    first, rounds, aimed = map(run.table, ("quantizer", "rounds", "aimed"))
    theta, centre = np.linspace(10, 30, 20_001), run.design.centre()
    readings = readings_for(6)[1]
    readings[4, 0] = readings[5, [1, 2, 9]] = np.nan  # a lost digit leaves two folds likely
    messages = run.design.encode(readings, readings)
    for own, sent, estimate, std in zip(
        readings, messages, *run.chain().estimate(messages), strict=True
    ):
        logs, heard = np.zeros_like(theta), centre.start(1, None)
        for turn in rounds.itertuples():
            for j in range(turn.sensors):
                i = turn.first_sensor + j
                rows = first[first.group == i]
                if turn.round:
                    offset = (2 * (j % turn.phases) + 1) * turn.span // (2 * turn.phases)
                    aim = np.clip(heard.broadcast[0] + offset - turn.span // 2, 0, aimed.aim.max())
                    rows = aimed[
                        (aimed.table == turn.table) & (aimed.aim == aim) & (aimed.kind == i % 2)
                    ]
                if sent[i] >= 0:
                    assert sent[i] == np.interp(own[i], rows.x, rows.p1)
                    steps = np.flatnonzero(np.diff(rows.p1))
                    below = special.ndtr((rows.x.to_numpy()[steps] - theta[:, None]) / SIGMAS[i])
                    ones = (
                        np.diff(below, prepend=0, append=1)
                        @ rows.p1.to_numpy()[np.r_[0, steps + 1]]
                    )
                    logs += np.log((ones if sent[i] else 1 - ones).clip(1e-300))
            heard = centre.update(heard, sent[None, turn.first_sensor :][:, : int(turn.sensors)])
        mean = (weights := special.softmax(logs)) @ theta
        spread = (weights @ (theta - mean) ** 2) ** 0.5
        assert [estimate, std] == pytest.approx([mean, spread], abs=0.06 * spread)


def test_the_printed_mse_and_std_hold_for_real_bits(run):
    truth, readings = readings_for(20_000)
    estimates, std = run.design.estimate(run.design.encode(readings, readings))
    rows = distest_cli.evaluate(run, eval={"sensors": [24], "trials": 0}).set_index("method").mse
    assert np.mean((estimates - truth) ** 2) == pytest.approx(rows["posterior"], rel=0.04)
    assert np.mean(abs(estimates - truth) < 2 * std) > 0.94
    assert rows["floor"] < rows["bound"] <= rows["posterior"] < 1.02 * rows["bound"]


@pytest.mark.parametrize("lost", quick_first(1, [0.1, 0.9]))
def test_the_c_makes_every_broadcast_that_python_does(distest, run, lost):
    check_c(run, readings_for(400)[1], lost, within=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {"noise.scales": [1, 2, 3], "failure_prob": 0.02},
        {"snr_db": 20},
        {"snr_db": None},
        {"noise.correlation": 0.2},
        {"noise": "laplace", "eval.sensors": [3, 60]},
    ],
)
@pytest.mark.slow
def test_under_other_conditions_it_agrees_with_the_simulated_row(run, keys):
    rows = distest_cli.evaluate(run, **keys, **{"eval.trials": 4000})
    for _, each in rows.set_index("method").groupby("sensors"):
        error = np.hypot(*each.stderr[["posterior", "simulated"]])
        assert each.mse["posterior"] == pytest.approx(each.mse["simulated"], abs=4 * error)
        assert each.mse.get("bound", 0) <= each.mse["posterior"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ({"snr_db": 60, "k_s": 100, "feedback": 8}, 1.3),
        ({"snr_db": 45, "k_s": 400, "feedback": 1}, 1.3),
        ({"snr_db": 50, "k_s": 50, "feedback": 4, "scheme": "onehot", "prior": "beta"}, 1.3),
        ({"snr_db": 50, "k_s": 100, "feedback": 4, "noise": "laplace"}, 2),
        ({"snr_db": 50, "k_s": 100, "feedback": 4, "noise": "uniform"}, 100),
    ],
)
def test_it_comes_near_its_bound_and_the_floor(keys, most):
    design, s = trained(**keys, **{"eval.sensors": [keys["k_s"]]})
    rows = scores(design, s, ["posterior", "bound", "simulated", "floor"])
    assert (
        rows.mse["floor"]
        < rows.mse["posterior"]
        < min(1.1 * rows.mse["bound"], most * rows.mse["floor"])
    )
    error = np.hypot(*rows.stderr[["posterior", "simulated"]])
    assert rows.mse["simulated"] == pytest.approx(rows.mse["posterior"], abs=4 * error)


@pytest.mark.parametrize("law", [stats.norm(), stats.laplace(), stats.uniform(-1, 2), stats.t(4)])
def test_a_noise_is_measured_from_its_samples(law):
    errors = np.array([[1e-4], [3e-4]]) * law.rvs((2, 100_000), np.random.default_rng(0))
    noise = MeasuredNoise.of(errors, NoiseSettings("gaussian", 4, [1, 1]))
    places = np.linspace(-5, 5, 41)
    assert noise.settings.scales == pytest.approx([1, 3], rel=0.02)
    assert noise.cdf(1e-4 * places) == pytest.approx(law.cdf(places), abs=0.007)


def test_stored_answers_that_do_not_fit_the_cells_are_refused(run, tmp_path):
    design = replace(run.design, answers=replace(run.design.answers, size=12_345))
    (tmp_path / "model").write_bytes(design_bytes(design))
    with pytest.raises(distest_cli.InputError, match="damaged"):
        load_design(tmp_path / "model", run.settings, CPU)

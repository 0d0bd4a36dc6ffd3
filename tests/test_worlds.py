"""Priors, noises and faults: the computed MSE against real dithered bits."""

import numpy as np
import pytest
from scipy import stats

from distest_cli.base.resolve import resolve, under_conditions
from distest_cli.evaluation.unquantized import _sampled, unquantized
from distest_cli.sources.additive import AdditiveWorld
from tests.support import scores, trained

SMALL = {
    "k_s": 24,
    "k_f": 24,
    "steps": 30,
    "restarts": 1,
    "knowledge": "model",
    "eval.sensors": [24],
    "snr_db": 8,
}


@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": None},
        {
            "noise": "laplace",
            "prior": {"kind": "gaussian", "low": 1e6, "high": 1e6 + 4, "mean": 1e6 + 1},
        },
        {"noise": "uniform", "prior": {"kind": "beta", "a": 0.5, "b": 3, "low": -40, "high": 85}},
        {"noise": "student_t", "noise.dof": 3, "scheme": "parallel"},
        {"scheme": "parallel", "snr_db": None, "flip_prob": 0.05, "failure_prob": 0.3},
        {"scheme": "onehot", "flip_prob": 0.1, "spike_prob": 0.3, "fusion": "network"},
        {"scheme": "onehot", "bits": 3},
        {
            "scheme": "parallel",
            "snr_db": None,
            "groups": "auto",
            "flip_prob": 0.1,
            "k_s": 2,
            "k_f": 2,
            "eval.sensors": [5],
        },
        {"failure_prob": 0.9, "fusion": "network"},
        {
            "groups": 3,
            "effort": 0.01,
            "failure_prob": 0.2,
            "spike_prob": 0.2,
            "eval.sensors": [2, 100],
        },
    ],
    ids=str,
)
def test_simulation_agrees_within_four_standard_errors(keys):
    design, settings = trained(**SMALL | keys)
    table = scores(design, settings, [settings.fusion, "simulated", "bound"])
    computed, simulated, bound = (
        table.loc[[name]].reset_index() for name in (settings.fusion, "simulated", "bound")
    )
    assert (
        abs(simulated.mse - computed.mse) < 4 * np.hypot(simulated.stderr, computed.stderr)
    ).all()
    assert (simulated.stderr < 0.06 * simulated.mse).all()
    assert (bound.mse <= computed.mse * (1 + 1e-9)).all()


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("gaussian", stats.norm()),
        ("laplace", stats.laplace()),
        ("uniform", stats.uniform(-1, 2)),
        ("student_t", stats.t(4)),
    ],
)
def test_noise_has_its_shape_and_the_power_that_the_snr_names(kind, law):
    noise = AdditiveWorld.of(resolve({"noise": kind, "snr_db": 10}).tested).noise
    errors = np.linspace(-1, 1, 41)
    assert noise.cdf(errors) == pytest.approx(
        law.cdf(errors * law.std() / np.sqrt(1 / 30)), abs=1e-7
    )


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ({"kind": "beta", "a": 2, "b": 5}, stats.beta(2, 5, -1, 2)),
        ({"kind": "gaussian", "mean": 0.5, "std": 0.5}, stats.truncnorm(-3, 1, 0.5, 0.5)),
    ],
)
def test_prior_variance(prior, law):
    assert AdditiveWorld.of(resolve({"prior": prior}).tested).prior.variance == pytest.approx(
        law.var(), rel=1e-6
    )


def test_when_every_sensor_fails_the_error_is_the_prior_variance():
    design, settings = trained(**SMALL)
    table = scores(
        design,
        under_conditions(settings, {"failure_prob": 1}),
        ["network", "posterior", "sqmlf", "unquantized"],
    )
    assert table.mse.to_numpy() == pytest.approx(1 / 3, rel=1e-4)


@pytest.mark.parametrize("noise", ["gaussian", "laplace", "uniform"])
def test_unquantized_limit_against_raw_readings(noise):
    world, rng = (
        AdditiveWorld.of(resolve({"noise": noise, "snr_db": 4}).tested),
        np.random.default_rng(0),
    )
    sigma = world.noise.sigma
    law = {
        "gaussian": stats.norm(0, sigma),
        "laplace": stats.laplace(0, sigma / 2**0.5),
        "uniform": stats.uniform(-sigma * 3**0.5, sigma * 12**0.5),
    }[noise]
    theta, grid = rng.uniform(-1, 1, 6000), np.linspace(-1, 1, 600)
    readings = theta[:, None] + law.rvs((6000, 4), random_state=rng)
    posterior = np.prod([law.pdf(x[:, None] - grid) for x in readings.T], 0) + 1e-300
    errors = (posterior @ grid / posterior.sum(1) - theta) ** 2
    score = unquantized(world, 4, rng)
    assert abs(score.mse - errors.mean()) < 4 * np.hypot(score.stderr, errors.std() / 6000**0.5)


@pytest.mark.parametrize("snr_db", [-4, 16])
def test_the_two_forms_of_the_unquantized_limit_agree(snr_db):
    world, rng = (
        AdditiveWorld.of(resolve({"snr_db": snr_db, "failure_prob": 0.2}).tested),
        np.random.default_rng(0),
    )
    sampled = _sampled(world, 500, rng)
    assert unquantized(world, 500, rng).mse == pytest.approx(
        sampled.mse, abs=4 * sampled.stderr + 0.003 * sampled.mse
    )

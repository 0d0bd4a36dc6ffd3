"""The sums against brute force, closed forms and independently computed values."""

import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from distest_cli.base.devices import CPU, floored_exp, tensor
from distest_cli.base.link import Link
from distest_cli.base.resolve import resolve
from distest_cli.evaluation.mse import score_means, score_rules
from distest_cli.models import baselines
from distest_cli.models.fusion import arcsine_fusion
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.theory.counts import Fleet, count_outcomes, list_outcomes, survivors
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk, fusion_risk
from distest_cli.theory.sampling import Sampler
from tests.support import FIXTURES

REFERENCE = pd.read_csv(FIXTURES / "reference_mse.csv")


def uniform4(readings):
    return np.eye(4)[np.digitize(readings, [-0.5, 0, 0.5])][None]


def mse(response, sensors, rule=None, independent=False, **keys):
    world = AdditiveWorld.of(resolve(keys).tested)
    law = world.fine_law(response, sensors, CPU)
    fleet = Fleet(sensors, law.groups, world.link)
    score = score_rules(law, fleet, {"": rule}, np.random.default_rng(0), independent)[""]
    assert score.stderr == 0
    return score.mse


PRIOR = AdditiveWorld.of(resolve({}).tested).prior
RESPONSES = {
    "sine": baselines.sine(PRIOR),
    "threshold": baselines.threshold(PRIOR),
    "uniform4": uniform4,
}


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda row: f"row{row.Index}")
def test_reference_values(row):
    keys = {"failure_prob": row.failure_prob, "spike_prob": row.spike_prob}
    keys["snr_db"] = None if np.isnan(row.snr_db) else row.snr_db
    rule = arcsine_fusion if row.fusion == "arcsine" else None
    assert mse(RESPONSES[row.quantizer], row.sensors, rule, **keys) == pytest.approx(
        row.mse, rel=1e-4
    )


@pytest.mark.parametrize(("name", "expected"), [("threshold", 1 / 12), ("uniform4", 1 / 48)])
def test_one_noiseless_sensor_has_the_variance_of_its_cells(name, expected):
    assert mse(RESPONSES[name], 1) == pytest.approx(expected, rel=1e-5)


def test_ten_thousand_sensors_are_summed_and_near_the_cramer_rao_value():
    assert mse(RESPONSES["sine"], 10_000) == pytest.approx(4 / np.pi**2 / 10_000, rel=0.01)
    assert mse(RESPONSES["sine"], 10_000, failure_prob=0.3) == pytest.approx(
        4 / np.pi**2 / 7000, rel=0.01
    )


def smooth_quantizer(scheme, groups, seed):
    rng, knots = np.random.default_rng(seed), np.linspace(-4, 4, 4001)
    waves = rng.normal(0, 2, (groups, 2, scheme.controls))
    logits = [tensor(3 * np.sin(knots[:, None] * slope + shift), CPU) for slope, shift in waves]
    return Quantizer(scheme, [knots] * groups, [scheme.from_logits(x).numpy() for x in logits])


def brute_force(quantizer, sensors, sigma, failure, flip):
    """Sum over every sequence of messages, with Gauss rules for θ and the noise."""
    theta, weights = np.polynomial.legendre.leggauss(150)
    noise, noise_weights = np.polynomial.hermite_e.hermegauss(80)
    bits, laws = quantizer.scheme.bits, []
    words = list(itertools.product((0, 1), repeat=bits))
    channel = [[np.where(np.equal(a, b), 1 - flip, flip).prod() for b in words] for a in words]
    for knots, controls in zip(quantizer.knots, quantizer.controls, strict=True):
        values = np.stack(
            [np.interp(theta[:, None] + sigma * noise, knots, c) for c in controls.T], -1
        )
        if quantizer.scheme.name != "onehot":
            values = np.stack([np.where(word, values, 1 - values).prod(-1) for word in words], -1)
        sent = noise_weights / noise_weights.sum() @ values @ channel
        laws.append(np.c_[(1 - failure) * sent, np.full(len(theta), failure)])
    total = 0
    for messages in itertools.product(range(len(words) + 1), repeat=sensors):
        p = weights / 2 * np.prod([laws[i % len(laws)][:, u] for i, u in enumerate(messages)], 0)
        if p.sum():
            total += p @ (theta - p @ theta / p.sum()) ** 2
    return total


@pytest.mark.parametrize(
    "scheme",
    [
        Scheme("binary", 1),
        Scheme("parallel", 2),
        Scheme("onehot", 2),
        Scheme("parallel", 3),
        Scheme("onehot", 3),
    ],
    ids=str,
)
@pytest.mark.parametrize("snr_db", [None, 8])
@pytest.mark.parametrize(("groups", "failure", "flip"), [(1, 0, 0), (2, 0.2, 0.1)])
def test_counts_agree_with_every_sequence_of_messages(scheme, snr_db, groups, failure, flip):
    quantizer = smooth_quantizer(scheme, groups, seed=scheme.num_messages + groups)
    sigma = 0 if snr_db is None else np.sqrt(1 / 3 / 10 ** (snr_db / 10))
    keys = {"snr_db": snr_db, "failure_prob": failure, "flip_prob": flip}
    expected = brute_force(quantizer, 3, sigma, failure, flip)
    assert mse(quantizer, 3, **keys) == pytest.approx(expected, rel=1e-4)
    if scheme.name == "parallel":
        law = AdditiveWorld.of(resolve(keys).tested).law(quantizer, 64, CPU)
        assert law.has_independent_bits() == (snr_db is None)
        if snr_db is None:
            assert mse(quantizer, 3, independent=True, **keys) == pytest.approx(expected, rel=1e-4)


def test_two_copies_of_a_threshold_are_worth_one_in_noise():
    step, scheme = RESPONSES["threshold"], Scheme("parallel", 2)
    doubled = Quantizer(scheme, step.knots, [np.tile(step.controls[0], 2)])
    assert mse(doubled, 50, snr_db=4) == pytest.approx(mse(step, 50, snr_db=4), rel=1e-6)


@pytest.mark.parametrize(("name", "loses"), [("onehot", False), ("parallel", True)])
def test_the_means_lose_only_for_parallel_bits_in_noise(name, loses):
    quantizer = smooth_quantizer(Scheme(name, 2), 1, seed=3)
    law = AdditiveWorld.of(resolve({"snr_db": 4}).tested).fine_law(quantizer, 8, CPU)
    ratio = score_means(law, Fleet(8), quantizer.scheme).mse / mse(quantizer, 8, snr_db=4)
    assert ratio > 1.001 if loses else ratio == pytest.approx(1, abs=1e-9)


def random_law(seed, groups, num_messages, nodes=96):
    rng, theta = np.random.default_rng(seed), np.linspace(-1, 1, nodes)
    logits = 5 * np.sin(
        theta[:, None] * rng.normal(0, 2, (groups, 1, num_messages))
        + rng.normal(size=(groups, 1, num_messages))
    )
    return MessageLaw(
        tensor(theta, CPU),
        tensor(rng.dirichlet(np.ones(nodes) * 20), CPU),
        tensor(logits, CPU).softmax(2),
    )


@pytest.mark.parametrize("seed", range(6))
def test_properties_of_the_moments(seed):
    groups, num_messages, sensors = [(1, 4, 30), (2, 2, 120), (1, 8, 8)][seed % 3]
    law, fleet = random_law(seed, groups, num_messages), Fleet(sensors, groups)
    law.probs.requires_grad_()
    outcomes = list_outcomes(fleet, num_messages)
    sparse, dense = moments(outcomes, law), moments(outcomes, law, negligible=None)
    assert len(outcomes.counts) == count_outcomes(fleet, num_messages)
    assert dense[:, 0].sum().item() == pytest.approx(1)
    assert torch.allclose(sparse, dense, rtol=0, atol=1e-14)
    gradients = [
        torch.autograd.grad(bayes_risk(m), law.probs)[0] * law.probs for m in (sparse, dense)
    ]
    assert torch.allclose(*gradients, rtol=0, atol=1e-11)
    assert fusion_risk(dense, dense[:, 1] / dense[:, 0] + 0.01) > bayes_risk(dense)
    fewer = moments(list_outcomes(Fleet(sensors - 1, groups), num_messages), law)
    assert bayes_risk(fewer) > bayes_risk(dense)
    assert bayes_risk(moments(outcomes, law.flipped(0.1))) > bayes_risk(dense)


@pytest.mark.parametrize(
    "risk", [bayes_risk, lambda m: fusion_risk(m, torch.linspace(-1, 1, len(m)).double())]
)
def test_gradients_match_finite_differences(risk):
    law, outcomes = random_law(0, 2, 4, nodes=7), list_outcomes(Fleet(3, 2, Link(0.2)), 4)

    def loss(logits):
        return risk(moments(outcomes, MessageLaw(law.nodes, law.weights, logits.softmax(2))))

    assert torch.autograd.gradcheck(loss, (law.probs.log() / 3).requires_grad_())


@pytest.mark.parametrize(
    ("size", "failure"), [(3, 0.3), (50, 0.5), (400, 0.02), (10_000, 0.3), (9, 1.0)]
)
def test_strided_survivors_integrate_like_the_whole_binomial(size, failure):
    alive = np.arange(size + 1)
    expected = stats.binom.pmf(alive, size, 1 - failure) @ (1 / (alive + 2))
    assert sum(np.exp(w) / (k + 2) for k, w in survivors(size, failure)) == pytest.approx(
        expected, rel=1e-7
    )


def test_sampling_sees_rare_gross_errors():
    theta = np.linspace(-1, 1, 512)
    ones = np.stack([0.5 + 0.45 * theta, *(np.sin(np.pi * (theta + q)) ** 2 for q in (0, 0.25))])
    parts = (theta, np.full(512, 1 / 512), np.stack([1 - ones, ones], 2))
    law = MessageLaw(*(tensor(part, CPU) for part in parts))
    fleet = Fleet(150, 3)
    m = moments(list_outcomes(fleet, 2), law)
    variances = m[:, 2] / m[:, 0] - (m[:, 1] / m[:, 0]) ** 2
    gross = variances > 30 * bayes_risk(m)
    assert m[gross, 0].sum() < 0.01 and (m[:, 0] * variances)[gross].sum() > 0.2 * bayes_risk(m)
    for seed in range(3):
        sample = Sampler(law, fleet, np.random.default_rng(seed)).draw(20_000)
        assert bayes_risk(moments(sample, law)).item() == pytest.approx(
            bayes_risk(m).item(), rel=0.025
        )


def test_sampled_standard_errors_are_honest(monkeypatch):
    law, fleet = random_law(1, 2, 2), Fleet(30, 2, Link(0.2))
    exact = score_rules(law, fleet, {"": None}, None)[""]
    monkeypatch.setattr("distest_cli.evaluation.mse.MOST_LISTED", 0)
    sampled = [score_rules(law, fleet, {"": None}, np.random.default_rng(s))[""] for s in range(12)]
    z = np.array([(score.mse - exact.mse) / score.stderr for score in sampled])
    assert np.abs(z).max() < 4 and 0.4 < z.std() < 2
    assert all(score.stderr < 0.01 * score.mse for score in sampled)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_floored_exponential_errs_no_more_than_its_argument_is_rounded(dtype):
    logs = np.r_[np.random.default_rng(0).uniform(-80, 5, 1000), 0, -np.inf].astype(dtype)
    floored = np.maximum(logs.astype(np.float64), -60)
    errors = floored_exp(torch.tensor(logs), -60).numpy() / np.exp(floored) - 1
    assert (np.abs(errors) <= (2 + np.abs(floored)) * np.finfo(dtype).eps).all()

"""The floor against closed forms, and under every design."""

import numpy as np
import pytest
from scipy import optimize, stats

from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.designs.edges.starts import gray_code
from distest_cli.evaluation.floor import bias_bound, counting_bound, message_information
from distest_cli.evaluation.mse import score_rules
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.theory.counts import Fleet
from tests.support import quick_first, random_edges, scores


def world(**keys):
    return AdditiveWorld.of(resolve(keys).tested)


def limits(sensors, **keys):
    return scores(None, resolve(keys | {"eval.sensors": [sensors]}), ["floor", "unquantized"]).mse


def uniform_bound(information):
    return (1 - np.tanh(information**0.5) / information**0.5) / information


@pytest.mark.parametrize(
    ("kind", "num_messages", "expected"),
    [
        ("gaussian", 2, 2 / np.pi),
        ("gaussian", 4, 0.8825),  # one less the distortions of Max (1960)
        ("gaussian", 8, 0.9655),
        ("gaussian", 16, 0.9905),
        ("laplace", 2, 2),  # the sign holds all that the reading does
        ("laplace", 8, 2),
    ],
)
def test_the_information_in_a_message(kind, num_messages, expected):
    noise = world(noise=kind, snr_db=7).noise
    assert message_information(noise, num_messages) * noise.sigma**2 == pytest.approx(
        expected, abs=2e-4
    )


def test_under_heavy_tails_one_bit_is_as_informative_as_the_best_interval():
    noise, law = world(noise="student_t", snr_db=0, **{"noise.dof": 2.5}).noise, stats.t(2.5)

    def loss(ends):
        inside = law.cdf(ends[1]) - law.cdf(ends[0])
        return -((law.pdf(ends[1]) - law.pdf(ends[0])) ** 2) / (inside * (1 - inside))

    best = -optimize.minimize(loss, [0.1, 5], method="Nelder-Mead").fun * law.var()
    assert message_information(noise, 2) * noise.sigma**2 == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("information", [1e-2, 1, 1e3, 1e8, 1e14])
def test_the_bias_bound_of_a_uniform_prior(information):
    assert bias_bound(world().prior, information) == pytest.approx(
        uniform_bound(information), rel=1e-5
    )


@pytest.mark.parametrize("information", [10, 300, 1e5])
def test_the_bias_bound_of_a_gaussian_prior_is_its_posterior_variance(information):
    prior = world(prior={"kind": "gaussian", "std": 0.1}).prior
    assert bias_bound(prior, information) == pytest.approx(1 / (100 + information), rel=1e-4)


@pytest.mark.parametrize(
    ("bits", "distortion"), [(1, 1 - 2 / np.pi), (2, 0.1175), (4, 0.009501), (14, None)]
)
def test_the_counting_bound_of_a_gaussian_prior(bits, distortion):
    distortion = distortion or 3**0.5 * np.pi / 2 / 4**bits  # Panter and Dite's limit
    bound = counting_bound(world(prior={"kind": "gaussian", "std": 0.15}).prior, bits) / 0.15**2
    assert 0.93 * distortion < bound <= distortion


@pytest.mark.parametrize(
    ("faults", "share"),
    [({}, 1), ({"failure_prob": 0.3}, 0.7), ({"flip_prob": 0.1}, 0.64)],
    ids=str,
)
@pytest.mark.parametrize("snr_db", [0, 16])
def test_one_bit_in_gaussian_noise(snr_db, faults, share):
    information = 250 * share * 2 / np.pi * 3 * 10 ** (snr_db / 10)
    floor = limits(250, snr_db=snr_db, prior={"low": 10, "high": 30}, **faults)["floor"]
    assert floor == pytest.approx(100 * uniform_bound(information), rel=1e-4)


def test_each_of_the_three_floors_leads_somewhere():
    assert limits(4, snr_db=60)["floor"] == pytest.approx(1 / 3 / 4**4)
    assert limits(4, failure_prob=0.5)["floor"] == pytest.approx((0.5 + 0.5 / 4) ** 4 / 3)
    assert limits(4, failure_prob=1, snr_db=3)["floor"] == pytest.approx(1 / 3)
    assert limits(5000)["floor"] == 0
    for keys in ({"noise": "uniform", "snr_db": 0}, {"scheme": "onehot", "bits": 4, "snr_db": 10}):
        mse = limits(3, **keys)
        assert mse["floor"] == mse["unquantized"]


@pytest.mark.parametrize("seed", quick_first(6, range(24)))
def test_no_design_falls_below_it(seed):
    rng = np.random.default_rng(seed)
    bits = int(rng.choice([1, 1, 2]))
    sensors, scheme = int(rng.integers(1, 7 // bits)), Scheme("onehot", bits)
    keys = {
        "scheme": "onehot",
        "bits": bits,
        "snr_db": rng.choice([None, -10, 0, 10, 25, 50]),
        "noise": str(rng.choice(["gaussian", "laplace", "uniform", "student_t"])),
        "prior": {
            "kind": str(rng.choice(["uniform", "gaussian", "beta"])),
            "a": rng.uniform(0.4, 4),
        },
    }
    for fault in ("failure_prob", "spike_prob", "flip_prob"):
        keys[fault] = rng.uniform(0, 0.4) * (rng.random() < 0.3)
    tested, floor = world(**keys), limits(sensors, **keys)["floor"]
    codes = (gray_code(sensors, scheme.num_messages, depth) for depth in (0, sensors - 1))
    designs = [[edges.mapped(lambda u: 2 * u - 1) for edges in design] for design in codes]
    for design in (*designs, random_edges(rng, sensors, scheme.num_messages)):
        law = tested.law(Quantizer.of_edges(scheme, design, -1, 1), 512, CPU)
        mse = score_rules(law, Fleet(sensors, sensors, tested.link), {"": None}, None)[""].mse
        assert 0 < floor <= mse * (1 + 1e-6)

"""The rules ml, map and median, and the baseline sine_ml, against enumeration and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import distest_cli
from distest_cli import InputError
from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.models.fusion import EstimatorFusion, PosteriorFusion
from distest_cli.theory.law import MessageLaw
from tests.support import FIXTURES, ROOT, quick_first, readings_for

RULES = ["ml", "map", "median"]
CUTS = [-0.4, 0.1, 0.5]
GRID = (np.arange(8000) + 0.5) / 4000 - 1


def by_definition(likelihoods, prior):
    """Return each rule's estimate from likelihoods [patterns, GRID]."""
    cumulative = (likelihoods * prior).cumsum(1)
    return {
        "ml": GRID[likelihoods.argmax(1)],
        "map": GRID[(likelihoods * prior).argmax(1)],
        "median": GRID[(cumulative < cumulative[:, -1:] / 2).sum(1)],
    }


def thresholds(cuts):
    rows = [(g, x, 1 - p, p) for g, c in enumerate(cuts) for x, p in ((c - 1e-12, 0), (c, 1))]
    return pd.DataFrame(rows, columns=["group", "x", "p0", "p1"])


@pytest.fixture(scope="module")
def skewed():
    """Six sensors with three thresholds, and a prior that is neither flat nor symmetric."""
    keys = {"k": 6, "snr_db": 2, "knowledge": "model", "prior": {"kind": "beta", "a": 2, "b": 4}}
    model = distest_cli.fit(quantizer=thresholds(CUTS), eval={"sensors": [6]}, **keys)
    law = stats.beta(2, 4, -1, 2)
    return model, law.pdf(GRID) / law.pdf(GRID).sum(), law.std() / 10**0.1


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_matches_enumeration_of_every_pattern_and_loss(skewed, rule):
    model, prior, sigma = skewed
    ones = stats.norm.cdf((GRID - np.tile(CUTS, 2)[:, None]) / sigma)
    patterns = np.array(list(itertools.product((-1, 0, 1), repeat=6)))
    chances = np.stack([np.full_like(ones, 0.2), 0.8 * (1 - ones), 0.8 * ones], 1)
    likelihoods = chances[np.arange(6), patterns + 1].prod(1)
    wanted = by_definition(likelihoods, prior)[rule]
    wanted[0] = 0 if rule == "ml" else wanted[0]  # silence ties every value: the central one
    estimates, stds = model.design.estimate(patterns[1:], rule)
    assert estimates == pytest.approx(wanted[1:], abs=2e-3)
    squares = likelihoods * prior * (GRID - wanted[:, None]) ** 2
    std = np.sqrt(squares.sum(1) / (likelihoods @ prior))
    assert stds == pytest.approx(std[1:], abs=2e-3)
    assert model.fusion_centre(rule).update([-1] * 6)[0] == pytest.approx(wanted[0], abs=2e-3)
    rows = distest_cli.evaluate(model, fusion=rule, failure_prob=0.2).set_index("method")
    assert rows.mse[rule] == pytest.approx(squares.sum(), rel=3e-3)
    assert abs(rows.mse.simulated - rows.mse[rule]) < 4 * rows.stderr.simulated
    assert rows.mse[rule] > rows.mse.posterior and not set(RULES) - {rule} & set(rows.index)


@pytest.mark.parametrize("seed", range(3))
def test_states_that_sensors_share_are_summed_out(seed):
    rng, nodes = np.random.default_rng(seed), np.linspace(-1, 1, 70)
    weights, probs = rng.random((3, 70)), rng.dirichlet([1, 1, 1], (2, 3, 70))
    weights *= (2 - nodes) / weights.sum(0)  # the states are ragged, and the prior of θ is not
    counts = rng.integers(0, 4, (50, 2, 3))
    joint = (np.exp(np.einsum("cgl,gsnl->csn", counts, np.log(probs))) * weights).sum(1)
    parts = np.tile(nodes, 3), weights.ravel(), probs.reshape(2, -1, 3)
    rule = PosteriorFusion(MessageLaw(*map(torch.tensor, parts)), torch.zeros(210).double())
    ml, mode, median = (EstimatorFusion(rule, x)(torch.tensor(counts)).numpy() for x in RULES)
    assert ml == pytest.approx(nodes[(joint / weights.sum(0)).argmax(1)])
    assert mode == pytest.approx(nodes[joint.argmax(1)])
    below = joint.cumsum(1) / joint.sum(1, keepdims=True)
    assert median == pytest.approx(nodes[(below < 0.5).sum(1)], abs=2 / 69)


@pytest.mark.parametrize("seed", range(2))
def test_a_flat_prior_that_is_known_from_samples_gives_the_mode_no_false_gain(seed):
    model = distest_cli.fit(k=20, snr_db=6, steps=20, restarts=1, seed=seed)
    keys = {"eval": {"sensors": [20], "trials": 0}}
    ml, mode = (
        distest_cli.evaluate(model, fusion=x, **keys).set_index("method").mse[x] for x in RULES[:2]
    )
    assert mode == pytest.approx(ml, rel=0.04)


@pytest.mark.parametrize(("snr", "sensors"), [(0, 250), (4, 250), (-4, 10), (None, 50)])
def test_sine_ml_is_the_arcsine_of_the_mean_with_the_noise_undone(snr, sensors):
    fading = 1 if snr is None else np.exp(-(np.pi**2) / 8 / 3 / 10 ** (snr / 10))
    ones = np.arange(sensors + 1)[:, None]
    estimates = 2 / np.pi * np.arcsin(((2 * ones / sensors - 1) / fading).clip(-1, 1))
    chances = stats.binom.pmf(ones, sensors, (1 + fading * np.sin(np.pi * GRID / 2)) / 2)
    s = resolve({"snr_db": snr, "eval.sensors": [sensors]})
    mse = metrics_table(None, s, CPU, ["sqmlf", "sine_ml", "sine"]).set_index("method").mse
    assert mse.sine_ml == pytest.approx((chances * (estimates - GRID) ** 2).sum(0).mean(), rel=2e-3)
    assert mse.sine < mse.sine_ml
    assert snr is not None or mse.sine_ml == pytest.approx(mse.sqmlf, rel=2e-3)


@pytest.mark.parametrize("snr", [0, 4])
def test_the_manuals_figures_for_a_sine_that_is_held_at_its_ends(snr):
    x = np.linspace(-1, 1, 401)
    ones = (1 + np.sin(np.pi * x / 2)) / 2
    held = pd.DataFrame({"group": 0, "x": x, "p0": 1 - ones, "p1": ones})
    keys = {"knowledge": "model", "fusion": "ml", "eval": {"sensors": [250], "trials": 0}}
    mse = distest_cli.fit(quantizer=held, snr_db=snr, **keys).metrics.set_index("method").mse
    page = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")
    [row] = [line for line in page.splitlines() if line.startswith(f"| {snr} dB |")]
    shown = [float(cell) for cell in row.split("|")[2:6]]
    assert shown == pytest.approx(mse[["sqmlf", "sine_ml", "ml", "threshold"]].tolist(), rel=0.003)


@pytest.mark.parametrize("rule", RULES)
def test_feedback_applies_a_rule_to_the_posterior_of_all_its_rounds(rule):
    design = distest_cli.load_run(FIXTURES / "format2" / "feedback").design
    rng, centre, law = np.random.default_rng(0), design.centre(), design.posterior.law
    sensors = sum(part.stop - part.start for part in centre.rounds(12))
    readings = rng.uniform(-1, 1, (40, 1)) + rng.normal(0, 0.2, (40, sensors))
    messages = design.encode(design.scale.to_user(readings), rng.random(readings.shape))
    nodes, probs, prior = (x.numpy() for x in (law.nodes, law.probs, law.weights))
    state, likelihoods = centre.start(40, None), np.ones((40, len(nodes)))
    for part in centre.rounds(sensors):
        groups = centre.groups(state, part.stop - part.start)
        for place, sent in enumerate(messages[:, part].T):
            likelihoods *= probs[groups[:, place % groups.shape[1]], :, sent]
        state = centre.update(state, messages[:, part])
    found = design.unit_estimate(messages, rule)[0]
    places, posterior = abs(nodes - found[:, None]).argmin(1), likelihoods * prior
    if rule == "median":
        below = posterior.cumsum(1) / posterior.sum(1, keepdims=True)
        assert abs(places - (below < 0.5).sum(1)).max() <= 1
    else:
        scores = likelihoods if rule == "ml" else posterior
        assert scores[np.arange(40), places] == pytest.approx(scores.max(1), rel=1e-3)


def test_a_filter_applies_a_rule_to_the_posterior_of_the_forward_algorithm():
    keys = {"k": 3, "snr_db": 5, "prior": {"kind": "gaussian", "correlation": 0.9}, "samples": 2000}
    model = distest_cli.fit(quantizer=thresholds(CUTS), memory="fusion", knowledge="model", **keys)
    design, readings = model.design, readings_for(model, 60)
    messages, law = design.encode(readings, readings), design.posterior.law
    nodes, probs, prior = (x.numpy() for x in (law.nodes, law.probs, law.weights))
    posteriors, belief = [], prior / prior.sum()
    for row in messages:
        belief = belief * np.prod([probs[g, :, u] for g, u in enumerate(row) if u >= 0], 0)
        posteriors.append(belief / belief.sum())
        belief = posteriors[-1] @ design.motion.matrix
    posteriors, step = np.array(posteriors), 1.01 * np.diff(nodes).max()
    wanted = [
        (posteriors / prior).argmax(1),
        posteriors.argmax(1),
        (posteriors.cumsum(1) < 0.5).sum(1),
    ]
    for rule, places in zip(RULES, wanted, strict=True):
        assert design.estimate(messages, rule)[0] == pytest.approx(nodes[places], abs=step)


STORED = ["format3/zoom", "format2/feedback", "format3/turns", "format3/cells"]


@pytest.mark.slow
@pytest.mark.parametrize("name", quick_first(1, STORED))
@pytest.mark.filterwarnings("ignore::distest_cli.DistestWarning")
def test_evaluate_adds_the_rules_row_for_every_design_with_a_posterior(name):
    run = distest_cli.load_run(FIXTURES / name)
    keys = {"eval": {"trials": 1000, "sensors": [run.settings.k_f]}}
    for rule in RULES[: 2 if run.design.scale.periods.any() else 3]:
        rows = distest_cli.evaluate(run, fusion=rule, **keys)
        mse = rows[rows.sensors == run.settings.k_f].set_index("method").mse
        assert 0.8 < mse[rule] / mse.posterior < (1.5 if rule == "median" else 30)
        assert mse[rule] != mse.posterior


def test_a_rule_is_refused_where_there_is_no_posterior(distest):
    for name in ("format3/coded", "format1/measured"):
        distest(f"evaluate run={FIXTURES / name} fusion=map").refused(
            "fusion=map needs a posterior"
        )
    with pytest.raises(InputError, match="needs a posterior"):
        distest_cli.load_run(FIXTURES / "format3/coded").fusion_centre("ml")
    with pytest.raises(InputError, match="an angle has no median"):
        distest_cli.load_run(FIXTURES / "format3/angle").fusion_centre("median")
    distest("train +scenario=track4 fusion=ml").refused("give it to evaluate or estimate")
    distest(f"evaluate run={FIXTURES / 'format4/own'} fusion=ml").refused("its own rule")


@pytest.mark.parametrize("rule", ["network", "median"])
def test_a_table_is_scored_with_the_rule_that_its_row_names(small_run, rule):
    rng = np.random.default_rng(0)
    theta = rng.uniform(-1, 1, 300)
    table = pd.DataFrame(theta[:, None] + rng.normal(0, 0.23, (300, 20))).add_prefix("s")
    data = {"path": table.assign(truth=theta), "truth": "truth"}
    mse = distest_cli.evaluate(small_run, data=data, fusion=rule).set_index("method").mse
    assert mse[rule] != mse.posterior and mse[rule] == pytest.approx(mse.posterior, rel=0.1)

"""errors.csv: the MSE and the bias of an estimate of one number, at each of its true values."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import torch

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.errors import InputError
from distest_cli.base.resolve import USUAL_READINGS
from distest_cli.base.seeds import stream
from distest_cli.base.settings import ESTIMATORS, FusionName, Settings
from distest_cli.evaluation.mse import MOST_LISTED
from distest_cli.evaluation.simulation import LEAST_TRIALS, run_series, trial_errors
from distest_cli.models.design import CountModel, Design, by_method
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.sources.lattice import centres
from distest_cli.sources.world import World
from distest_cli.theory.counts import Fleet, listed_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import conditional_means, weighted_sums
from distest_cli.theory.sampling import draw_counts

COMPUTED = np.linspace(-1, 1, 257)  # the true values of a table that is summed over all counts
SAMPLED = np.linspace(-1, 1, 33)  # and of one that is sampled
BINS = 32  # of the range, where the true values are not ours to choose
SHARE = 8  # a sampled value has an eighth of eval.trials: by default, a standard error of 4%
MOST_STEPS = 4000  # of each path, for a standard error of about 5% in a bin
LARGEST_STEP = 0.1  # in a message's probability between nodes; a law with more has no slope there
LEAST_INFORMATION = 1e-6  # below which the law is flat, and its slope is rounding
COLUMNS = ["theta_1", "mse", "bias", "crlb", "stderr", "trials"]


def _tabulated(
    theta: np.ndarray, places: np.ndarray, errors: np.ndarray, blocks: np.ndarray | None = None
) -> pd.DataFrame:
    """Return a row for each θ, from errors at those ``places``. Only ``blocks`` are independent."""
    rows = pd.DataFrame({"mse": errors**2, "bias": errors})
    table = rows.groupby(places).mean().reindex(range(len(theta)))
    excess = rows.mse - table.mse.to_numpy()[places]
    sums = excess.groupby([places, np.arange(len(errors)) if blocks is None else blocks]).sum()
    trials, independent = np.bincount(places, minlength=len(theta)), sums.groupby(level=0)
    stderr = independent.std() * independent.size() ** 0.5
    stderr = stderr.reindex(table.index) / trials
    return table.assign(theta_1=theta, stderr=stderr, trials=trials)


def _in_bins(theta: np.ndarray, errors: np.ndarray, blocks: np.ndarray | None) -> pd.DataFrame:
    places = ((theta + 1) / 2 * BINS).astype(int).clip(0, BINS - 1)
    return _tabulated(centres(BINS), places, errors, blocks)


def _trials_each(s: Settings, values: int, sensors: int) -> int:
    """Return the trials at each value, of so many sensors whose readings must be drawn."""
    most = (s.eval.most_readings or np.inf) if s.eval.trials else USUAL_READINGS
    return max(2, int(min(max(s.eval.trials, LEAST_TRIALS) / SHARE, most / values / sensors)))


def _nearest(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the places among rising ``values`` that are nearest to the points."""
    return np.unique(np.interp(points, values, np.arange(len(values))).round().astype(int))


def cramer_rao(law: MessageLaw, fleet: Fleet, theta: np.ndarray) -> np.ndarray:
    """Return 1 / J(θ), where J sums γ′² / γ over the messages and the sensors that report.

    It is NaN where the law is flat, and throughout if it jumps or if the sensors share an unknown
    or a slot.

    >>> nodes = torch.linspace(-0.5, 0.5, 101).double()
    >>> law = MessageLaw(nodes, nodes * 0, torch.stack([0.5 - nodes, 0.5 + nodes], 1)[None])
    >>> cramer_rao(law, Fleet(25), np.zeros(1)).round(4).tolist()  # p (1 − p) / K
    [0.01]
    """
    nodes, probs = array(law.nodes), array(law.probs)
    shared = (np.diff(nodes) <= 0).any() or fleet.link.channel.delivers == "sum"
    if shared or abs(np.diff(probs, axis=1)).max() > LARGEST_STEP:
        return np.full(len(theta), np.nan)
    each = 4 * np.square(np.gradient(np.sqrt(probs), nodes, axis=1)).sum(2)
    information = np.interp(theta, nodes, (1 - fleet.failure_prob) * (fleet.sizes @ each))
    return 1 / np.where(information > LEAST_INFORMATION, information, np.nan)


@torch.no_grad()
def _from_counts(
    model: CountModel, fleet: Fleet, s: Settings, points: np.ndarray | None
) -> pd.DataFrame:
    """Return the errors at the nearest nodes, over all the counts or else over a sample of them."""
    law, [rule] = model.law, model.rules.values()
    rule = rule or PosteriorFusion(law, 0 * law.nodes, link=fleet.link)
    # A value recurs once for each state of what the sensors share.
    theta, places = np.unique(array(law.nodes), return_inverse=True)
    weights = array(law.weights).clip(1e-300)
    shares = weights / np.bincount(places, weights)[places]
    if outcomes := listed_outcomes(fleet, law.probs, MOST_LISTED, model.independent):
        chances = weighted_sums(outcomes, law, torch.ones_like(law.weights)[None])[:, 0]
        outcomes = outcomes[(chances > 1e-17).nonzero()[:, 0]]
        estimates = rule(outcomes.counts)
        sums = conditional_means(outcomes, law, torch.stack([estimates, estimates**2], 1))
        mean, square = (np.bincount(places, shares * column) for column in array(sums).T)
        mse = (square - 2 * theta * mean + theta**2).clip(0)
        table = pd.DataFrame({"theta_1": theta, "mse": mse, "bias": mean - theta, "stderr": 0.0})
        if points is not None:
            return table.iloc[_nearest(theta, points)]
        return table.iloc[np.union1d(_nearest(theta, COMPUTED), mse.argmax())]
    chosen, errors = _nearest(theta, SAMPLED if points is None else points), []
    trials, rng, probs = _trials_each(s, 1, 1), stream(s.seed, "map"), array(law.probs)
    for place in chosen:
        nodes = rng.choice(own := np.flatnonzero(places == place), trials, p=shares[own])
        counts = draw_counts(probs[:, nodes].swapaxes(0, 1), fleet, rng)
        errors.append(array(rule(tensor_like(counts, law.probs))) - theta[place])
    return _tabulated(theta[chosen], np.arange(len(chosen)).repeat(trials), np.concatenate(errors))


def _from_trials(
    design: Design, world: World, s: Settings, sensors: int, points: np.ndarray | None
) -> pd.DataFrame:
    """Return the errors of real bits: at set values or, for a sensor function, in equal bins."""
    rng = stream(s.seed, "map")

    def errors(theta: np.ndarray) -> np.ndarray:
        parts = trial_errors(design, world, theta, [sensors], s.fusion, rng)
        return np.concatenate([part.ravel() for part in parts])

    if world.sampled:
        theta = world.prior.sample(max(s.eval.trials, LEAST_TRIALS), rng)
        return _in_bins(theta, errors(theta), None)
    points = SAMPLED if points is None else np.unique(points)
    # In no order, so that a design which remembers learns nothing from the trial before.
    places = rng.permutation(len(points) * _trials_each(s, len(points), sensors)) % len(points)
    return _tabulated(points, places, errors(points[places]))


def _from_paths(design: Design, world: World, s: Settings) -> pd.DataFrame:
    """Return the steady-state errors of a design with memory, in equal bins."""
    from distest_cli.evaluation.tracking import tested_paths

    rng, scale, parts = stream(s.seed, "map"), world.prior.scale, []
    for path in tested_paths(s, world, MOST_STEPS):
        estimates = run_series(design, path, rng, world.link)[0]
        rows = path.rows
        parts.append(
            [scale.to_unit(rows.truth), (estimates - rows.truth) / scale.half, rows.blocks]
        )
    return _in_bins(*np.concatenate(parts, 1))


def errors_by_value(
    design: Design | CountModel,
    world: World,
    s: Settings,
    sensors: int,
    method: str,
    values: np.ndarray | None = None,
) -> pd.DataFrame:
    """Return the rows of errors.csv for one ``method``, in the user's units.

    ``values`` are the true values that are wanted; a row lies at or near each, unless rows are
    bins. A sensor function's law is itself a sample, so its errors come from fresh readings.
    """
    if isinstance(design, Design) and method in ESTIMATORS:
        design.check_fusion(method)
    scale = world.prior.scale
    points = None if values is None else scale.to_unit(values)
    rule = s.fusion if method == "simulated" else method
    model = design.count_model(world, sensors, rule) if isinstance(design, Design) else design
    fleet = Fleet(sensors, model.law.groups if model else 1, world.link)
    if model and model.rules and not (world.sampled or method == "simulated"):
        table = _from_counts(model, fleet, s, points)
    else:
        assert isinstance(design, Design)
        if rule not in (s.method, "posterior", *design.rules):
            raise InputError(f"method {method} has no error at each true value for this design")
        s = s if rule == s.method else replace(s, fusion=cast(FusionName, rule))
        if s.remembers and design.remembers:
            table = _from_paths(by_method(design, s)[s.method], world, s)
        else:
            table = _from_trials(design, world, s, sensors, points)
    theta = table.theta_1.to_numpy()
    if model and not np.isnan(bound := cramer_rao(model.law, fleet, theta)).all():
        table = table.assign(crlb=bound)
    table = table.assign(theta_1=scale.to_user(theta), bias=scale.half * table.bias)
    table = table.assign(
        **{x: scale.half**2 * table[x] for x in ("mse", "crlb", "stderr") if x in table}
    )
    return table[[name for name in COLUMNS if name in table]].reset_index(drop=True)

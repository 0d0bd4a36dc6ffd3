"""The numbers that one request of an experiment asks of a design."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from distest_cli.base.devices import CPU, array
from distest_cli.base.errors import InputError
from distest_cli.base.settings import Settings
from distest_cli.evaluation.by_value import errors_by_value
from distest_cli.evaluation.metrics import fixed_baselines, metrics_table
from distest_cli.evaluation.sampled_baselines import best_threshold
from distest_cli.evaluation.simulation import quoted_method
from distest_cli.figures.experiment import Request
from distest_cli.models.baselines import response_of
from distest_cli.models.design import CountModel, Design
from distest_cli.problems import problem_class
from distest_cli.problems.simulated import SimulatedProblem
from distest_cli.search.task import TrainingResult
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.space import Space
from distest_cli.sources.world import World

CURVE_POINTS, TRUE_VALUES = 201, 65
SHOWN_GAP = 1e-5  # on each side of an edge: upright to the eye, and apart in a table's 7 digits
Columns = dict[str, list[Any]]


def world_of(s: Settings, inputs: Inputs, last: dict[str, Any]) -> World:
    """Return the world to score in. Requests in a row mostly share the ``last`` samples."""
    name = repr(
        [
            inputs.function and inputs.function.mark,
            s.sensor,
            s.prior,
            s.samples,
            s.readings_per_sample,
            s.seed,
        ]
    )
    problem = problem_class(s)(s, inputs, kept=last.get(name))
    assert isinstance(problem, SimulatedProblem)
    last.clear()
    last[name] = problem.table
    return problem.world


def _shown(request: Request, design: Design | None, world: Any) -> tuple[Any, Space, float]:
    """Return the response to draw, and the x axis as a scale with the end of its unit range."""
    s, of_readings = request.test, request.quantity == "controller"
    own = design and design.opening
    if design and not own:
        if not (found := design.probed(world)):
            raise InputError(f"a design with memory or rounds has no y={request.quantity}")
        own = found.quantizer
    if not world.sampled:
        response = own or response_of(request.method, world, s.bits)
        end = 1 + min(2 * world.noise.sigma, 1) * of_readings
        return response, world.prior.scale, end
    if not design and request.method != "threshold":
        raise InputError(f"method {request.method} does not apply to a sensor function")
    quantizer = own or best_threshold(world, s.k_f, s.seed, CPU)
    prior = s.prior.marginals[0]
    ends = world.table.span() if of_readings else (prior.low, prior.high)
    return quantizer, Space.spanning(*ends), 1


def _curve(request: Request, design: Design | None, world: Any) -> Columns:
    """Return G(x) or γ(θ). Their labels being arbitrary, messages are put in rising order."""
    s = request.test
    if request.quantity == "law" and (s.noise.correlation or s.sensor.shared):
        raise InputError("y=law needs sensors that share no error; use y=controller")
    response, scale, end = _shown(request, design, world)
    law = replace(world, link=world.link.before_channel).law(response, world.side, CPU)
    nodes = array(law.nodes).reshape(len(law.nodes), -1)[:, 0]
    weights, true_probs = array(law.weights), array(law.probs)
    unit = np.linspace(-end, end, CURVE_POINTS + 200 * (design is not None and not design.rules))
    if design and response.edges and request.quantity == "controller":
        edges = scale.to_unit(np.concatenate([e.positions for e in response.edges]))
        unit = np.unique(
            np.r_[-end, end, edges - SHOWN_GAP, edges + SHOWN_GAP].clip(-end, end).round(6)
        )
    x = scale.to_user(unit)
    probs = np.resize(response(x), (law.groups, len(x), law.num_messages))
    if request.quantity == "law":
        probs = np.apply_along_axis(lambda column: np.interp(unit, nodes, column), 1, true_probs)
    rows = []
    for group, (shown, truth) in enumerate(zip(probs, true_probs, strict=True)):
        order = np.argsort((weights * nodes) @ truth / (weights @ truth + 1e-300))
        if request.test.scheme == "parallel" and law.num_messages > 2:
            order = np.arange(law.num_messages)  # here a message's number is its bits
        for message in range(law.num_messages == 2, law.num_messages):
            ys = shown[:, order[message]].round(6)
            rows += [(group, message, *pair) for pair in zip(x.tolist(), ys.tolist(), strict=True)]
    return dict(
        zip(("group", "message", "x", "y"), map(list, zip(*rows, strict=True)), strict=True)
    )


def _by_value(
    request: Request, design: Design | None, world: World, device: torch.device
) -> Columns:
    """Return the MSE at each true value. Where it is known only in bins, it is interpolated."""
    s, method = request.test, request.method
    [sensors], [prior] = s.eval_sensors, s.prior.marginals
    method = s.method if method == "design" else method
    scored: Design | CountModel | None = design
    if not design and isinstance(world, AdditiveWorld) and not s.remembers:
        scored = next(fixed_baselines(s, world, [method], sensors, device))
    if not scored:
        raise InputError(f"method {method} has x=theta only in additive noise, without memory")
    x = np.unique(request.values or np.linspace(prior.low, prior.high, TRUE_VALUES))
    table = errors_by_value(scored, world, s, sensors, method, x).dropna(subset=["mse", "stderr"])
    y, stderr = (np.interp(x, table.theta_1, table[name]).tolist() for name in ("mse", "stderr"))
    return {"x": x.tolist(), "y": y, "stderr": stderr}


def answer(
    request: Request, trained: TrainingResult | None, world: World, device: torch.device
) -> Columns:
    design, beside = (trained.design, trained.baselines) if trained else (None, None)
    design = design and design.over(request.test.expected_link)
    if request.quantity == "mse":
        s = request.test
        methods = [method := s.method if request.method == "design" else request.method]
        if method == s.method and s.design.is_users:  # which must not pass it
            methods.append("floor")
        elif method == s.method and s.sensor.is_users:  # whose table may not describe it
            methods.append("simulated")
        rows = metrics_table(design, s, device, methods, world, beside=beside).set_index("method")
        if method not in rows.index:
            raise InputError(f"method {request.method} does not apply under these conditions")
        row = rows.loc[quoted_method(rows, s) if method == s.method else method]
        return {"y": [float(row.mse)], "stderr": [float(row.stderr)]}
    if request.quantity == "errors":
        return _by_value(request, design, world, device)
    if trained and request.quantity.endswith("_loss"):
        stage = request.quantity.removesuffix("_loss") or next(iter(trained.losses), "")
        if not (losses := trained.losses.get(stage)):
            known = ", ".join(trained.losses) or "none; a class records them with task.log"
            raise InputError(f'the design has no losses of the stage "{stage}"; it has {known}')
        values = [loss * trained.design.scale.half**2 for loss in losses]
        return {"x": list(range(1, len(values) + 1)), "y": values}
    return _curve(request, design, world)

"""The numbers that one request of an experiment asks of a design."""

from typing import Any

import numpy as np
import torch

from distest_cli.base.devices import CPU, array
from distest_cli.base.errors import InputError
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.figures.experiment import Request
from distest_cli.models import baselines
from distest_cli.models.design import Design
from distest_cli.sources.world import FINE_NODES, World
from distest_cli.training.optimisers import Losses

CURVE_POINTS = 201
SHOWN_GAP = 1e-5  # on each side of an edge: upright to the eye, and apart in a table's 7 digits
Columns = dict[str, list[Any]]


def _curve(request: Request, design: Design | None) -> Columns:
    """Return G(x) or γ(θ). Their labels being arbitrary, messages are put in rising order."""
    world = World.of(request.test.tested)
    fixed = baselines.threshold if request.method == "threshold" else baselines.sine
    response = design.quantizer if design else fixed(world.prior)
    law = world.law(response, FINE_NODES, CPU)
    nodes, weights, true_probs = array(law.nodes), array(law.weights), array(law.probs)
    end = 1 + (min(2 * world.noise.sigma, 1) if request.quantity == "controller" else 0)
    unit = np.linspace(-end, end, CURVE_POINTS + 200 * (design is not None and not design.network))
    if design and design.quantizer.edges and request.quantity == "controller":
        edges = world.prior.scale.to_unit(
            np.concatenate([e.positions for e in design.quantizer.edges])
        )
        unit = np.unique(
            np.r_[-end, end, edges - SHOWN_GAP, edges + SHOWN_GAP].clip(-end, end).round(6)
        )
    x = world.prior.scale.to_user(unit)
    probs = response(x)
    if request.quantity == "law":
        probs = np.apply_along_axis(lambda column: np.interp(unit, nodes, column), 1, true_probs)
    rows = []
    for group, (shown, truth) in enumerate(zip(probs, true_probs, strict=True)):
        order = np.argsort((weights * nodes) @ truth / (weights @ truth + 1e-300))
        if request.test.scheme == "parallel" and law.levels > 2:
            order = np.arange(law.levels)  # here a message's number is its bits
        for message in range(law.levels == 2, law.levels):
            ys = shown[:, order[message]].round(6)
            rows += [(group, message, *pair) for pair in zip(x.tolist(), ys.tolist(), strict=True)]
    return dict(
        zip(("group", "message", "x", "y"), map(list, zip(*rows, strict=True)), strict=True)
    )


def answer(
    request: Request, design: Design | None, losses: Losses, device: torch.device
) -> Columns:
    if request.quantity == "mse":
        table = metrics_table(design, request.test, device, [request.method])
        if table.empty:
            raise InputError(f"method {request.method} does not apply under these conditions")
        return {"y": table.mse.tolist(), "stderr": table.stderr.tolist()}
    if design and request.quantity.endswith("_loss"):
        values = [
            loss * design.scale.half**2 for loss in losses[request.quantity.removesuffix("_loss")]
        ]
        return {"x": list(range(1, len(values) + 1)), "y": values}
    return _curve(request, design)

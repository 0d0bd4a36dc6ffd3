"""Two ways to minimise the log of a loss over one tensor of weights."""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import OptimizeResult, minimize
from torch import Tensor

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.errors import DistestError
from distest_cli.base.progress import bar, track
from distest_cli.training.checkpoint import State

Loss = Callable[[Tensor], Tensor]
Losses = dict[str, list[float]]  # by stage, on the unit scale
LEAST_LOSS = 1e-12


def finite(loss: Tensor, stage: str) -> float:
    value = loss.item()
    if not math.isfinite(value):
        raise DistestError(f"the {stage} loss became {value}; try a lower learning_rate or a seed")
    return value


def lbfgs(loss: Loss, start: Tensor, steps: int, stage: str, watch: Loss | None = None) -> State:
    """Minimise an exact loss for at most ``steps`` steps; return weights and each step's loss.

    If given, ``watch`` is recorded in place of the loss.
    """

    def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights = tensor_like(point, start).view_as(start).requires_grad_()
        value = loss(weights).clamp_min(LEAST_LOSS).log()
        return finite(value, stage), array(torch.autograd.grad(value, weights)[0]).ravel()

    def record(intermediate_result: OptimizeResult) -> None:
        weights = tensor_like(intermediate_result.x, start).view_as(start)
        losses.append(float(watch(weights)) if watch else math.exp(intermediate_result.fun))
        progress.update()

    losses, point = [finite((watch or loss)(start), stage)], array(start).ravel()
    with bar(stage, steps) as progress:
        # A line search can stall on a ReLU's corner; forgetting the curvature usually frees it.
        for _ in range(4):
            if len(losses) > steps:
                break
            options = {"maxiter": steps + 1 - len(losses), "maxcor": 20, "ftol": 1e-10, "gtol": 0}
            point = minimize(
                value_and_gradient,
                point,
                jac=True,
                method="L-BFGS-B",
                callback=record,
                options=options,
            ).x
    return {
        "weights": tensor_like(point, start).view_as(start),
        "losses": tensor_like(losses, start),
    }


def adam(loss: Loss, start: Tensor, steps: int, stage: str, rate: float) -> State:
    """Minimise a loss that may be sampled, with a rate that falls from ``rate`` to nothing."""
    weights = start.clone().requires_grad_()
    optimiser, losses = (
        torch.optim.Adam([weights], rate, betas=(0.9, 0.99), eps=1e-4, fused=True),
        [],
    )
    for step in track(range(steps), stage):
        optimiser.param_groups[0]["lr"] = rate * min(1, 1.5 * (1 - step / steps))
        optimiser.zero_grad()
        value = loss(weights).clamp_min(LEAST_LOSS)
        losses.append(finite(value, stage))
        value.log().backward()
        optimiser.step()
    return {"weights": weights.detach(), "losses": tensor_like(losses, start)}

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
MOMENTUM, MEMORY = 0.9, 0.99  # Adam's betas; a short memory suits runs of a few hundred steps
LEAST_SLOPE = 1e-4  # of the log loss; weights that matter less than this barely move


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


def adam(loss: Loss, start: Tensor, steps: int, stage: str, rate: float | Tensor) -> State:
    """Minimise a loss that may be sampled, with a rate that falls from ``rate`` to nothing.

    The loss may be a vector, one for each of a batch of separate problems. The update is written
    out because torch.optim takes longer to import than most searches take to run.
    """
    weights, losses = start.clone().requires_grad_(), []
    mean, square = torch.zeros_like(start), torch.zeros_like(start)
    for step in track(range(steps), stage):
        value = loss(weights).clamp_min(LEAST_LOSS)
        [gradient] = torch.autograd.grad(value.log().sum(), weights)
        losses.append(value.detach())
        mean.lerp_(gradient, 1 - MOMENTUM)
        square.lerp_(gradient.square(), 1 - MEMORY)
        size = (square / (1 - MEMORY ** (step + 1))).sqrt_().add_(LEAST_SLOPE)
        share = min(1, 1.5 * (1 - step / steps)) / (1 - MOMENTUM ** (step + 1))
        weights.data.addcdiv_(mean * rate, size, value=-share)
    history = torch.stack(losses) if losses else start.new_empty(0)
    finite(history.sum(), stage)
    return {"weights": weights.detach(), "losses": history}

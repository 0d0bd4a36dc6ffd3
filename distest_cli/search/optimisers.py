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
from distest_cli.search.checkpoint import State

Loss = Callable[[Tensor], Tensor]
Losses = dict[str, list[float]]  # by stage, on the unit scale
# The one stage in the history of a design that took no steps.
UNSEARCHED, GIVEN = "validation", "given"
LEAST_LOSS = 1e-12
PATIENCE, LEAST_GAIN = 25, 2e-4  # steps, and the fall in log loss over them that ends L-BFGS
MOMENTUM = 0.9  # Adam's first beta
SHORT_MEMORY = 0.99  # its second, for runs of a few hundred steps
LEAST_SLOPE = 1e-4  # of the log loss; weights that matter less than this barely move


def finite(loss: Tensor | float, stage: str) -> float:
    value = loss.item() if isinstance(loss, Tensor) else float(loss)
    if not math.isfinite(value):
        raise DistestError(f"the {stage} loss became {value}; try a lower learning_rate or a seed")
    return value


def lbfgs(loss: Loss, start: Tensor, steps: int, stage: str, watch: Loss | None = None) -> State:
    """Minimise an exact loss for at most ``steps`` steps; return weights and each step's loss.

    If given, ``watch`` is recorded in place of the loss.
    """

    def shaped(point: np.ndarray) -> Tensor:
        return tensor_like(point, start).view_as(start)

    def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights = shaped(point).requires_grad_()
        value = loss(weights).clamp_min(LEAST_LOSS).log()
        both = array(torch.cat([value[None], torch.autograd.grad(value, weights)[0].flatten()]))
        return finite(both[0], stage), both[1:]

    def record(intermediate_result: OptimizeResult) -> None:
        point, value = intermediate_result.x, intermediate_result.fun
        losses.append(float(watch(shaped(point))) if watch else math.exp(value))
        progress.update()
        descent.append(value)
        if settled():
            raise StopIteration

    def settled() -> bool:
        return len(descent) > PATIENCE and descent[-1 - PATIENCE] - descent[-1] < LEAST_GAIN

    losses, point = [finite((watch or loss)(start), stage)], array(start).ravel()
    descent: list[float] = []
    with bar(stage, steps) as progress:
        # A line search can stall on a ReLU's corner; forgetting the curvature usually frees it.
        for _ in range(4):
            if len(losses) > steps or settled():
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
    return {"weights": shaped(point), "losses": tensor_like(losses, start)}


class Adam:
    """Adam's update, in place. torch.optim takes longer to import than most searches take."""

    def __init__(self, weights: Tensor, memory: float = 0.999, least_slope: float = 1e-8) -> None:
        self.weights, self._memory, self._least_slope = weights, memory, least_slope
        self.mean, self.square = torch.zeros_like(weights), torch.zeros_like(weights)
        self.steps = 0

    def step(self, loss: Tensor, rate: float | Tensor) -> None:
        [gradient] = torch.autograd.grad(loss, self.weights)
        self.steps += 1
        self.mean.lerp_(gradient, 1 - MOMENTUM)
        self.square.lerp_(gradient * gradient, 1 - self._memory)
        settled = math.sqrt(1 - self._memory**self.steps)
        change = self.mean / self.square.sqrt().add_(self._least_slope * settled)
        self.weights.data.sub_(change.mul_(rate * settled / (1 - MOMENTUM**self.steps)))


def adam(
    loss: Loss, start: Tensor, steps: int, stage: str, rate: float | Tensor, grid: float = 0.0
) -> State:
    """Minimise a loss that may be sampled, with a rate that falls from ``rate`` to nothing.

    The loss may be a vector, one for each of a batch of separate problems. Adam magnifies rounding
    errors until it ends at another optimum. If each step is rounded to a ``grid`` that is far
    coarser than those errors, it takes the same steps on every processor.
    """
    optimiser, losses = Adam(start.clone().requires_grad_(), SHORT_MEMORY, LEAST_SLOPE), []
    for step in track(range(steps), stage):
        value = loss(optimiser.weights).clamp_min(LEAST_LOSS)
        losses.append(value.detach())
        optimiser.step(value.log().sum(), rate * min(1, 1.5 * (1 - step / steps)))
        if grid:
            optimiser.weights.data.div_(grid).round_().mul_(grid)
    history = torch.stack(losses) if losses else start.new_empty(0)
    finite(history.sum(), stage)
    return {"weights": optimiser.weights.detach(), "losses": history}

"""Minimise the log of a loss by L-BFGS or Adam."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import torch
from scipy.optimize import OptimizeResult, minimize
from torch import Tensor
from torch.nn.utils import vector_to_parameters

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.errors import DistestError
from distest_cli.base.progress import bar, track
from distest_cli.search.checkpoint import State

Loss = Callable[[Tensor], Tensor]
Closure = Callable[[], Tensor]  # a loss at the parameters' present values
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


def _gradient(loss: Tensor, parameters: list[Tensor]) -> Tensor:
    return torch.cat([part.flatten() for part in torch.autograd.grad(loss, parameters)])


def _joined(parameters: list[Tensor]) -> Tensor:
    """Return one vector of all the parameters, which from now on are views of it."""
    weights = torch.cat([parameter.detach().flatten() for parameter in parameters])
    vector_to_parameters(weights, parameters)
    return weights


def lbfgs(
    loss: Closure,
    parameters: Iterable[Tensor],
    steps: int,
    stage: str,
    watch: Closure | None = None,
) -> Tensor:
    """Minimise an exact loss for at most ``steps`` steps; return it before and after each.

    If given, ``watch`` is recorded in place of the loss.
    """
    weights = _joined(parameters := list(parameters))

    def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        weights.copy_(torch.from_numpy(point))
        value = loss().clamp_min(LEAST_LOSS).log()
        return finite(value, stage), array(_gradient(value, parameters))

    def record(intermediate_result: OptimizeResult) -> None:
        losses.append(watch().item() if watch else math.exp(intermediate_result.fun))
        progress.update()
        descent.append(intermediate_result.fun)
        if settled():
            raise StopIteration

    def settled() -> bool:
        return len(descent) > PATIENCE and descent[-1 - PATIENCE] - descent[-1] < LEAST_GAIN

    losses, point = [finite((watch or loss)(), stage)], array(weights).copy()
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
    weights.copy_(torch.from_numpy(point))
    return tensor_like(losses, weights)


class Adam:
    """Adam's update, in place. torch.optim takes longer to import than most searches take."""

    def __init__(
        self, parameters: Iterable[Tensor], memory: float = 0.999, least_slope: float = 1e-8
    ) -> None:
        self._parameters, self._memory, self._least_slope = list(parameters), memory, least_slope
        self.weights, self.steps = _joined(self._parameters), 0
        self.mean, self.square = torch.zeros_like(self.weights), torch.zeros_like(self.weights)

    def state(self) -> State:
        steps = torch.tensor([self.steps], device=self.weights.device)
        return {"weights": self.weights, "mean": self.mean, "square": self.square, "steps": steps}

    def restore(self, state: State) -> None:
        self.weights.copy_(state["weights"])
        self.mean, self.square, self.steps = state["mean"], state["square"], int(state["steps"])

    def step(self, loss: Tensor, rate: float | Tensor) -> None:
        gradient = _gradient(loss, self._parameters)
        self.steps += 1
        self.mean.lerp_(gradient, 1 - MOMENTUM)
        self.square.lerp_(gradient * gradient, 1 - self._memory)
        settled = math.sqrt(1 - self._memory**self.steps)
        change = self.mean / self.square.sqrt().add_(self._least_slope * settled)
        self.weights.sub_(change.mul_(rate * settled / (1 - MOMENTUM**self.steps)))


def adam(
    loss: Closure,
    parameters: Iterable[Tensor],
    steps: int,
    stage: str,
    rate: float | Tensor,
    grid: float = 0.0,
) -> Tensor:
    """Minimise a loss that may be sampled, with a ``rate`` that falls to nothing; return each loss.

    The loss may be a vector, one for each of a batch of separate problems. Adam magnifies rounding
    errors until it ends at another optimum. If each step is rounded to a ``grid`` that is far
    coarser than those errors, it takes the same steps on every processor.
    """
    optimiser, losses = Adam(parameters, SHORT_MEMORY, LEAST_SLOPE), []
    for step in track(range(steps), stage):
        value = loss().clamp_min(LEAST_LOSS)
        losses.append(value.detach())
        optimiser.step(value.log().sum(), rate * min(1, 1.5 * (1 - step / steps)))
        if grid:
            optimiser.weights.div_(grid).round_().mul_(grid)
    history = torch.stack(losses) if losses else optimiser.weights.new_empty(0)
    finite(history.sum(), stage)
    return history

"""The order in which the two networks are trained, and what either recipe returns."""

from dataclasses import dataclass

from torch import Tensor

from distest_cli.base.settings import Settings
from distest_cli.models.fusion import NetworkFusion


@dataclass(frozen=True)
class Networks:
    """Controls [kinds, grid, controls], losses by stage, the controller's weights, the fusion."""

    controls: Tensor
    losses: dict[str, list[float]]
    controller: Tensor
    fusion: NetworkFusion


def turns(settings: Settings, budget: int) -> list[tuple[str, int]]:
    """Return (stage, steps) in order. Each network gets ``budget`` steps under both schedules."""
    rounds = settings.rounds if settings.schedule == "alternating" else 1
    return [
        (stage, len(range(turn, budget, rounds)))
        for turn in range(rounds)
        for stage in ("controller", "fusion")
    ]

"""recipe=fast: the paper's networks and losses, full-batch on the reduced source."""

from functools import partial

from torch import Tensor

from distest_cli.base.devices import CPU, tensor
from distest_cli.base.settings import Settings
from distest_cli.designs.paper.controller import Controller, network_objective
from distest_cli.designs.paper.fusion import FusionTrainer
from distest_cli.designs.paper.schedule import Networks, turns
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.objective import Objective


def train_full_batch(settings: Settings, objective: Objective, checkpoint: Checkpoint) -> Networks:
    controller = Controller(settings, network_objective(objective, settings.k_f))
    fusion = FusionTrainer(controller)
    weights: dict[str, Tensor] = {}
    losses: dict[str, list[float]] = {"controller": [], "fusion": []}
    if settings.schedule == "alternating":
        weights["controller"] = controller.start(0)
        weights["fusion"] = fusion.descend(weights["controller"], None, 0, "start")["weights"]
    for turn, (stage, steps) in enumerate(turns(settings, settings.steps)):
        name = f"turn {turn}"
        if stage == "fusion":
            work = partial(fusion.descend, weights["controller"], weights.get("fusion"))
            state = checkpoint.once(name, work, steps, name)
        elif settings.schedule == "alternating":
            work = partial(fusion.adapt_controller, weights["controller"], weights["fusion"])
            state = checkpoint.once(name, work, steps, name)
        else:
            best = controller.fit(checkpoint)
            state = best.design | {"losses": tensor(best.losses, CPU)}
        weights[stage] = state["weights"]
        losses[stage] += state["losses"][1:].tolist() or state["losses"].tolist()
    controls = controller.controls(weights["controller"])
    return Networks(controls, losses, weights["controller"], fusion.rule(weights["fusion"]))

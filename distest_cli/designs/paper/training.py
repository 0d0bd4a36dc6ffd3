"""Train both networks by the recipe and the schedule that the settings name."""

from typing import Any

from distest_cli.base.settings import Settings
from distest_cli.designs.paper.design import PaperDesign
from distest_cli.designs.paper.fast import FastRecipe
from distest_cli.designs.paper.method import alternating, sequential
from distest_cli.designs.paper.networks import weights_of
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.lattice import space_for


def check(s: Settings, inputs: Inputs) -> None:
    if s.recipe == "paper":
        from distest_cli.designs.paper.literal import check_fits

        check_fits(s, inputs.kinds(s))


def train(task: TrainingTask) -> TrainingResult:
    s, known = task.settings, task.knowledge(smooth=False)
    recipe: Any
    if s.recipe == "paper":
        from distest_cli.designs.paper.literal import LiteralRecipe

        recipe, steps = LiteralRecipe(s, known, task.checkpoint), s.epochs
    else:
        recipe, steps = FastRecipe(s, known.objective, task.checkpoint), s.steps
    if s.schedule == "sequential":
        sequential(recipe, steps)
    else:
        alternating(recipe, steps, s.rounds)
    controller, fusion = recipe.controller.double(), recipe.fusion.double().requires_grad_(False)
    quantizer = known.tabulate(controller(known.objective.source.grid.expand(known.kinds, -1)))
    parts = (space_for(known.prior), quantizer, known.posterior(quantizer))
    design = PaperDesign(
        *parts,
        controller=weights_of(controller),
        network=fusion,
        bit_error_rate=s.channel.bit_error_rate,
    )
    return TrainingResult(design, recipe.losses)

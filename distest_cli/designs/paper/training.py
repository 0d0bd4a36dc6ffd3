"""Train both networks by the recipe that the settings name."""

from distest_cli.base.settings import Settings
from distest_cli.designs.paper.design import PaperDesign
from distest_cli.designs.paper.full_batch import train_full_batch
from distest_cli.designs.paper.minibatch import check_fits, train_minibatch
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.lattice import space_for


def check(s: Settings, inputs: Inputs) -> None:
    if s.recipe == "paper":
        check_fits(s, inputs.kinds(s))


def train(task: TrainingTask) -> TrainingResult:
    s, known = task.settings, task.knowledge(smooth=False)
    if s.recipe == "paper":
        trained = train_minibatch(s, known, task.checkpoint)
    else:
        trained = train_full_batch(s, known.objective, task.checkpoint)
    quantizer = known.tabulate(trained.controls)
    parts = (space_for(known.prior), quantizer, known.posterior(quantizer))
    design = PaperDesign(*parts, controller=trained.controller, network=trained.fusion)
    return TrainingResult(design, trained.losses)

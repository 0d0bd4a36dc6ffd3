"""Train a design for a simulated world, by the recipe or search that the settings name."""

import torch

from distest_cli.base.settings import Settings
from distest_cli.models.design import Design
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.knowledge import Knowledge
from distest_cli.training.networks.controller import Controller, network_objective
from distest_cli.training.networks.full_batch import train_full_batch
from distest_cli.training.networks.minibatch import train_minibatch
from distest_cli.training.optimisers import Losses
from distest_cli.training.search.contest import best_quantizer


def train_design(
    settings: Settings, device: torch.device, checkpoint: Checkpoint
) -> tuple[Design, Losses]:
    """Return the design, and each stage's losses on the unit scale."""
    known = Knowledge.of(settings, device)
    if settings.quantizer == "table":
        controller = Controller(settings, network_objective(known.objective, settings.k_f))
        quantizer, losses = best_quantizer(settings.search, known, controller, checkpoint)
        return Design(quantizer, known.prior.scale, known.posterior(quantizer)), losses
    recipe = train_minibatch if settings.recipe == "paper" else train_full_batch
    trained = recipe(settings, known.objective, checkpoint)
    quantizer = known.tabulate(trained.controls)
    ends = (known.posterior(quantizer), trained.fusion, trained.controller)
    return Design(quantizer, known.prior.scale, *ends), trained.losses

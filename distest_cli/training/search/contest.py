"""quantizer=table: the search's winner, against the designs that it must not lose to."""

import numpy as np

from distest_cli.base.settings import Settings
from distest_cli.models.quantizer import Quantizer
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.knowledge import Knowledge
from distest_cli.training.networks.controller import Controller, network_objective
from distest_cli.training.optimisers import Losses
from distest_cli.training.search.table_search import group_counts, search_table


def best_quantizer(
    settings: Settings, known: Knowledge, checkpoint: Checkpoint
) -> tuple[Quantizer, Losses]:
    """Return the search's winner, unless the paper's controller or a baseline is better."""
    objective = known.objective
    controls, losses = search_table(settings.search, objective, checkpoint)
    controller = Controller(settings, network_objective(objective, settings.k_f))
    network = controller.fit(checkpoint)
    identical = [known.tabulate(controller.controls(network["weights"])), *known.baselines()]
    risks = [known.log_risk(quantizer) for quantizer in identical]
    found, plain = known.tabulate(controls), identical[int(np.argmin(risks))]
    history = {"controller": network["losses"].tolist(), "table": losses}
    if known.log_risk(found) < min(risks):
        return found, history
    copies = group_counts(settings.search, min(objective.sensors))[0]
    return Quantizer(plain.scheme, plain.knots * copies, plain.controls * copies), history

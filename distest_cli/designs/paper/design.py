"""The paper's design: a quantizer that tabulates the controller, and the fusion network."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor
from distest_cli.base.settings import Settings
from distest_cli.designs.one_round.design import OneRoundDesign
from distest_cli.models.design import Arrays, Design
from distest_cli.models.fusion import NetworkFusion
from distest_cli.models.network import Network
from distest_cli.models.scheme import Scheme
from distest_cli.sources.space import Space


@dataclass(frozen=True)
class PaperDesign(OneRoundDesign):
    """A design of one round whose quantizer tabulates a network, with the weights ``controller``.

    ``fusion=network`` deploys its fusion ``network``. A design for a measured table has none.
    """

    controller: Tensor = field(kw_only=True)
    network: NetworkFusion | None = field(default=None, kw_only=True)

    MARK = "controller.weights"

    @property
    def rules(self) -> dict[str, NetworkFusion]:
        return {"network": self.network} if self.network else {}

    def own_arrays(self) -> Arrays:
        arrays = super().own_arrays() | {self.MARK: array(self.controller)}
        if self.network:
            arrays["fusion.weights"] = array(self.network.weights)
            arrays["fusion.prior_mean"] = np.atleast_1d(self.network.prior_mean)
        return arrays


def restore(arrays: Arrays, s: Settings, scale: Space, device: torch.device) -> Design:
    network, controller = None, tensor(arrays[PaperDesign.MARK], device)
    if "fusion.weights" in arrays:
        scheme, mean = Scheme(s.scheme, s.bits), arrays["fusion.prior_mean"]
        shape = Network.fusion(scheme, s.network, len(arrays["quantizer.knots"]), len(mean))
        weights = tensor(arrays["fusion.weights"], device)
        network = NetworkFusion(scheme, shape, weights, mean.squeeze().tolist())
    return PaperDesign.load(arrays, s, scale, device, controller=controller, network=network)

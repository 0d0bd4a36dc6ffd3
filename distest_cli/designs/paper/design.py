"""The paper's design: a quantizer that tabulates the controller, and the fusion network."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor, tensor_like
from distest_cli.base.settings import Settings
from distest_cli.designs.one_round.design import OneRoundDesign
from distest_cli.designs.paper.networks import FusionNetwork, load_weights, weights_of
from distest_cli.models.design import Arrays, Design, Rule
from distest_cli.models.quantizer import Scheme
from distest_cli.sources.space import Space
from distest_cli.theory.law import flip_matrix
from distest_cli.theory.reception import message_counts


@dataclass(frozen=True)
class PaperDesign(OneRoundDesign):
    """A design of one round whose quantizer tabulates a network, with the weights ``controller``.

    ``fusion=network`` deploys its fusion ``network``. A design for a measured table has none.
    The network learned from hard decisions with this ``bit_error_rate``.
    """

    controller: Tensor = field(kw_only=True)
    network: FusionNetwork | None = field(default=None, kw_only=True)
    bit_error_rate: float = field(default=0.0, kw_only=True)

    MARK = "controller.weights"

    @property
    def rules(self) -> dict[str, Rule]:
        return {"network": self._by_network} if self.network else {}

    def _by_network(self, counts: Tensor) -> Tensor:
        """Give the network the counts that its own channel would have delivered, on average."""
        assert self.network
        counts = message_counts(counts, channel := self.link.channel, self.bits)
        if (now := channel.bit_error_rate) != self.bit_error_rate:
            flips = (self.bit_error_rate - now) / (1 - 2 * now)  # below 0, they undo flips
            counts = counts @ tensor_like(flip_matrix(2**self.bits, flips), counts)
        return self.network.estimate(counts)

    def own_arrays(self) -> Arrays:
        arrays = super().own_arrays() | {self.MARK: array(self.controller)}
        if self.network:
            arrays["fusion.weights"] = array(weights_of(self.network))
            arrays["fusion.prior_mean"] = np.array(self.network.prior_mean)
        return arrays


def restore(arrays: Arrays, s: Settings, scale: Space, device: torch.device) -> Design:
    network, controller = None, tensor(arrays[PaperDesign.MARK], device)
    if "fusion.weights" in arrays:
        kinds, mean = len(arrays["quantizer.knots"]), arrays["fusion.prior_mean"].tolist()
        network = FusionNetwork(Scheme(s.scheme, s.bits), s.network, kinds, mean).to(device)
        load_weights(network.requires_grad_(False), tensor(arrays["fusion.weights"], device))
    fields = {"network": network, "bit_error_rate": s.channel.bit_error_rate}
    return PaperDesign.load(arrays, s, scale, device, controller=controller, **fields)

"""The paper's two networks (Section III-C and Figure 4)."""

import itertools

import torch
from torch import Tensor, nn

from distest_cli.base.devices import CPU, tensor_like
from distest_cli.base.settings import NetworkSettings
from distest_cli.models.quantizer import Scheme

PIECE = 12_500  # readings that a CPU passes through a network at once, so that they stay in cache


def perceptron(inputs: int, width: int, outputs: int, layers: int) -> nn.Sequential:
    """Return linear layers with ReLU between them. starts.py sets their weights."""
    network: list[nn.Module] = []
    with torch.random.fork_rng(devices=[]):  # a caller's generator is left as it was
        for sizes in itertools.pairwise([inputs, *[width] * (layers - 1), outputs]):
            network += [nn.Linear(*sizes, device=CPU, dtype=torch.float64), nn.ReLU(inplace=True)]
    return nn.Sequential(*network[:-1])


class Controller(nn.Module):
    """The probability controller G, from a reading X to the probabilities of the messages.

    A binary sensor sends 1 with the probability G(X) = sigmoid(network(X)), equation (12). The
    parallel scheme has one such network for each bit (Section IV-A). The one-hot scheme has one
    network with a softmax over the messages, equation (36). Each kind of sensor has its own G.
    """

    def __init__(self, scheme: Scheme, shape: NetworkSettings, kinds: int = 1) -> None:
        super().__init__()
        self.scheme = scheme
        self.per_kind = scheme.bits if scheme.bitwise else 1
        sizes = 1, shape.controller_width, scheme.controls // self.per_kind, shape.layers
        self.networks = nn.ModuleList(perceptron(*sizes) for _ in range(kinds * self.per_kind))

    def forward(self, readings: Tensor) -> Tensor:
        """Return G(X) as [kinds, ..., bits or messages], for readings [kinds, ...]."""
        columns = []
        for number, network in enumerate(self.networks):
            own = readings[number // self.per_kind].reshape(-1, 1)
            if own.is_cpu and len(own) > PIECE:
                columns.append(torch.cat([network(piece) for piece in own.split(PIECE)]))
            else:
                columns.append(network(own))
        logits = torch.cat(columns, 1).view(*readings.shape[1:], len(readings), -1)
        return self.scheme.from_logits(logits.movedim(-2, 0))


class FusionNetwork(nn.Module):
    """The estimator F, from the mean message to the estimate: θ̂ = F(ū), equations (15) and (27).

    Proposition III.2 shows that the mean of one-bit messages holds all that they tell of θ.
    """

    def __init__(
        self, scheme: Scheme, shape: NetworkSettings, kinds: int, prior_mean: list[float]
    ) -> None:
        super().__init__()
        self.scheme, self.kinds, self.prior_mean = scheme, kinds, prior_mean
        sizes = kinds * scheme.controls, shape.fusion_width, len(prior_mean), shape.layers
        self.network = perceptron(*sizes)

    def forward(self, means: Tensor) -> Tensor:
        """Return F(ū) as [rows] or [rows, components], for the mean messages [rows, inputs]."""
        return self.network(means).tanh().squeeze(1)

    def estimate(self, counts: Tensor) -> Tensor:
        """Return F for counts [rows, groups, messages], or the prior mean if nothing arrived."""
        estimates = self(self.scheme.means(counts, self.kinds)).view(len(counts), -1)
        heard = counts.sum((1, 2))[:, None] > 0
        return torch.where(heard, estimates, tensor_like(self.prior_mean, estimates)).squeeze(1)


def weights_of(module: nn.Module) -> Tensor:
    """Return the weights as they are stored: each layer's matrix [inputs, outputs], then bias."""
    return torch.cat([parameter.detach().t().flatten() for parameter in module.parameters()])


@torch.no_grad()
def load_weights(module: nn.Module, weights: Tensor) -> None:
    parameters = list(module.parameters())
    parts = weights.split([parameter.numel() for parameter in parameters])
    for parameter, part in zip(parameters, parts, strict=True):
        parameter.t().copy_(part.view_as(parameter.t()))

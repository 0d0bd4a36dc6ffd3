"""A tiny message law, on which the docstrings' examples can be checked by hand."""

from distest_cli.base.devices import CPU, tensor
from distest_cli.theory.law import MessageLaw


def coin() -> MessageLaw:
    """Return θ = ±1/2 with equal chances, and one bit that is 1 with the chance (1 + θ) / 2.

    From one such bit the least MSE is 3/16, and from two it is 3/20.

    >>> from distest_cli.theory.examples import coin
    >>> coin().probs.tolist()
    [[[0.75, 0.25], [0.25, 0.75]]]
    """
    nodes, weights = tensor([-0.5, 0.5], CPU), tensor([0.5, 0.5], CPU)
    return MessageLaw(nodes, weights, tensor([[[0.75, 0.25], [0.25, 0.75]]], CPU))

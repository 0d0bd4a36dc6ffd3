"""The exponential of a large matrix of logs, on which most of the time in a run is spent."""

import math

from torch import Tensor

LOG2_E = math.log2(math.e)


def floored_exp(logs: Tensor, floor: float) -> Tensor:
    """Overwrite ``logs`` with exp(max(logs, floor)), and return it.

    The floor keeps clear of denormal numbers, which are very slow. Base 2 is used because torch
    leaves exp to MKL, which takes three times as long on AMD processors.

    >>> import torch
    >>> from distest_cli.theory.exponential import floored_exp
    >>> floored_exp(torch.tensor([0.0, -1000.0]), floor=-1)
    tensor([1.0000, 0.3679])
    """
    return logs.mul_(LOG2_E).clamp_min_(floor * LOG2_E).exp2_()

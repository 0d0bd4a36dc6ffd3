"""The names of the MSEs that a simulated world can give, in the order of metrics.csv."""

from typing import Literal, get_args

Learned = Literal[
    "design", "network", "posterior", "bound", "simulated", "means", "memoryless", "delta"
]
Baseline = Literal["sqmlf", "sine", "threshold", "pcrlb", "innovations", "unquantized", "floor"]
Method = Literal[Learned, Baseline]
TRAINED = ("memoryless", "delta", "own_cut")  # the baselines that are stored with a design

LEARNED, METHODS = get_args(Learned), get_args(Method)
USUAL = tuple(name for name in METHODS if name != "means")  # that one is for figures alone

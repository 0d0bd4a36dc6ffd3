"""The names of the MSEs that a simulated world can give, in the order of metrics.csv."""

from typing import Literal, get_args

Learned = Literal["network", "posterior", "bound", "simulated", "means", "memoryless", "delta"]
Baseline = Literal["sqmlf", "sine", "threshold", "pcrlb", "innovations", "unquantized", "floor"]
Method = Literal[Learned, Baseline]
RIVALS = ("memoryless", "delta")  # the simpler designs that one with memory is stored with

LEARNED, METHODS = get_args(Learned), get_args(Method)
USUAL = tuple(name for name in METHODS if name != "means")  # that one is for figures alone

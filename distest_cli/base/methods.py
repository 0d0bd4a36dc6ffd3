"""The names of the MSEs that a simulated world can give, in the order of metrics.csv."""

from typing import Literal, get_args

Learned = Literal["network", "posterior", "bound", "simulated", "means"]
Baseline = Literal["sqmlf", "sine", "threshold", "pcrlb", "unquantized", "floor"]
Method = Literal[Learned, Baseline]

LEARNED, METHODS = get_args(Learned), get_args(Method)
USUAL = tuple(name for name in METHODS if name != "means")  # that one is for figures alone

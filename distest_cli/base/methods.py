"""The names of the MSEs that a simulated world can give, in the order of metrics.csv."""

from typing import Literal, get_args

EstimatorName = Literal["ml", "map", "median"]  # the rules on a posterior other than its mean
Learned = Literal[
    "design",
    "network",
    "posterior",
    EstimatorName,
    "bound",
    "simulated",
    "means",
    "memoryless",
    "delta",
]
Baseline = Literal[
    "sqmlf", "sine_ml", "sine", "threshold", "pcrlb", "innovations", "unquantized", "floor"
]
Method = Literal[Learned, Baseline]
TRAINED = ("memoryless", "delta", "own_cut")  # the baselines that are stored with a design
FIXED = ("sqmlf", "sine_ml", "sine", "threshold")  # the one-bit baselines that need no training

ESTIMATORS, LEARNED, METHODS = get_args(EstimatorName), get_args(Learned), get_args(Method)
# The others are scored only when they are asked for.
USUAL = tuple(name for name in METHODS if name not in ("means", *ESTIMATORS))

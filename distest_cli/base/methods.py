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
    "send_on_delta",
    "periodic",
]
Baseline = Literal[
    "sqmlf", "sine_ml", "sine", "threshold", "pcrlb", "innovations", "unquantized", "floor"
]
Method = Literal[Learned, Baseline]
# The baselines that are stored with a design.
TRAINED = ("memoryless", "delta", "send_on_delta", "periodic", "own_cut")
FIXED = ("sqmlf", "sine_ml", "sine", "threshold")  # the one-bit baselines that need no training

ESTIMATORS, LEARNED, METHODS = get_args(EstimatorName), get_args(Learned), get_args(Method)
# The others are scored only when they are asked for.
USUAL = tuple(name for name in METHODS if name not in ("means", *ESTIMATORS))

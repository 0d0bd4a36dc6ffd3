"""The loops over steps, which no array operation can stand in for, compiled by numba.

Importing numba takes a third of a second, so these modules are imported only where a loop is run.
Each loop changes its state in place, and resets it at the steps that are marked ``resets``.
"""

import numpy as np

RATES = np.array([1, 0.5, 0.2, 0.05])  # of exponential averages

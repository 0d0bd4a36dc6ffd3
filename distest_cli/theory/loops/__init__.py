"""The loops over steps, which no array operation can stand in for, compiled by numba.

Importing numba takes a third of a second, so these modules are imported only where a loop is run.
Each loop changes its state in place, and resets it at the steps that are marked ``afresh``.
"""

ONE = 1 << 16  # in a coder's whole numbers: a share of 1, and an octave of a stride

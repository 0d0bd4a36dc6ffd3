"""Quantizers, fusion rules and baselines.

The examples use ``two_cuts``, ``bisection`` and ``uniform``, from tests/examples.py.
"""

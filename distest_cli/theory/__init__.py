"""Counts, moments and risk: tensors in, tensors out.

The examples use ``coin``, from tests/examples.py: θ is ±1/2, and a bit is 1 with the chance
(1 + θ) / 2.
"""

"""Quantizers, fusion rules and baselines."""

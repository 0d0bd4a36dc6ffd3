"""Priors, noise, samples and calibration rows, reduced to nodes and a reading matrix."""

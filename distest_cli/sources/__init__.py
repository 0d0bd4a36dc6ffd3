"""Priors, noise, samples and users' tables, reduced to nodes and a reading matrix."""

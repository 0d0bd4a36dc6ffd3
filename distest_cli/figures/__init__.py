"""Experiments, their tables and figures, the claims and the report."""

"""Quantizers that are searched directly: edges for groups and vectors, and smooth tables."""

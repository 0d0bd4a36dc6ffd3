"""Counts, moments and risk: tensors in, tensors out."""

"""Designs with memory: the searches for each kind, and the choice among them."""

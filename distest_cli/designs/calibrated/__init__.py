"""Quantizers and fusion rules that are fitted to a user's measured rows."""

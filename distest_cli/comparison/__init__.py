"""Finished runs, set side by side as a table and a plot."""

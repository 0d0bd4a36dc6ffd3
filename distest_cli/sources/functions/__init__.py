"""Sensors that are given as a function, and so are known only through its samples."""

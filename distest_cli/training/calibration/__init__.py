"""Designs from a user's calibration rows."""

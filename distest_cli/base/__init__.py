"""Errors, settings, files and devices: what every layer needs."""

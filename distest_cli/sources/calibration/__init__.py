"""A user's calibration rows, and the source that they imply."""

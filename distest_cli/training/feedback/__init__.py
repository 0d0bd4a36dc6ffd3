"""Designs with feedback: the aims, the quantizers that answer them, and the rounds."""

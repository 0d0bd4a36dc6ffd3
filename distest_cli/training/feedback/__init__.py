"""Designs with feedback: the codewords, the quantizers that answer them, and the rounds."""

"""The search over edges when θ is a vector."""

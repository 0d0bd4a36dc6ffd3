"""memory=fusion: sensors that keep no state, and a Bayes filter at the fusion centre."""

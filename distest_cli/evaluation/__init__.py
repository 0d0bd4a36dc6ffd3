"""The MSE of a design: computed, simulated, or on held-out rows."""

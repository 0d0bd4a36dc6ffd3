"""One thin module a command, and the only layer that knows Hydra."""

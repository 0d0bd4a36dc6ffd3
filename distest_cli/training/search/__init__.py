"""The search for designs beyond the paper."""

"""The kinds of problem. Each knows how to train, score and show itself."""

"""What the designs share in training: knowledge, optimisers, halving and validation."""

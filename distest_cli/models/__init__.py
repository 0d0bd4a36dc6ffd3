"""The interface of a design and of its two ends, and the parts that designs share."""
